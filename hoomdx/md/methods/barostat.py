"""Integration at constant pressure."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..._base import converters
from ..._component import Parameter, Variable
from ..._system.groups import Chooser
from ...error import SimulationDefinitionError
from ...filter import All, ParticleFilter
from ...logging import log
from ...variant.scalar import Variant, _to_variant
from .methods import Thermostatted
from .thermostats import Thermostat

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System
    from .._mobility import Mobility

#: For the engine's order xx, xy, xz, yy, yz, zz: each component's index in `S` and in `box_dof`.
_IN_STRESS, _IN_BOX_DOF = (0, 5, 4, 1, 3, 2), (0, 3, 4, 1, 5, 2)


def _stress(value: Any) -> tuple[Variant, ...]:
    if isinstance(value, numbers.Real | Variant):
        value = (value, value, value, 0, 0, 0)
    return converters.several(_to_variant, 6)(value)


class _Barostat(Thermostatted):
    S = Parameter(_stress)
    tauS = Parameter(converters.positive)
    couple = Parameter(converters.one_of("none", "xy", "xz", "yz", "xyz"))
    box_dof = Parameter(converters.several(converters.boolean, 6))
    rescale_all = Parameter(converters.boolean)

    _native: api.ConstantPressure

    def _open(self, system: System) -> None:
        self._native = system.module.ConstantPressure()

    def _configure(self, system: System) -> None:
        super()._configure(system)
        native = self._native
        native.stress = [self.S[k]._compile() for k in _IN_STRESS]
        native.free = [self.box_dof[k] for k in _IN_BOX_DOF]
        native.coupled = [axis in self.couple for axis in "xyz"]
        native.tau, native.rescale_all = self.tauS, self.rescale_all
        native.pressed = system.groups.native(self.filter)

    def _deformed(self, movers: Chooser) -> Chooser:
        """The particles whose positions are scaled with the box."""
        return All() if self.rescale_all else movers

    def _require_whole_molecules(self, mobility: Mobility, movers: Chooser) -> None:
        """Raises if a constraint crosses the boundary of the barostat's particles.

        A constraint's virial cannot be divided between the particles that it joins.
        """
        if any(map(mobility.is_tied_to_others, (self.filter, self._deformed(movers)))):
            raise SimulationDefinitionError(
                f"A Distance constraint joins a particle that {type(self).__name__} moves to one "
                "that it does not. Have the filter choose both, with rescale_all=True if one is "
                "frozen by a mass of zero, or use MonteCarloBarostat."
            )


class ConstantPressure(_Barostat):
    """Martyna, Tobias and Klein's barostat: NPH, or NPT with a thermostat.

    Args:
        filter: The particles to move, whose pressure is controlled. Others' shares of the virial
            do not count. Particles in the filter that are frozen by a mass of zero count in full.
        S: The pressure, or the stress (xx, yy, zz, yz, xz, xy); numbers or Variants.
        tauS: The barostat's time scale.
        couple: Which edges keep their ratio: "none", "xy", "xz", "yz" or "xyz".
        thermostat: A Thermostat, or None.
        box_dof: Which of Lx, Ly, Lz, xy, xz and yz may change.
        rescale_all: Whether other particles are deformed with the box too.
        gamma: A friction on the box, with matching noise at the thermostat's kT, or else at 1.
    """

    gamma = Parameter(converters.nonnegative)
    #: The rate of strain: xx, xy, xz, yy, yz, zz.
    barostat_dof = Variable(converters.several(converters.real, 6))

    def __init__(
        self,
        filter: ParticleFilter,
        S: Any,
        tauS: float,
        couple: str,
        thermostat: Thermostat | None = None,
        box_dof: Iterable[bool] = (True, True, True, False, False, False),
        rescale_all: bool = False,
        gamma: float = 0.0,
    ) -> None:
        self.filter, self.S, self.tauS, self.couple = filter, S, tauS, couple
        self.thermostat, self.box_dof = thermostat, box_dof
        self.rescale_all, self.gamma, self.barostat_dof = rescale_all, gamma, (0,) * 6

    def thermalize_barostat_dof(self) -> None:
        """Draws the rate of strain from its equilibrium distribution."""
        self._require_run("thermalize_barostat_dof")
        system = self._current_system()
        self._native.thermalize(system.native)

    @log(requires_run=True)
    def barostat_energy(self) -> float:
        """The kinetic energy of the box."""
        system = self._current_system()
        return self._native.energy(system.native)

    def _configure(self, system: System) -> None:
        super()._configure(system)
        self._native.gamma = self.gamma


class BerendsenBarostat(_Barostat):
    """Scales the box so that the stress relaxes to ``S`` in about ``tauS``, without oscillating.

    The volume fluctuates too little, so use it only to equilibrate. ``bulk_modulus`` need be right
    only roughly. Other arguments are as for ConstantPressure.
    """

    bulk_modulus = Parameter(converters.positive)

    def __init__(
        self,
        filter: ParticleFilter,
        S: Any,
        tauS: float,
        couple: str,
        bulk_modulus: float,
        thermostat: Thermostat | None = None,
        box_dof: Iterable[bool] = (True, True, True, False, False, False),
        rescale_all: bool = False,
    ) -> None:
        self.filter, self.S, self.tauS, self.couple = filter, S, tauS, couple
        self.bulk_modulus, self.thermostat = bulk_modulus, thermostat
        self.box_dof, self.rescale_all = box_dof, rescale_all

    def _configure(self, system: System) -> None:
        super()._configure(system)
        self._native.bulk_modulus = self.bulk_modulus
