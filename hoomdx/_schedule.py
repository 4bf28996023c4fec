"""Which operations the step loop calls, and when."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

from ._component import Component
from ._system.listeners import FittedToBox
from .md.force import Custom
from .trigger import Or
from .tune import ParticleSorter
from .write.checkpoint import Checkpoint

if TYPE_CHECKING:
    from .operation import TriggeredOperation, Writer
    from .simulation import Simulation


class Schedule:
    """Worked out when the operations change, so that a short run costs little."""

    def __init__(self, simulation: Simulation) -> None:
        operations, components = simulation.operations, simulation._components
        early = [*operations.tuners, *operations.updaters]
        self._before = [op for op in early if not isinstance(op, ParticleSorter)]
        self._after = _checkpoints_after_files(list(operations.writers))
        self._sorting = [op.trigger for op in early if isinstance(op, ParticleSorter)]
        self._hook = getattr(operations.integrator, "half_step_hook", None)
        self._fitted = [part for part in components if isinstance(part, FittedToBox)]
        self.checkpoints = [op for op in self._after if isinstance(op, Checkpoint)]
        self.has_custom_force = any(isinstance(part, Custom) for part in components)
        self.to_end = [part for part in components if type(part)._end_run is not Component._end_run]

    def install(self, simulation: Simulation) -> None:
        """The engine then keeps the simulation alive, until its schedule is cleared."""
        state, sorting = simulation._state, self._sorting
        assert state is not None
        state._engine.set_schedule(
            [_entry(simulation, operation) for operation in self._before],
            [*self._box_watch(simulation), *(_entry(simulation, op) for op in self._after)],
            (sorting[0] if len(sorting) == 1 else Or(sorting))._compile(),
            None if self._hook is None else state._mid_step(self._hook.update),
        )

    def _box_watch(self, simulation: Simulation) -> list[tuple[Any, Any]]:
        """Follows a barostat's box after the very step that needs it, before anything is written,
        so that neither logging nor a restart changes when that happens."""
        if not (ranges := [found for part in self._fitted if (found := part._edge_range())]):
            return []
        shortest, longest = zip(*ranges, strict=True)
        limits = [*map(max, zip(*shortest, strict=True))], [*map(min, zip(*longest, strict=True))]

        def follow(step: int) -> None:
            simulation.state._box_changed()
            simulation._synchronize()

        return [(simulation.state._engine.box_outgrown(*limits), follow)]


def _checkpoints_after_files(writers: list[Writer]) -> list[Writer]:
    """A job that resumes from a step does not run that step's writers again, so a kill between
    its checkpoint and its frame would lose the frame. All else keeps its order."""
    end = max((k for k, writer in enumerate(writers) if writer._precedes_checkpoints), default=0)
    early = sorted(writers[: end + 1], key=lambda writer: isinstance(writer, Checkpoint))
    return early + writers[end + 1 :]


def _entry(simulation: Simulation, operation: TriggeredOperation) -> tuple[Any, Any]:
    return operation.trigger._compile(), functools.partial(_perform, simulation, operation)


def _perform(simulation: Simulation, operation: TriggeredOperation, step: int) -> None:
    if operation._simulation is simulation:  # an earlier operation may have removed it
        operation._act(step)
        simulation.state._enter()
        simulation.state._absorb_edits()
        simulation._synchronize()
