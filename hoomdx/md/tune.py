"""Tuners for molecular dynamics."""

from __future__ import annotations

from typing import Any

from .. import _convert
from .._component import Parameter
from ..logging import log
from ..operation import Tuner
from ..tune import GradientDescent, GridOptimizer, ManualTuneDefinition, Optimizer
from ..variant import Ramp
from .nlist import NeighborList

_ALPHA = Ramp(1e-5, 1e-6, 0, 30)


class NeighborListBuffer(Tuner):
    """Searches for the buffer that gives the most steps per second, by rank 0's clock.

    Args:
        trigger: When to measure. Leave room for several rebuilds in between.
        nlist: The neighbour list.
        solver: An Optimizer that maximises.
        maximum_buffer: The upper end of the search.
        minimum_buffer: The lower end.
    """

    nlist = Parameter(_convert.instance(NeighborList), frozen=True)
    solver = Parameter(_convert.instance(Optimizer))  # type: ignore[type-abstract]
    maximum_buffer = Parameter(_convert.nonnegative)
    minimum_buffer = Parameter(_convert.nonnegative)

    _transient = (*Tuner._transient, "_mark")
    _mark: tuple[int, int, float] | None = None  # the run, the step and the time last seen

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
        if self.minimum_buffer > self.maximum_buffer:
            raise ValueError("minimum_buffer is above maximum_buffer.")
        self._tunable = ManualTuneDefinition(self._rate, None, self._buffer, self._set_buffer)
        self._last, self._best, self._tuned = 0.0, (0.0, nlist.buffer), False

    @classmethod
    def with_gradient_descent(
        cls,
        trigger: Any,
        nlist: NeighborList,
        maximum_buffer: float,
        minimum_buffer: float = 0.0,
        alpha: Any = _ALPHA,
        kappa: Any = (0.33, 0.165),
        tol: float = 1e-5,
        max_delta: float | None = None,
    ) -> NeighborListBuffer:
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
        return cls(trigger, nlist, GridOptimizer(n_bins, n_rounds), maximum_buffer, minimum_buffer)

    @log
    def max_tps(self) -> float:
        return self._best[0]

    @log
    def best_buffer_size(self) -> float:
        return self._best[1]

    @log
    def last_tps(self) -> float:
        return self._last

    @property
    def tuned(self) -> bool:
        return self._tuned

    @property
    def final_bin(self) -> tuple[float, float] | None:
        """The interval that a grid search ended in."""
        grid = isinstance(self.solver, GridOptimizer) and self._tuned
        return self.solver._bin(self._tunable) if grid else None  # type: ignore[attr-defined]

    def reset(self) -> None:
        """Starts the search again."""
        self.solver.reset()
        self._best, self._tuned, self._mark = (0.0, self.nlist.buffer), False, None

    def _rate(self) -> float:
        return self._last

    def _buffer(self) -> float:
        return self.nlist.buffer

    def _set_buffer(self, value: float) -> None:
        self.nlist.buffer = value

    def _act(self, timestep: int) -> None:
        simulation = self._simulation
        if self._tuned or simulation is None:
            return
        run, now = (
            simulation.initial_timestep,
            simulation.device.communicator._share("a tuner", simulation.walltime)[0],
        )
        same_run = self._mark is not None and self._mark[0] == run
        _, step, then = self._mark if same_run and self._mark else (run, run, 0.0)
        self._mark = run, timestep, now
        if timestep == step or now <= then:
            return
        self._last = (timestep - step) / (now - then)
        self._best = max(self._best, (self._last, self.nlist.buffer))
        self._tunable.domain = self.minimum_buffer, self.maximum_buffer
        self._tuned = self.solver.solve([self._tunable])
