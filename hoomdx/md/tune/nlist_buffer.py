"""Seeks the neighbour list's fastest buffer."""

from __future__ import annotations

from typing import Any

from ..._base import converters
from ..._component import Parameter
from ...logging import log
from ...operation import Tuner
from ...tune import GradientDescent, GridOptimizer, ManualTuneDefinition, Optimizer
from ...variant import Ramp
from ..nlist import NeighborList

_FALLING_ALPHA = Ramp(1e-5, 1e-6, 0, 30)
#: How many times in a row the solver must report success. Once may be due to timing noise.
_CONFIRMATIONS = 2


class NeighborListBuffer(Tuner):
    """Changes a list's buffer for the most steps per second, until it is ``tuned``.

    The rate is taken from one trigger to the next by rank 0's clock, without the time between
    runs. A few hundred steps or more give a steady one.

    Args:
        trigger: When to measure, and to try another buffer.
        nlist: The list.
        solver: A ``tune.Optimizer`` that maximizes.
        maximum_buffer: The largest buffer to try.
        minimum_buffer: The smallest.
    """

    nlist = Parameter(converters.instance(NeighborList), frozen=True)
    solver = Parameter(converters.instance(Optimizer))  # type: ignore[type-abstract]
    maximum_buffer = Parameter(converters.nonnegative)
    minimum_buffer = Parameter(converters.nonnegative)

    _transient = (*Tuner._transient, "_origin")
    #: The step and the current run's walltime at which the measurement began.
    _origin: tuple[int, float] | None = None

    def __init__(
        self,
        trigger: Any,
        nlist: NeighborList,
        solver: Optimizer,
        maximum_buffer: float,
        minimum_buffer: float = 0.0,
    ) -> None:
        super().__init__(trigger)
        self.nlist, self.solver = nlist, solver
        self.maximum_buffer, self.minimum_buffer = maximum_buffer, minimum_buffer
        self._last_tps = self._max_tps = 0.0
        self._best_buffer = self.nlist.buffer
        self._begin()

    @classmethod
    def with_gradient_descent(
        cls,
        trigger: Any,
        nlist: NeighborList,
        maximum_buffer: float,
        minimum_buffer: float = 0.0,
        alpha: Any = _FALLING_ALPHA,
        kappa: Any = (0.33, 0.165),
        tol: float = 1e-5,
        max_delta: float | None = None,
    ) -> NeighborListBuffer:
        """With a ``tune.GradientDescent``, which explains the last four arguments."""
        solver = GradientDescent(alpha, kappa, tol, True, max_delta)
        return cls(trigger, nlist, solver, maximum_buffer, minimum_buffer)

    @classmethod
    def with_grid(
        cls,
        trigger: Any,
        nlist: NeighborList,
        maximum_buffer: float,
        minimum_buffer: float = 0.0,
        n_bins: int = 5,
        n_rounds: int = 1,
    ) -> NeighborListBuffer:
        """With a ``tune.GridOptimizer``, which explains the last two arguments."""
        return cls(trigger, nlist, GridOptimizer(n_bins, n_rounds), maximum_buffer, minimum_buffer)

    @log
    def last_tps(self) -> float:
        """The latest rate; 0 until one has been measured."""
        return self._last_tps

    @log
    def max_tps(self) -> float:
        """The highest rate so far."""
        return self._max_tps

    @log
    def best_buffer_size(self) -> float:
        """The buffer that gave ``max_tps``."""
        return self._best_buffer

    @property
    def tuned(self) -> bool:
        """Whether the search has ended. New limits or another solver start it again."""
        return self._streak >= _CONFIRMATIONS and self._problem == self._current_problem()

    @property
    def final_bin(self) -> tuple[float, float] | None:
        """The ends of the bin that a GridOptimizer chose; otherwise None."""
        return self._final_bin if self.tuned else None

    def _current_problem(self) -> tuple[Any, ...]:
        return self.solver, self.minimum_buffer, self.maximum_buffer

    def _begin(self) -> None:
        if self.minimum_buffer > self.maximum_buffer:
            raise ValueError(
                f"minimum_buffer ({self.minimum_buffer}) is above maximum_buffer "
                f"({self.maximum_buffer})."
            )
        self._problem, self._streak = self._current_problem(), 0
        self._final_bin: tuple[float, float] | None = None

    def _act(self, timestep: int) -> None:
        if self._problem != self._current_problem():
            self._begin()
        if not self._measure(timestep) or self.tuned:
            return
        if self._last_tps > self._max_tps:
            self._max_tps, self._best_buffer = self._last_tps, self.nlist.buffer
        domain = self.minimum_buffer, self.maximum_buffer
        tunable = ManualTuneDefinition(self._rate, None, self._buffer, self._set_buffer, domain)
        self._streak = self._streak + 1 if self.solver.solve([tunable]) else 0
        if self.tuned and isinstance(self.solver, GridOptimizer):
            self._final_bin = self.solver._bin(tunable)

    def _measure(self, timestep: int) -> bool:
        """Takes the rate since the last trigger, if there was one. Collective."""
        system = self._linked.system
        origin, now = self._origin, self._linked.walltime
        self._origin = timestep, now
        if origin is None:
            return False
        seconds = system.ranks.from_root("the buffer's tuning", now - origin[1])
        if seconds <= 0 or timestep <= origin[0]:
            return False
        self._last_tps = (timestep - origin[0]) / seconds
        return True

    def _end_run(self) -> None:
        if self._origin is not None and self._attached:
            step, seconds = self._origin
            self._origin = step, seconds - self._linked.walltime  # each run's clock starts at 0

    # These are methods and not lambdas, since a solver recognises a tunable by comparing its
    # functions.

    def _rate(self) -> float:
        return self._last_tps

    def _buffer(self) -> float:
        return self.nlist.buffer

    def _set_buffer(self, buffer: float) -> None:
        self.nlist.buffer = buffer
