"""Solvers that take one step at a time, because each measurement needs a stretch of simulation."""

from __future__ import annotations

import abc
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from .. import _convert
from ..variant.scalar import _to_variant


class ManualTuneDefinition:
    """A quantity y that depends on a setting x.

    Args:
        get_y: Measures y, or returns None if it cannot yet.
        target: The wanted y, for a RootSolver.
        get_x: Reads x.
        set_x: Sets x.
        domain: The least and greatest x. Either may be None.
    """

    def __init__(
        self,
        get_y: Callable[[], Any],
        target: Any,
        get_x: Callable[[], float],
        set_x: Callable[[float], None],
        domain: Any = None,
    ) -> None:
        self._get_y, self._get_x, self._set_x = get_y, get_x, set_x
        self.target = target
        self.domain = _convert.checked(
            "domain", _convert.optional(_convert.several(_convert.optional(float), 2)), domain
        )

    @property
    def x(self) -> float:
        """Setting it clamps it into the domain."""
        return self._get_x()

    @x.setter
    def x(self, value: float) -> None:
        self._set_x(self.clamp_into_domain(value))

    @property
    def y(self) -> Any:
        return self._get_y()

    @property
    def min_x(self) -> float | None:
        return None if self.domain is None else self.domain[0]

    @property
    def max_x(self) -> float | None:
        return None if self.domain is None else self.domain[1]

    def in_domain(self, value: float) -> bool:
        return self.clamp_into_domain(value) == value

    def clamp_into_domain(self, value: float) -> float:
        value = value if self.min_x is None else max(value, self.min_x)
        return value if self.max_x is None else min(value, self.max_x)


class SolverStep(abc.ABC):
    """The base of solvers."""

    @abc.abstractmethod
    def solve_one(self, tunable: ManualTuneDefinition) -> bool:
        """Moves x once, and says whether it is tuned."""

    def reset(self) -> None:
        """Forgets all measurements."""
        self._history: dict[Any, Any] = {}

    def solve(self, tunables: Iterable[ManualTuneDefinition]) -> bool:
        """Steps each one that has a measurement, and says whether all are tuned."""
        tuned = [tunable.y is not None and self.solve_one(tunable) for tunable in tunables]
        return all(tuned)

    def __eq__(self, other: object) -> bool:
        def settings(solver: object) -> dict[str, Any]:
            return {k: v for k, v in vars(solver).items() if k != "_history"}

        return type(other) is type(self) and settings(self) == settings(other)


class RootSolver(SolverStep):
    """The base of solvers that bring y to its target."""


class Optimizer(SolverStep):
    """The base of solvers that find an extreme of y."""


class ScaleSolver(RootSolver):
    """Scales a positive x by (target + gamma) / (y + gamma), or its inverse.

    Args:
        max_scale: The greatest factor in one step.
        gamma: Damps the steps.
        correlation: "positive" if y grows with x, else "negative".
        tol: How near the target counts as tuned.
    """

    def __init__(
        self,
        max_scale: float = 2.0,
        gamma: float = 2.0,
        correlation: str = "positive",
        tol: float = 1e-5,
    ) -> None:
        self.max_scale, self.gamma, self.tol = max_scale, gamma, tol
        self.correlation = _convert.checked(
            "correlation", _convert.one_of("positive", "negative"), correlation.lower()
        )

    def solve_one(self, tunable: ManualTuneDefinition) -> bool:
        y = tunable.y
        if abs(y - tunable.target) <= self.tol:
            return True
        scale = (
            (tunable.target + self.gamma) / (y + self.gamma)
            if y + self.gamma > 0
            else self.max_scale
        )
        scale = min(max(scale, 1 / self.max_scale), self.max_scale)
        tunable.x *= scale if self.correlation == "positive" else 1 / scale
        return False


def _nudge(tunable: ManualTuneDefinition) -> None:
    """A first step, to have a slope."""
    x = tunable.x
    step = 0.1 * abs(x) or 1e-2
    tunable.x = x + step if tunable.in_domain(x + step) else x - step


class SecantSolver(RootSolver):
    """The secant method.

    Args:
        gamma: The fraction of each step to take.
        tol: How near the target counts as tuned.
    """

    def __init__(self, gamma: float = 0.9, tol: float = 1e-5) -> None:
        self.gamma, self.tol = gamma, tol
        self.reset()

    def solve_one(self, tunable: ManualTuneDefinition) -> bool:
        x, miss = tunable.x, tunable.y - tunable.target
        if abs(miss) <= self.tol:
            return True
        old_x, old_miss = self._history.get(tunable, (x, miss))
        self._history[tunable] = x, miss
        if x == old_x or miss == old_miss:
            _nudge(tunable)
        else:
            tunable.x = x - self.gamma * miss * (x - old_x) / (miss - old_miss)
        return False


class GradientDescent(Optimizer):
    """Follows the slope between the last two measurements.

    Args:
        alpha: The step for a unit slope; a number or a Variant of the number of steps taken.
        kappa: Weights of the previous steps, latest first, that are added as momentum.
        tol: A change in y this small counts as tuned.
        maximize: Or else minimise.
        max_delta: The longest step.
    """

    def __init__(
        self,
        alpha: Any = 0.1,
        kappa: Sequence[float] | None = None,
        tol: float = 1e-5,
        maximize: bool = True,
        max_delta: float | None = None,
    ) -> None:
        self.kappa = None if kappa is None else tuple(kappa)
        self.alpha, self.tol, self.maximize, self.max_delta = alpha, tol, maximize, max_delta
        self.reset()

    @property
    def alpha(self) -> float:
        """Its present value."""
        return self._alpha(max((len(past[2]) for past in self._history.values()), default=0))

    @alpha.setter
    def alpha(self, value: Any) -> None:
        self._alpha = _convert.checked("alpha", _to_variant, value)

    def solve_one(self, tunable: ManualTuneDefinition) -> bool:
        x, y, first = tunable.x, tunable.y, tunable not in self._history
        old_x, old_y, steps = self._history.get(tunable, (x, y, []))
        if not first and (x == old_x or abs(y - old_y) <= self.tol):
            return True
        self._history[tunable] = x, y, steps
        if first:
            _nudge(tunable)
            return False
        step = self.alpha * (y - old_y) / (x - old_x) * (1 if self.maximize else -1)
        momentum = sum(k * past for k, past in zip(self.kappa or (), reversed(steps), strict=False))
        longest = math.inf if self.max_delta is None else self.max_delta
        steps.append(min(max(step, -longest), longest))
        tunable.x = x + min(max(step + momentum, -longest), longest)
        return False


class GridOptimizer(Optimizer):
    """Measures the middle of each bin of the domain, then divides the best bin again.

    Args:
        n_bins: Bins in a round.
        n_rounds: Rounds.
        maximize: Or else minimise.
    """

    def __init__(self, n_bins: int = 5, n_rounds: int = 1, maximize: bool = True) -> None:
        self.n_bins = _convert.checked("n_bins", _convert.integer(1), n_bins)
        self.n_rounds = _convert.checked("n_rounds", _convert.integer(1), n_rounds)
        self.maximize = maximize
        self.reset()

    def solve_one(self, tunable: ManualTuneDefinition) -> bool:
        if tunable.min_x is None or tunable.max_x is None:
            raise RuntimeError("GridOptimizer needs a domain with both ends.")
        if tunable in self._history:
            low, width, rounds, found = self._history[tunable]
            if rounds == self.n_rounds:
                return True
            found.append(tunable.y if self.maximize else -tunable.y)
        else:
            low, width, rounds, found = tunable.min_x, tunable.max_x - tunable.min_x, 0, []
        if len(found) == self.n_bins:
            width /= self.n_bins
            low, rounds, found = low + width * int(np.argmax(found)), rounds + 1, []
        self._history[tunable] = low, width, rounds, found
        done = rounds == self.n_rounds
        tunable.x = low + width * (0.5 if done else (len(found) + 0.5) / self.n_bins)
        return done

    def _bin(self, tunable: ManualTuneDefinition) -> tuple[float, float] | None:
        low, width, *_ = self._history.get(tunable, (None, None))
        return None if low is None else (low, low + width)
