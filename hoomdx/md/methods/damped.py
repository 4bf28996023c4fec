"""Methods in which particles feel a drag."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..._base import converters
from ..._component import Parameter, type_tables
from ..._component.type_parameter import TypeParameter
from ...filter import ParticleFilter, Type
from ...logging import log
from ...variant.scalar import _to_temperature
from .methods import Method, _require_forward

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System

_Vector = tuple[float, float, float]


class _Damped(Method):
    gamma = TypeParameter(converters.nonnegative)
    gamma_r = TypeParameter(converters.several(converters.nonnegative, 3))

    _native: api.Damped

    def __init__(
        self,
        filter: ParticleFilter,
        default_gamma: float = 1.0,
        default_gamma_r: _Vector = (1.0, 1.0, 1.0),
    ) -> None:
        self.filter = filter
        self.gamma.default, self.gamma_r.default = default_gamma, default_gamma_r

    def _configure(self, system: System) -> None:
        super()._configure(system)
        types = system.particle_types
        self._native.set_gamma(
            type_tables.array(self.gamma, types), type_tables.array(self.gamma_r, types)
        )

    def _prepare(self, dt: float, degrees_of_freedom: float) -> None:
        _require_forward(dt, self)


class Langevin(_Damped):
    """Langevin dynamics: m dv/dt = F - gamma v + noise.

    Args:
        filter: The particles to move.
        kT: The temperature, a number or a Variant.
        tally_reservoir_energy: Keep count of the energy that the bath takes.
        default_gamma: The default of ``gamma``, the drag coefficient of each type.
        default_gamma_r: The default of ``gamma_r``, the rotational drag.
    """

    kT = Parameter(_to_temperature)
    tally_reservoir_energy = Parameter(converters.boolean)

    _transient = (*Method._transient, "_recalled_heat")
    _recalled_heat = 0.0

    _native: api.Langevin

    def __init__(
        self,
        filter: ParticleFilter,
        kT: Any,
        tally_reservoir_energy: bool = False,
        default_gamma: float = 1.0,
        default_gamma_r: _Vector = (1.0, 1.0, 1.0),
    ) -> None:
        super().__init__(filter, default_gamma, default_gamma_r)
        self.kT, self.tally_reservoir_energy = kT, tally_reservoir_energy

    @log(requires_run=True)
    def reservoir_energy(self) -> float:
        """The energy that the bath has taken while it was being tallied."""
        system = self._current_system()
        integrator: Any = self._linked.integrator
        if self.tally_reservoir_energy and integrator._mobility(system).constraint_ends(
            self.filter
        ):
            raise NotImplementedError(
                "Langevin has no reservoir_energy with Distance constraints, which take back a "
                "part of its noise."
            )
        return self._memory(system)["heat"]

    def _memory(self, system: System) -> dict[str, Any]:
        mine = self._native.heat if self._is_open else 0.0
        return {"heat": self._recalled_heat + system.ranks.sum("reservoir_energy", mine)}

    def _recall(self, system: System, memory: dict[str, Any]) -> None:
        self._recalled_heat = memory["heat"]
        if self._is_open:
            self._native.heat = 0

    def _open(self, system: System) -> None:
        self._native = system.module.Langevin()

    def _configure(self, system: System) -> None:
        super()._configure(system)
        self._native.kT, self._native.tally = self.kT._compile(), self.tally_reservoir_energy


class BAOAB(Method):
    """Langevin dynamics with the friction in the middle of the drift, which samples
    configurations best at long time steps. Temperatures read a little low for stiff bonds.

    Args:
        filter: The particles to move.
        kT: The temperature, a number or a Variant.
        friction: The rate at which velocities are forgotten.
    """

    kT = Parameter(_to_temperature)
    friction = Parameter(converters.nonnegative)

    _native: api.Baoab

    def __init__(self, filter: ParticleFilter, kT: Any, friction: float = 1.0) -> None:
        self.filter, self.kT, self.friction = filter, kT, friction

    def _open(self, system: System) -> None:
        self._native = system.module.Baoab()

    def _configure(self, system: System) -> None:
        super()._configure(system)
        self._native.kT, self._native.friction = self.kT._compile(), self.friction

    def _prepare(self, dt: float, degrees_of_freedom: float) -> None:
        _require_forward(dt, self)


class _Overdamped(_Damped):
    _has_inertia = False

    _native: api.Overdamped

    def _open(self, system: System) -> None:
        self._native = system.module.Overdamped()

    def _configure(self, system: System) -> None:
        super()._configure(system)
        for name in system.particle_types:
            if self.gamma[name] == 0 and system.groups.count(self.filter, Type([name])):
                raise ValueError(f"{type_tables.label(self.gamma, name)} must be positive.")


class OverdampedViscous(_Overdamped):
    """dr/dt = F / gamma, which is also the velocity. Arguments are as for Langevin."""


class Brownian(_Overdamped):
    """dr/dt = F / gamma + noise. Velocities are drawn afresh from Maxwell's distribution on each
    step, and move nothing. Arguments are as for Langevin."""

    kT = Parameter(_to_temperature)

    def __init__(
        self,
        filter: ParticleFilter,
        kT: Any,
        default_gamma: float = 1.0,
        default_gamma_r: _Vector = (1.0, 1.0, 1.0),
    ) -> None:
        super().__init__(filter, default_gamma, default_gamma_r)
        self.kT = kT

    def _configure(self, system: System) -> None:
        super()._configure(system)
        self._native.kT = self.kT._compile()
