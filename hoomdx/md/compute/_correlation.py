"""The autocorrelation of a current, and its integral over time, in constant memory."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from ..._base import converters
from ..._component import Parameter
from ..._notebook import plot
from ...logging import log
from ...operation import Writer
from ...trigger import Periodic
from ..integrate import _integrator_of

if TYPE_CHECKING:
    from ..._system.system import System

Array = npt.NDArray[np.float64]


class Correlation(Writer):
    """The base of transport coefficients by Green and Kubo's formulas.

    A current has three components. Errors come from 16 to 32 blocks of the run, which are merged
    in pairs whenever they are full.
    """

    kT = Parameter(converters.optional(converters.positive))

    _checkpointed = True
    _BLOCKS = 32

    def __init__(self, period: int, lags: int, kT: float | None) -> None:
        super().__init__(Periodic(converters.checked("period", converters.integer(1), period)))
        self.kT, self._lags = kT, converters.checked("lags", converters.integer(2, 10**6), lags)
        self.reset()

    def _sample(self, system: System) -> tuple[npt.ArrayLike, float]:
        """The present current, and the kinetic temperature."""
        raise NotImplementedError

    def _factor(self, volume: float, kT: float) -> float:
        """What turns the integral into the coefficient."""
        raise NotImplementedError

    def _components(self) -> int:
        """How many of the current's components exist in this number of dimensions."""
        raise NotImplementedError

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
    def time(self) -> Array:
        return self._tally["interval"] * np.arange(self._lags)

    @log(category="sequence", default=False)
    def correlation(self) -> Array:
        """(lags, 3): <J(0) J(t)> for each component of the current."""
        return self._products.sum(axis=0) / (self.num_samples or np.nan)

    @log(category="sequence")
    def error(self) -> Array:
        """The standard error of the running integral."""
        length = self._tally["block"]
        if (blocks := self.num_samples // length) < 2:
            return np.full(self._lags, np.nan)
        each = self._integral(self._products[:blocks] / length).sum(axis=2)
        spread = each.std(axis=0, ddof=1) / self._components()
        return spread * np.sqrt(length / self.num_samples)

    def _coefficient(self) -> Array:
        """The running integral, as the mean over the components."""
        return self._integral(self.correlation).sum(axis=1) / self._components()

    def _integral(self, correlation: Array) -> Array:
        tally, count = self._tally, self.num_samples or np.nan
        area = correlation.cumsum(axis=-2) - (correlation + correlation[..., :1, :]) / 2
        kT = self.kT or tally["kT"] / count or np.nan
        return area * (tally["interval"] * self._factor(tally["volume"] / count, kT))

    def _drawn(self, title: str) -> str:
        return plot.curve(title, "time", self.time, self._coefficient(), self.error)

    def _act(self, timestep: int) -> None:
        system, tally, integrator = self._current_system(), self._tally, _integrator_of(self)
        if timestep == tally["step"]:
            return
        trigger: Any = converters.checked("trigger", converters.instance(Periodic), self.trigger)
        period = trigger.period
        if tally["step"] >= 0 and period * integrator.dt != tally["interval"]:
            name = type(self).__name__
            raise RuntimeError(f"The time between {name}'s samples has changed. Call reset().")
        current, kT = self._sample(system)
        self._recent[1:] = self._recent[:-1]
        self._recent[0] = current
        tally["window"] = tally["window"] + 1 if timestep == tally["step"] + period else 1
        tally["step"], tally["interval"] = timestep, period * integrator.dt
        if tally["window"] < self._lags:
            return
        if tally["count"] == self._BLOCKS * tally["block"]:
            merged = self._products[::2] + self._products[1::2]
            self._products = np.concatenate([merged, np.zeros_like(merged)])
            tally["block"] *= 2
        self._products[tally["count"] // tally["block"]] += self._recent * self._recent[0]
        tally["kT"] += kT
        tally["volume"] += system.box.volume
        tally["count"], tally["dimensions"] = tally["count"] + 1, system.box.dimensions

    def _memory(self, system: System) -> dict[str, Any]:
        arrays = {"recent": self._recent.tolist(), "products": self._products.tolist()}
        return {"tally": dict(self._tally), **arrays}

    def _recall(self, system: System, memory: dict[str, Any]) -> None:
        self._recent, self._products = np.array(memory["recent"]), np.array(memory["products"])
        self._tally, self._lags = dict(memory["tally"]), len(self._recent)
