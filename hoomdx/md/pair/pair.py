"""The base of isotropic pair forces."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import numpy.typing as npt

from ..._base import converters, geometry
from ..._component import Parameter, type_tables
from ..._component.type_parameter import TypeParameter, real_fields
from ...filter import Tags
from .._listed import Listed
from ..nlist import NeighborList
from ._tail import Tail

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System

_Array = npt.NDArray[np.float64]
_NO_SAMPLES = np.empty(0)


class Pair(Listed):
    """The base of forces between pairs of particles closer than ``r_cut``.

    ``params``, ``r_cut`` and ``r_on`` have a value for each pair of types. A cutoff of 0 turns a
    pair off.

    Args:
        nlist: The neighbour list.
        default_r_cut: The default of ``r_cut``.
        default_r_on: The default of ``r_on``.
        mode: "none" truncates the energy, "shift" makes it zero at the cutoff, and "xplor"
            switches it off smoothly from ``r_on``, or shifts it where ``r_on >= r_cut``.
    """

    #: The formula's name in the engine. The fields of `params` follow its order.
    _formula: ClassVar[str]
    params: Any

    mode = Parameter(converters.one_of("none", "shift", "xplor"))
    r_cut = TypeParameter(converters.nonnegative, pairs=True)
    r_on = TypeParameter(converters.nonnegative, pairs=True)

    _kernel = "pair"

    _native: api.PairForce

    def __init__(
        self,
        nlist: NeighborList,
        default_r_cut: float | None = None,
        default_r_on: float = 0.0,
        mode: str = "none",
    ) -> None:
        self._require_formula()
        self.nlist, self.mode, self.params = nlist, mode, {}
        self.r_cut.default, self.r_on.default = default_r_cut, default_r_on

    def compute_energy(self, tags1: Any, tags2: Any) -> float:
        """The energy between two sets of particles, by nearest images and without exclusions.

        Collective. It is summed on rank 0's host, over all pairs.
        """
        self._require_run("compute_energy")
        system = self._current_system()
        first, second = (Tags(tags)._within(system.particle_count) for tags in (tags1, tags2))
        arrays = system.collect(["position", "typeid", "charge"])

        def total() -> float:
            box, kind, energy = system.box, arrays["typeid"], 0.0
            charge = arrays.get("charge", np.zeros(len(kind)))
            for i in first:
                j = second[second != i]
                d = arrays["position"][j] - arrays["position"][i]
                d -= np.round(geometry.fractions(box, d)) @ box.to_matrix().T
                pair = kind[i] * len(self._cutoffs) + kind[j]
                energy += self._native.energy((d * d).sum(axis=1), pair, charge[i] * charge[j])
            return energy

        return system.ranks.on_root("compute_energy", total)

    def _open(self, system: System) -> None:
        self._native = system.module.PairForce(self._formula, self.nlist._native)

    def _configure(self, system: System) -> None:
        types = system.particle_types
        self._cutoffs = np.zeros((0, 0))
        if types:
            parameters, samples = self._tables(types)
            self._cutoffs = type_tables.array(self.r_cut, types)
            mode = getattr(system.module.PairMode, self._engine_mode())
            r_on, tail = type_tables.array(self.r_on, types), self._tail(system, parameters)
            with type_tables.naming_singular(self.params, types):
                self._native.configure(
                    parameters,
                    r_cut=self._cutoffs,
                    r_on=r_on,
                    mode=mode,
                    tail_energy=tail.energy,
                    tail_virial=tail.virial,
                    samples=samples,
                )

    def _engine_mode(self) -> str:
        return self.mode

    def _tables(self, types: list[str]) -> tuple[_Array, _Array]:
        """The formula's parameters by pair of types, and any samples that they point to."""
        return type_tables.array(self.params, types), _NO_SAMPLES

    def _tail(self, system: System, parameters: _Array) -> Tail:
        return Tail()


class _Unswitched(Pair):
    """A potential that has no ``r_on`` and one mode."""

    mode = Parameter(converters.one_of("none"))

    def __init__(self, nlist: NeighborList, default_r_cut: float | None = None) -> None:
        super().__init__(nlist, default_r_cut)


def _params(*names: str, **special: Any) -> TypeParameter:
    """Declares ``params`` by pair of types, with fields as for `real_fields`."""
    return TypeParameter(real_fields(*names, **special), pairs=True)
