"""The heat current, and the thermal conductivity from its fluctuations."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import numpy.typing as npt

from ..._base import converters
from ..._component import Parameter
from ...filter import ParticleFilter
from ...logging import log
from ...operation import Compute
from ..integrate import _integrator_of
from ._correlation import Correlation

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System

_Array = npt.NDArray[np.float64]


class HeatCurrent(Compute):
    """The rate of change of sum_i r_i E_i, from the integrator's forces between particles.

    It is not divided by the volume. Reading it is collective.

    Args:
        filter: The group.
    """

    filter = Parameter(converters.instance(ParticleFilter), frozen=True)

    def __init__(self, filter: ParticleFilter) -> None:
        self.filter = filter

    @log(category="sequence", requires_run=True)
    def potential(self) -> _Array:
        """The sum of r_ij (dU_j/dr_ji . v_i), which holds for many-body forces too."""
        return np.array(self._sums().potential)

    @log(category="sequence", requires_run=True)
    def convective(self) -> _Array:
        """The sum of E_i v_i."""
        return np.array(self._sums().convective)

    @log(category="sequence", requires_run=True)
    def total(self) -> _Array:
        sums = self._sums()
        return np.add(sums.potential, sums.convective)

    def _configure(self, system: System) -> None:
        system.groups.native(self.filter)

    def _sums(self) -> api.HeatCurrent:
        system = self._current_system()
        parts = *_integrator_of(self).forces, *_integrator_of(self)._constraints()
        if unfit := [type(part).__name__ for part in parts if not part._carries_heat]:
            raise NotImplementedError(f"No heat current is defined for {unfit[0]}.")
        forces = [force._native for force in parts if not force._external]
        observed = system.observe(forces, system.module.Observed.heat_flux)
        group = system.groups.native(self.filter)
        return system.module.sum_heat_current(system.native, group, observed)


class GreenKubo(Correlation):
    """Accumulates kappa(t) = kB / (V kT^2) int_0^t <J(0) J(t')> dt', in constant memory.

    Add it with ``simulation.operations += ...``, and run at constant energy. Error bars come from
    16 to 32 blocks of the run. Arrays are by lag, and NaN until there are enough samples.

    Args:
        heat_current: A HeatCurrent.
        period: The steps between samples.
        lags: How many samples the correlation spans.
        kT: By default the mean kinetic temperature of the samples.
        kB: Boltzmann's constant, such as ``units.metal.kB``.
        convective: Whether that part counts. In a solid it only adds noise.
    """

    heat_current = Parameter(converters.instance(HeatCurrent), frozen=True)
    kB = Parameter(converters.positive)
    convective = Parameter(converters.boolean, frozen=True)

    def __init__(
        self,
        heat_current: HeatCurrent,
        period: int,
        lags: int,
        kT: float | None = None,
        kB: float = 1.0,
        convective: bool = True,
    ) -> None:
        super().__init__(period, lags, kT)
        self.heat_current, self.kB, self.convective = heat_current, kB, convective

    @log(category="sequence", default=False)
    def conductivity_by_axis(self) -> _Array:
        """(lags, 3)"""
        return self._integral(self.correlation)

    @log(category="sequence")
    def conductivity(self) -> _Array:
        """The running integral, as the mean over the axes."""
        return self._coefficient()

    def _sample(self, system: System) -> tuple[npt.ArrayLike, float]:
        sums = self.heat_current._sums()
        freedom = _integrator_of(self)._degrees_of_freedom(system, self.heat_current.filter)
        current = sums.potential + self.convective * np.array(sums.convective)
        return current, 2 * sums.kinetic_energy / freedom if freedom else 0

    def _factor(self, volume: float, kT: float) -> float:
        return self.kB / (volume * kT**2)

    def _components(self) -> int:
        return self._tally["dimensions"]

    def _repr_html_(self) -> str:
        return self._drawn("Thermal conductivity")
