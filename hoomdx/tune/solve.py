"""Solvers that take one step for each call, so that a simulation can run in between."""

import abc
import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._base import converters, records
from ..variant.scalar import _to_variant
from .attr_tuner import ManualTuneDefinition


class SolverStep(abc.ABC):
    """The base of solvers. To write your own, define ``solve_one`` and ``reset``."""

    @abc.abstractmethod
    def solve_one(self, tunable: ManualTuneDefinition) -> bool:
        """Moves x by one step, and says whether it is tuned."""

    @abc.abstractmethod
    def reset(self) -> None:
        """Forgets all earlier steps."""

    def solve(self, tunables: Iterable[ManualTuneDefinition]) -> bool:
        """Steps each tunable whose y is known, and says whether all are tuned."""
        tuned = [tunable.y is not None and self.solve_one(tunable) for tunable in tunables]
        return all(tuned)


class RootSolver(SolverStep):
    """The base of solvers that bring y to its target."""


class Optimizer(SolverStep):
    """The base of solvers that seek the greatest or the least y."""


class _BuiltIn(records.Record, SolverStep):
    """Remembers something of each tunable. A copy or a pickle starts afresh."""

    _transient = ("_history", "_calls")

    def _start(self, *values: Any) -> None:
        super()._start(*values)
        self.reset()

    def reset(self) -> None:
        self._history: dict[ManualTuneDefinition, Any] = {}
        self._calls = 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.reset()


def _measure(tunable: ManualTuneDefinition) -> tuple[float, float]:
    return tunable.x, converters.checked("A tunable's y", converters.real, tunable.y)


def _probe(tunable: ManualTuneDefinition, x: float, most: float | None = None) -> None:
    """Moves x by a tenth, to a side with room, to learn a slope."""
    step = min(0.1 * abs(x) or 0.1, most or math.inf)
    tunable.x = x + step if tunable.clamp_into_domain(x + step) != x else x - step


class ScaleSolver(_BuiltIn, RootSolver):
    """Multiplies a positive x by (target + gamma) / (y + gamma), or by the inverse of that.

    Args:
        max_scale: The greatest factor.
        gamma: Larger values give smaller steps.
        correlation: "positive" if y grows with x, and "negative" if it falls.
        tol: How near the target y must come.
    """

    _arguments = {
        "max_scale": converters.positive,
        "gamma": converters.nonnegative,
        "correlation": lambda word: converters.one_of("positive", "negative")(str(word).lower()),
        "tol": converters.nonnegative,
    }
    max_scale: float
    gamma: float
    correlation: str
    tol: float

    def __init__(
        self,
        max_scale: float = 2.0,
        gamma: float = 2.0,
        correlation: str = "positive",
        tol: float = 1e-5,
    ) -> None:
        self._start(max_scale, gamma, correlation, tol)

    def solve_one(self, tunable: ManualTuneDefinition) -> bool:
        x, y = _measure(tunable)
        if abs(y - tunable.target) <= self.tol:
            return True
        wanted, found = tunable.target + self.gamma, y + self.gamma
        if wanted <= 0:
            raise ValueError(f"ScaleSolver needs target + gamma to be positive, not {wanted}.")
        ratio = wanted / found if found > 0 else self.max_scale
        tunable.x = x * min(ratio if self.correlation == "positive" else 1 / ratio, self.max_scale)
        return False


class SecantSolver(_BuiltIn, RootSolver):
    """Follows the line through the last two points to the target.

    Args:
        gamma: The fraction of the way to go. Noisy results need a smaller one.
        tol: How near the target y must come.
    """

    _arguments = {"gamma": converters.positive, "tol": converters.nonnegative}
    gamma: float
    tol: float

    def __init__(self, gamma: float = 0.9, tol: float = 1e-5) -> None:
        self._start(gamma, tol)

    def solve_one(self, tunable: ManualTuneDefinition) -> bool:
        x, y = _measure(tunable)
        if abs(y - tunable.target) <= self.tol:
            return True
        last_x, last_y = self._history.get(tunable, (x, y))
        self._history[tunable] = x, y
        if x == last_x:
            _probe(tunable, x)
        elif y == last_y:
            tunable.x = x - 2 * (x - last_x)  # on a plateau, look ever further to both sides
        else:
            tunable.x = x - self.gamma * (y - tunable.target) * (x - last_x) / (y - last_y)
        return False


def _weights(value: Any) -> tuple[float, ...]:
    weights = converters.several(converters.nonnegative)(np.atleast_1d(value))
    if sum(weights) >= 1:
        raise ValueError("its sum must be less than 1.")
    return weights


class GradientDescent(_BuiltIn, Optimizer):
    """Follows the slope between the last two points, until the steps become small.

    Args:
        alpha: The step for unit slope. A variant is given the number of calls of ``solve``.
        kappa: The weights of earlier steps in a new one, latest first. The slope has the rest.
        tol: The step below which x is tuned.
        maximize: Seek the greatest y, and not the least.
        max_delta: The longest step.
    """

    _arguments = {
        "alpha": _to_variant,
        "kappa": converters.optional(_weights),
        "tol": converters.nonnegative,
        "maximize": converters.boolean,
        "max_delta": converters.optional(converters.positive),
    }
    kappa: tuple[float, ...] | None
    tol: float
    maximize: bool
    max_delta: float | None

    def __init__(
        self,
        alpha: Any = 0.1,
        kappa: Any = None,
        tol: float = 1e-5,
        maximize: bool = True,
        max_delta: float | None = None,
    ) -> None:
        self._start(alpha, kappa, tol, maximize, max_delta)

    @property
    def alpha(self) -> float:
        """The value for the next step."""
        return self._alpha(self._calls)

    @alpha.setter
    def alpha(self, alpha: Any) -> None:
        self._alpha = alpha

    def solve(self, tunables: Iterable[ManualTuneDefinition]) -> bool:
        tuned = super().solve(tunables)
        self._calls += 1
        return tuned

    def solve_one(self, tunable: ManualTuneDefinition) -> bool:
        x, y = _measure(tunable)
        last_x, last_y, earlier = self._history.get(tunable, (x, y, ()))
        if x == last_x:
            self._history[tunable] = x, y, ()
            _probe(tunable, x, self.max_delta)
            return False

        def allowed(step: float) -> float:
            most = self.max_delta or math.inf
            return tunable.clamp_into_domain(x + max(-most, min(step, most))) - x

        plain = (1 if self.maximize else -1) * self.alpha * (y - last_y) / (x - last_x)
        momentum = list(zip(self.kappa or (), earlier, strict=False))
        step = allowed(plain + sum(weight * (past - plain) for weight, past in momentum))
        if abs(step) <= self.tol:  # momentum may have cancelled the slope by chance
            step = allowed(plain)
        if abs(step) <= self.tol:
            return True
        self._history[tunable] = x, y, (step, *earlier)[: len(self.kappa or ())]
        tunable.x = x + step
        return False


@dataclasses.dataclass
class _Search:
    """A GridOptimizer's progress: the range now being divided, and y in the bins tried so far."""

    low: float
    high: float
    rounds: int = 0
    results: list[float] = dataclasses.field(default_factory=list)


class GridOptimizer(_BuiltIn, Optimizer):
    """Tries the centre of each bin of the domain, and then divides the best bin in the same way.

    Args:
        n_bins: The bins of one round.
        n_rounds: The number of rounds. x ends at the centre of the last one's best bin.
        maximize: Seek the greatest y, and not the least.
    """

    _arguments = {
        "n_bins": converters.integer(1),
        "n_rounds": converters.integer(1),
        "maximize": converters.boolean,
    }
    n_bins: int
    n_rounds: int
    maximize: bool

    def __init__(self, n_bins: int = 5, n_rounds: int = 1, maximize: bool = True) -> None:
        self._start(n_bins, n_rounds, maximize)

    def _accept(self, name: str, value: Any) -> None:
        if name != "n_rounds":
            self.reset()  # the results so far belong to other bins or another aim

    def solve_one(self, tunable: ManualTuneDefinition) -> bool:
        search = self._history.get(tunable)
        if search is None:
            low, high = tunable.domain or (None, None)
            if low is None or high is None or not math.isfinite(high - low):
                raise RuntimeError(f"GridOptimizer needs a finite domain, not {tunable.domain}.")
            search = self._history[tunable] = _Search(low, high)
        elif search.rounds >= self.n_rounds:
            return True
        else:
            search.results.append(_measure(tunable)[1])
        if len(search.results) == self.n_bins:
            best = search.results.index((max if self.maximize else min)(search.results))
            bounds = self._edge(search, best), self._edge(search, best + 1)
            search = self._history[tunable] = _Search(*bounds, search.rounds + 1)
        if search.rounds >= self.n_rounds:
            tunable.x = (search.low + search.high) / 2
            return True
        tunable.x = self._edge(search, len(search.results) + 0.5)
        return False

    def _edge(self, search: _Search, index: float) -> float:
        return search.low + (search.high - search.low) * index / self.n_bins

    def _bin(self, tunable: ManualTuneDefinition) -> tuple[float, float]:
        """The range that the finished rounds have left."""
        search = self._history[tunable]
        return search.low, search.high
