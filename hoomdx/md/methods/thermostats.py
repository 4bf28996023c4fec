"""Thermostats for ConstantVolume."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ... import _convert
from ..._component import Component, Parameter
from ...variant.scalar import _to_temperature

if TYPE_CHECKING:
    from ...state import State


class Thermostat(Component):
    """The base of thermostats.

    Args:
        kT: The temperature, a number or a Variant.
    """

    kT = Parameter(_to_temperature)

    def __init__(self, kT: Any) -> None:
        self.kT = kT

    def _open(self, state: State) -> None:
        raise TypeError("Thermostat is a base class. Use one such as Bussi.")


class Bussi(Thermostat):
    """Stochastic velocity rescaling, which samples the canonical ensemble and keeps momentum.

    The velocities must not all be zero.

    Args:
        kT: The temperature, a number or a Variant.
        tau: The relaxation time of the kinetic energy. 0 draws it afresh on every step.
    """

    tau = Parameter(_convert.nonnegative)

    def __init__(self, kT: Any, tau: float = 0.0) -> None:
        super().__init__(kT)
        self.tau = tau

    def _open(self, state: State) -> None:
        self._native = state._module.Bussi()

    def _configure(self, state: State) -> None:
        self._native.kT, self._native.tau = self.kT._compile(), self.tau
