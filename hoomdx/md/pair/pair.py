"""The pair force, and the formulas that it can use."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import numpy.typing as npt

from ... import _convert
from ..._component import Parameter
from ..._type_parameter import TypeParameter
from ..force import Force
from ..nlist import NeighborList

if TYPE_CHECKING:
    from ...state import State

_Array = npt.NDArray[np.float64]


class Pair(Force):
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

    nlist = Parameter(_convert.instance(NeighborList), frozen=True)
    mode = Parameter(_convert.one_of("none", "shift", "xplor"))
    r_cut = TypeParameter(_convert.nonnegative, pairs=True)
    r_on = TypeParameter(_convert.nonnegative, pairs=True)

    _kernel = "pair"
    _transient = (*Force._transient, "_cutoffs")

    def __init__(
        self,
        nlist: NeighborList,
        default_r_cut: float | None = None,
        default_r_on: float = 0.0,
        mode: str = "none",
    ) -> None:
        if not hasattr(self, "_formula"):
            raise TypeError("Pair is a base class. Use a potential such as LJ.")
        self.nlist, self.mode, self.params = nlist, mode, {}
        self.r_cut.default, self.r_on.default = default_r_cut, default_r_on

    def _open(self, state: State) -> None:
        self._native = state._module.PairForce(self._formula, self.nlist._native)

    def _configure(self, state: State) -> None:
        types = state.particle_types
        parameters, self._cutoffs = self.params._array(types), self.r_cut._array(types)
        if types:
            mode = getattr(state._module.PairMode, self.mode)
            tail = self._tail(state, parameters)
            self._native.configure(parameters, self._cutoffs, self.r_on._array(types), mode, *tail)
        state._engine.forces_changed()

    def _tail(self, state: State, parameters: _Array) -> tuple[float, float]:
        """The corrections to the energy and to each diagonal virial, times the volume."""
        return 0.0, 0.0


class LJ(Pair):
    """Lennard-Jones: U = 4 epsilon [(sigma/r)^12 - (sigma/r)^6].

    Args:
        tail_correction: Add the energy and pressure of a uniform fluid beyond the cutoff.
            Needs ``mode="none"``.
    """

    _formula = "LJ"
    params = TypeParameter({"epsilon": _convert.real, "sigma": _convert.real}, pairs=True)
    tail_correction = Parameter(_convert.boolean)

    def __init__(
        self,
        nlist: NeighborList,
        default_r_cut: float | None = None,
        default_r_on: float = 0.0,
        mode: str = "none",
        tail_correction: bool = False,
    ) -> None:
        super().__init__(nlist, default_r_cut, default_r_on, mode)
        self.tail_correction = tail_correction

    def _tail(self, state: State, parameters: _Array) -> tuple[float, float]:
        if not self.tail_correction:
            return 0.0, 0.0
        if self.mode != "none":
            raise ValueError(f"LJ.tail_correction needs mode='none', not {self.mode!r}.")
        d, counts = state._box.dimensions, state._outline.type_counts.astype(float)
        acting = self._cutoffs > 0
        (epsilon, sigma), cutoff = parameters[acting].T, self._cutoffs[acting]
        # Half of N_i N_j times the integral of each power over the space beyond the cutoff.
        surface = 4 * math.pi if d == 3 else 2 * math.pi
        weight = 2 * epsilon * surface * np.outer(counts, counts)[acting] * cutoff**d
        repulsion, attraction = (np.sum(weight * (sigma / cutoff) ** n) / (n - d) for n in (12, 6))
        return float(repulsion - attraction), float(12 * repulsion - 6 * attraction) / d
