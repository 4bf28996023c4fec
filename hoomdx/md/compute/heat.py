"""The heat current, and the thermal conductivity from its fluctuations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from ..._base import converters
from ..._component import Parameter
from ...filter import ParticleFilter
from ...logging import log
from ...operation import Compute, Writer
from ...trigger import Periodic
from ..integrate import _integrator_of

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


class GreenKubo(Writer):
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
    kT = Parameter(converters.optional(converters.positive))
    kB = Parameter(converters.positive)
    convective = Parameter(converters.boolean, frozen=True)

    _checkpointed = True
    _BLOCKS = 32

    def __init__(
        self,
        heat_current: HeatCurrent,
        period: int,
        lags: int,
        kT: float | None = None,
        kB: float = 1.0,
        convective: bool = True,
    ) -> None:
        super().__init__(Periodic(converters.checked("period", converters.integer(1), period)))
        self.heat_current, self.kT, self.kB, self.convective = heat_current, kT, kB, convective
        self._lags = converters.checked("lags", converters.integer(2, 10**6), lags)
        self.reset()

    def reset(self) -> None:
        """Forgets all samples."""
        self._recent = np.zeros((self._lags, 3))  # newest first
        self._products = np.zeros((self._BLOCKS, self._lags, 3))
        # Only a sample with a whole window behind it counts, so all lags weigh alike.
        self._tally: dict[str, Any] = {"count": 0, "block": self._lags, "window": 0, "step": -1}
        self._tally |= {"interval": 0.0, "kT": 0.0, "volume": 0.0, "dimensions": 3}

    @log
    def num_samples(self) -> int:
        return self._tally["count"]

    @log(category="sequence", default=False)
    def time(self) -> _Array:
        return self._tally["interval"] * np.arange(self._lags)

    @log(category="sequence", default=False)
    def correlation(self) -> _Array:
        """(lags, 3): <J(0) J(t)> along each axis."""
        return self._products.sum(axis=0) / (self.num_samples or np.nan)

    @log(category="sequence", default=False)
    def conductivity_by_axis(self) -> _Array:
        """(lags, 3)"""
        return self._integral(self.correlation)

    @log(category="sequence")
    def conductivity(self) -> _Array:
        """The running integral, as the mean over the axes."""
        return self.conductivity_by_axis.sum(axis=1) / self._tally["dimensions"]

    @log(category="sequence")
    def error(self) -> _Array:
        """The standard error of ``conductivity``."""
        length = self._tally["block"]
        if (blocks := self.num_samples // length) < 2:
            return np.full(self._lags, np.nan)
        each = self._integral(self._products[:blocks] / length).sum(axis=2)
        spread = each.std(axis=0, ddof=1) / self._tally["dimensions"]
        return spread * np.sqrt(length / self.num_samples)

    def _integral(self, correlation: _Array) -> _Array:
        tally, count = self._tally, self.num_samples or np.nan
        area = correlation.cumsum(axis=-2) - (correlation + correlation[..., :1, :]) / 2
        scale = tally["volume"] / count * (self.kT or tally["kT"] / count) ** 2
        return area * (self.kB * tally["interval"] / (scale or np.nan))

    def _act(self, timestep: int) -> None:
        system, tally, integrator = self._current_system(), self._tally, _integrator_of(self)
        if timestep == tally["step"]:
            return
        trigger: Any = converters.checked("trigger", converters.instance(Periodic), self.trigger)
        period = trigger.period
        if tally["step"] >= 0 and period * integrator.dt != tally["interval"]:
            raise RuntimeError("The time between GreenKubo's samples has changed. Call reset().")
        sums = self.heat_current._sums()
        self._recent[1:] = self._recent[:-1]
        self._recent[0] = sums.potential + self.convective * np.array(sums.convective)
        tally["window"] = tally["window"] + 1 if timestep == tally["step"] + period else 1
        tally["step"], tally["interval"] = timestep, period * integrator.dt
        if tally["window"] < self._lags:
            return
        if tally["count"] == self._BLOCKS * tally["block"]:
            merged = self._products[::2] + self._products[1::2]
            self._products = np.concatenate([merged, np.zeros_like(merged)])
            tally["block"] *= 2
        self._products[tally["count"] // tally["block"]] += self._recent * self._recent[0]
        freedom = integrator._degrees_of_freedom(system, self.heat_current.filter)
        tally["kT"] += 2 * sums.kinetic_energy / freedom if freedom else 0
        tally["volume"] += system.box.volume
        tally["count"], tally["dimensions"] = tally["count"] + 1, system.box.dimensions

    def _memory(self, system: System) -> dict[str, Any]:
        arrays = {"recent": self._recent.tolist(), "products": self._products.tolist()}
        return {"tally": dict(self._tally), **arrays}

    def _recall(self, system: System, memory: dict[str, Any]) -> None:
        self._recent, self._products = np.array(memory["recent"]), np.array(memory["products"])
        self._tally, self._lags = dict(memory["tally"]), len(self._recent)
