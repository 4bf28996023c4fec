"""Methods that integrate Newton's equations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..._base import converters
from ..._component import Parameter
from ...filter import ParticleFilter
from ...operation import AutotunedObject
from ...variant.scalar import _to_variant
from .thermostats import Thermostat

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System


class Method(AutotunedObject):
    """The base of integration methods."""

    filter = Parameter(converters.instance(ParticleFilter), frozen=True)

    _checkpointed = True
    _conserves_momentum, _has_inertia = False, True

    _native: api.Method

    def _configure(self, system: System) -> None:
        system.groups.native(self.filter)

    def _prepare(self, dt: float, degrees_of_freedom: float) -> None:
        """Receives the time step and the degrees of freedom, once all components are configured."""


class Thermostatted(Method):
    """The base of methods that take a thermostat."""

    thermostat = Parameter(converters.optional(converters.instance(Thermostat)))

    _conserves_momentum = True

    _native: api.Thermostatted

    def _configure(self, system: System) -> None:
        super()._configure(system)
        self._native.thermostat = None if self.thermostat is None else self.thermostat._native

    def _prepare(self, dt: float, degrees_of_freedom: float) -> None:
        if self.thermostat is not None:
            _require_forward(dt, self.thermostat)
            self.thermostat._degrees_of_freedom = (
                degrees_of_freedom,
                self._native.rotational_freedom,
            )
        self._native.degrees_of_freedom = degrees_of_freedom


class ConstantVolume(Thermostatted):
    """Velocity Verlet: NVE, or NVT with a thermostat.

    Args:
        filter: The particles to move.
        thermostat: A Thermostat, or None.
    """

    _native: api.ConstantVolume

    def __init__(self, filter: ParticleFilter, thermostat: Thermostat | None = None) -> None:
        self.filter, self.thermostat = filter, thermostat

    def _open(self, system: System) -> None:
        self._native = system.module.ConstantVolume()


class DisplacementCapped(ConstantVolume):
    """Velocity Verlet with a speed limit, for pushing overlapping particles apart.

    Args:
        filter: The particles to move.
        maximum_displacement: In one step; a number or a Variant.
    """

    maximum_displacement = Parameter(_to_variant)

    def __init__(self, filter: ParticleFilter, maximum_displacement: Any) -> None:
        super().__init__(filter)
        self.maximum_displacement = maximum_displacement

    def _configure(self, system: System) -> None:
        if self.thermostat is not None:
            raise ValueError("DisplacementCapped cannot have a thermostat.")
        super()._configure(system)
        self._native.cap = self.maximum_displacement._compile()


def _require_forward(dt: float, bath: object) -> None:
    if dt < 0:
        raise ValueError(f"{type(bath).__name__} cannot run backwards, but dt is {dt}.")
