"""Methods that integrate Newton's and Langevin's equations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ... import _convert
from ..._component import Parameter
from ..._type_parameter import TypeParameter
from ...filter import ParticleFilter
from ...logging import log
from ...operation import AutotunedObject
from ...variant.scalar import _to_temperature
from .thermostats import Thermostat

if TYPE_CHECKING:
    from ...state import State


class Method(AutotunedObject):
    """The base of integration methods."""

    filter = Parameter(_convert.instance(ParticleFilter), frozen=True)

    _conserves_momentum = False

    def _configure(self, state: State) -> None:
        self._native.group = state._group(self.filter)

    def _prepare(self, dt: float, degrees_of_freedom: float) -> None:
        """Takes what depends on the integrator and its other methods."""


class Thermostatted(Method):
    """The base of methods that take a thermostat."""

    thermostat = Parameter(_convert.optional(_convert.instance(Thermostat)))


class ConstantVolume(Thermostatted):
    """Velocity Verlet: NVE, or NVT with a thermostat.

    Args:
        filter: The particles to move.
        thermostat: A Thermostat, or None.
    """

    _conserves_momentum = True

    def __init__(self, filter: ParticleFilter, thermostat: Thermostat | None = None) -> None:
        self.filter, self.thermostat = filter, thermostat

    def _open(self, state: State) -> None:
        self._native = state._module.ConstantVolume()

    def _configure(self, state: State) -> None:
        super()._configure(state)
        self._native.thermostat = None if self.thermostat is None else self.thermostat._native

    def _prepare(self, dt: float, degrees_of_freedom: float) -> None:
        if self.thermostat is not None:
            _require_forward(dt, self.thermostat)
        self._native.degrees_of_freedom = degrees_of_freedom


class Langevin(Method):
    """Langevin dynamics: m dv/dt = F - gamma v + noise.

    Args:
        filter: The particles to move.
        kT: The temperature, a number or a Variant.
        tally_reservoir_energy: Keep count of the energy that the bath takes.
        default_gamma: The default of ``gamma``, the drag coefficient of each type.
        default_gamma_r: The default of ``gamma_r``, the rotational drag.
    """

    kT = Parameter(_to_temperature)
    tally_reservoir_energy = Parameter(_convert.boolean)
    gamma = TypeParameter(_convert.nonnegative)
    gamma_r = TypeParameter(_convert.several(_convert.nonnegative, 3))

    def __init__(
        self,
        filter: ParticleFilter,
        kT: Any,
        tally_reservoir_energy: bool = False,
        default_gamma: float = 1.0,
        default_gamma_r: tuple[float, float, float] = (1.0, 1.0, 1.0),
    ) -> None:
        self.filter, self.kT, self.tally_reservoir_energy = filter, kT, tally_reservoir_energy
        self.gamma.default, self.gamma_r.default = default_gamma, default_gamma_r

    @log(requires_run=True)
    def reservoir_energy(self) -> float:
        """The energy that the bath has taken while it was being tallied."""
        ranks = self._current_state()._ranks
        return sum(ranks._share("reservoir_energy", self._native.heat))

    def _open(self, state: State) -> None:
        self._native = state._module.Langevin()

    def _configure(self, state: State) -> None:
        super()._configure(state)
        self._native.kT, self._native.tally = self.kT._compile(), self.tally_reservoir_energy
        self._native.set_gamma(self.gamma._array(state.particle_types))

    def _prepare(self, dt: float, degrees_of_freedom: float) -> None:
        _require_forward(dt, self)


def _require_forward(dt: float, bath: object) -> None:
    if dt < 0:
        raise ValueError(f"{type(bath).__name__} cannot run backwards, but dt is {dt}.")
