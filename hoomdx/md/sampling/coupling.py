"""Turns a solute's interactions off along a parameter."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from ..._base import converters
from ..._component import Component, Parameter
from ...filter import ParticleFilter
from ...logging import log
from .._listed import Couplable
from ..force import Force, _total_energy
from ..integrate import _integrator_of

if TYPE_CHECKING:
    from ..._system.system import System

_Array = npt.NDArray[np.float64]
_fraction = converters.between(0, 1)


def _stretch(value: Any) -> tuple[float, ...]:
    """A converter for an interval of lambda."""
    ends = converters.several(_fraction, 2)(value)
    if ends[0] >= ends[1]:
        raise ValueError("it must rise.")
    return ends


class Coupling(Component):
    """Couples a solute to the rest as ``value``, which is lambda, goes from 0 to 1.

    Over the stretch ``sterics`` a factor s goes from 0 to 1, and softens the pairs between the
    solute and the rest. Lennard-Jones becomes 4 s epsilon (y^2 - y) with
    1 / y = 0.5 (1 - s) + (r / sigma)^6. The 14-7 potential is multiplied by s^5, and 0.7 (1 - s)^2
    is added to both its denominators. Over the stretch ``charges`` another factor multiplies the
    solute's charges, poles and polarisabilities. Bonded terms and special-pair forces stay.

    Args:
        forces: Those that it acts on are ``pair.LJCoulomb`` and ``pair.Coulomb`` with their mesh,
            ``amoeba.VanDerWaals`` and ``amoeba.Multipoles``; it passes over others. Include any
            stand-ins on levels.
        filter: The solute, whose particle types nothing else may have.
        value: Lambda.
        values: The lambdas at which ``energies`` are given.
        sterics: A stretch of lambda.
        charges: Another. Charges should come after the cores are hard.
    """

    filter = Parameter(converters.instance(ParticleFilter), frozen=True)
    value = Parameter(_fraction)
    values = Parameter(converters.several(_fraction))
    sterics = Parameter(_stretch)
    charges = Parameter(_stretch)

    _checkpointed = True
    _trial: float | None = None

    def __init__(
        self,
        forces: Iterable[Force],
        filter: ParticleFilter,
        value: float = 1.0,
        values: Iterable[float] = (),
        *,
        sterics: tuple[float, float] = (0.0, 0.5),
        charges: tuple[float, float] = (0.5, 1.0),
    ) -> None:
        self.filter, self.value, self.values = filter, value, values
        self.sterics, self.charges = sterics, charges
        given = converters.checked("forces", converters.several(converters.instance(Force)), forces)
        if not (coupled := [force for force in given if isinstance(force, Couplable)]):
            raise ValueError("A Coupling needs an LJCoulomb, a Coulomb or one of AMOEBA's forces.")
        for force in coupled:
            force._coupling = self

    @log(category="sequence", requires_run=True)
    def energies(self) -> _Array:
        """The energy of the forces that depend on lambda, at each of ``values``."""
        return self._energies_at(self.values)

    @log(requires_run=True, default=False)
    def dU_dlambda(self) -> float:
        """From five energies within 0.02 of lambda. Where a stretch ends it is that from above,
        except at 1."""
        ends = np.unique([0, 1, *self.sterics, *self.charges])
        k = min(int(np.searchsorted(ends, self.value, "right")), len(ends) - 1)
        step = min(0.005, (ends[k] - ends[k - 1]) / 4)
        middle = np.clip(self.value, ends[k - 1] + 2 * step, ends[k] - 2 * step)
        nodes = middle + step * np.arange(-2, 3)
        energies = self._energies_at(nodes)
        return float(np.polyfit((nodes - self.value) / step, energies - energies[2], 4)[3] / step)

    def _energies_at(self, values: Iterable[float]) -> _Array:
        """The coupled forces' energy at each lambda. It leaves them, and the net force, as they
        were."""
        system = self._current_system()
        system.observe([], system.module.Observed.energies)  # which takes in any edits
        forces = [f for f in _integrator_of(self).forces if any(p is self for p in f._family())]
        kept, energies = system.engine.has_net_force, []
        try:
            for self._trial in values:
                for force in forces:
                    force._reconfigure(system)
                energies.append(_total_energy(system, forces))
        finally:
            self._trial = None
            for force in forces:
                force._reconfigure(system)
            if kept:
                system.engine.reaffirm_net_force()
        return np.array(energies)

    def _factor(self, stretch: tuple[float, ...]) -> float:
        """Rises linearly from 0 to 1 as lambda, or its trial value, crosses the interval."""
        return float(np.interp(self.value if self._trial is None else self._trial, stretch, (0, 1)))

    def _steric_factors(self) -> _Array:
        """By pair of types: the factor s between the solute and the rest, and 1 for other pairs."""
        return np.where(self._solute[:, None] != self._solute, self._factor(self.sterics), 1.0)

    def _charge_factors(self) -> _Array:
        """The factor on each type's charges, which is 1 outside the solute."""
        return np.where(self._solute, self._factor(self.charges), 1.0)

    def _memory(self, system: System) -> dict[str, Any]:
        return {"value": self.value}

    def _configure(self, system: System) -> None:
        types = system.particle_types
        mine = np.bincount(
            system.arrays.local("typeid")[system.groups.members(self.filter)], minlength=len(types)
        )
        counts = system.ranks.sum("the solute", mine)
        self._solute = counts > 0
        if (shared := self._solute & (counts != system.outline.type_counts)).any():
            raise ValueError(
                f"The solute shares the type {types[shared.argmax()]!r} with other particles. Give "
                "it types of its own, as from_openmm(solute=) does."
            )
