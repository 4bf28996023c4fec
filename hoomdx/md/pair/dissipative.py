"""Dissipative particle dynamics."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ..._base import converters
from ..._component import Parameter
from ...variant.scalar import _to_temperature
from ..nlist import NeighborList
from .pair import Pair, _params, _Unswitched

if TYPE_CHECKING:
    from ..._system.system import System


class DPDConservative(_Unswitched):
    """F = A (1 - r / r_cut)."""

    _formula = "DPDConservative"
    params = _params("A")


class _Thermostatted(Pair):
    kT = Parameter(_to_temperature)
    thermostat_virial = Parameter(converters.boolean)

    _has_a_past = _reads_velocities = True

    def _configure(self, system: System) -> None:
        self._native.kT, self._native.thermal_virial = self.kT._compile(), self.thermostat_virial
        super()._configure(system)


class DPD(_Thermostatted):
    """DPDConservative, with friction gamma (1 - r / r_cut)^2 along each pair and matching noise.

    It conserves momentum. Use it with ConstantVolume and no other thermostat.

    Args:
        kT: The temperature, a number or a Variant.
        thermostat_virial: Count friction and noise in the virial, as a viscosity needs. They leave
            the mean pressure at rest unchanged, and make it much noisier.
    """

    _formula = "DPD"
    params = _params("A", gamma=converters.nonnegative)
    mode = Parameter(converters.one_of("none"))

    def __init__(
        self,
        nlist: NeighborList,
        kT: Any,
        default_r_cut: float | None = None,
        *,
        thermostat_virial: bool = False,
    ) -> None:
        super().__init__(nlist, default_r_cut)
        self.kT, self.thermostat_virial = kT, thermostat_virial


class DPDLJ(_Thermostatted):
    """Lennard-Jones with the thermostat of DPD."""

    _formula = "DPDLJ"
    params = _params("epsilon", gamma=converters.nonnegative, sigma=converters.real)
    mode = Parameter(converters.one_of("none", "shift"))

    def __init__(
        self,
        nlist: NeighborList,
        kT: Any,
        default_r_cut: float | None = None,
        mode: str = "none",
        *,
        thermostat_virial: bool = False,
    ) -> None:
        super().__init__(nlist, default_r_cut, mode=mode)
        self.kT, self.thermostat_virial = kT, thermostat_virial
