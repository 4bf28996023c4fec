"""Thermostats for ConstantVolume and ConstantPressure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..._base import converters
from ..._component import Component, Parameter, Variable
from ...error import DataAccessError
from ...logging import log
from ...variant.scalar import _to_temperature

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System


class Thermostat(Component):
    """The base of thermostats.

    Args:
        kT: The temperature, a number or a Variant.
    """

    kT = Parameter(_to_temperature)
    tau: Any

    _checkpointed = True
    _transient = (*Component._transient, "_degrees_of_freedom")
    _degrees_of_freedom = 0.0, 0.0  # of translation and of rotation

    _native: api.Thermostat

    def __init__(self, kT: Any) -> None:
        self.kT = kT

    def _open(self, system: System) -> None:
        raise TypeError("Thermostat is a base class. Use one such as Bussi.")

    def _configure(self, system: System) -> None:
        self._native.kT, self._native.tau = self.kT._compile(), self.tau


class Bussi(Thermostat):
    """Stochastic velocity rescaling, which samples the canonical ensemble and keeps momentum.

    The velocities must not all be zero.

    Args:
        kT: The temperature, a number or a Variant.
        tau: The relaxation time of the kinetic energy. 0 draws it afresh on every step.
    """

    tau = Parameter(converters.nonnegative)

    _native: api.Bussi

    def __init__(self, kT: Any, tau: float = 0.0) -> None:
        super().__init__(kT)
        self.tau = tau

    def _open(self, system: System) -> None:
        self._native = system.module.Bussi()


class Berendsen(Thermostat):
    """Relaxes the temperature towards kT over the time tau. It does not sample the canonical
    ensemble, so use it only to equilibrate. The velocities must not all be zero."""

    tau = Parameter(converters.positive)

    _native: api.Berendsen

    def __init__(self, kT: Any, tau: float) -> None:
        super().__init__(kT)
        self.tau = tau

    def _open(self, system: System) -> None:
        self._native = system.module.Berendsen()


class MTTK(Thermostat):
    """Nosé and Hoover's thermostat: a friction xi with d xi / dt = (T / kT - 1) / tau^2.

    ``translational_dof`` is xi and its time integral; ``rotational_dof`` is the same for rotation.
    """

    tau = Parameter(converters.positive)
    translational_dof = Variable(converters.several(converters.real, 2))
    rotational_dof = Variable(converters.several(converters.real, 2))

    _native: api.MTTK

    def __init__(self, kT: Any, tau: float) -> None:
        super().__init__(kT)
        self.tau, self.translational_dof, self.rotational_dof = tau, (0, 0), (0, 0)

    @log(requires_run=True)
    def energy(self) -> float:
        """What the thermostat adds to the conserved energy."""
        step = self._current_system().native.step
        baths = zip(
            self._degrees_of_freedom, (self.translational_dof, self.rotational_dof), strict=True
        )
        return self.kT(step) * sum(n * ((xi * self.tau) ** 2 / 2 + eta) for n, (xi, eta) in baths)

    def thermalize_dof(self) -> None:
        """Draws xi from its equilibrium distribution."""
        if not self._attached:
            raise DataAccessError("thermalize_dof")
        system = self._current_system()
        motions = system.module.Motion.translation, system.module.Motion.rotation
        for motion, freedom in zip(motions, self._degrees_of_freedom, strict=True):
            self._native.thermalize(system.native, freedom, motion)

    def _open(self, system: System) -> None:
        self._native = system.module.MTTK()
