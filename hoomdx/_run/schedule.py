"""Which operations the step loop calls, and when."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from .._component import Component
from .._system import boxes
from .._system.listeners import FittedToBox
from ..md.force import Custom
from ..trigger import Or
from ..tune import ParticleSorter
from ..write.checkpoint import Checkpoint

if TYPE_CHECKING:
    from .._component.context import Context
    from ..operation import TriggeredOperation, Writer
    from ..operations import Operations


class Schedule:
    """The operations, sorted by when the step loop calls them.

    It is made only when the operations change, so that a short run costs little.
    """

    def __init__(self, operations: Operations, components: list[Component]) -> None:
        early = [*operations.tuners, *operations.updaters]
        self._before = [op for op in early if not isinstance(op, ParticleSorter)]
        self._after = _checkpoints_after_files(list(operations.writers))
        self._sorting = [op.trigger for op in early if isinstance(op, ParticleSorter)]
        self._hook = getattr(operations.integrator, "half_step_hook", None)
        self._fitted = [part for part in components if isinstance(part, FittedToBox)]
        self.checkpoints = [op for op in self._after if isinstance(op, Checkpoint)]
        self.has_custom_force = any(isinstance(part, Custom) for part in components)
        self.to_end = [part for part in components if type(part)._end_run is not Component._end_run]

    def install(self, context: Context) -> None:
        """Gives the engine the triggers and their callbacks, which it keeps until the run ends."""
        system, sorting = context.system, self._sorting
        # Most short runs have none of these, and an empty comprehension is not free.
        before = _entries_before_step(context, self._before) if self._before else []
        after = [_entry(context, op) for op in self._after] if self._after else []
        system.engine.set_schedule(
            before,
            self._box_watch(context) + after if self._fitted else after,
            (sorting[0] if len(sorting) == 1 else Or(sorting))._compile(),
            None if self._hook is None else system.mid_step(self._hook.update),
        )

    def _box_watch(self, context: Context) -> list[tuple[Any, Any]]:
        """An entry of the schedule that refits meshes once a barostat has taken the box out of
        range.

        It runs after the very step that needs it and before any writer, so that neither logging nor
        a restart changes when that happens.
        """
        if not (ranges := [found for part in self._fitted if (found := part._edge_range())]):
            return []
        shortest, longest = zip(*ranges, strict=True)
        limits = [*map(max, zip(*shortest, strict=True))], [*map(min, zip(*longest, strict=True))]

        def follow(step: int) -> None:
            boxes.follow(context.system)
            context.current()

        return [(context.system.engine.box_outgrown(*limits), follow)]


def _checkpoints_after_files(writers: list[Writer]) -> list[Writer]:
    """Moves checkpoints behind the writers of files, and keeps the order otherwise.

    A job that resumes from a step does not run that step's writers again, so a kill between its
    checkpoint and its frame would lose the frame.
    """
    end = max((k for k, writer in enumerate(writers) if writer._precedes_checkpoints), default=0)
    early = sorted(writers[: end + 1], key=lambda writer: isinstance(writer, Checkpoint))
    return early + writers[end + 1 :]


def _entry(context: Context, operation: TriggeredOperation) -> tuple[Any, Any]:
    return operation.trigger._compile(), functools.partial(_perform, context, operation)


def _entries_before_step(
    context: Context, operations: Sequence[TriggeredOperation]
) -> list[tuple[Any, Any]]:
    """The engine does an operation's work itself if it can, and if no earlier one could outdate
    that work within the step."""
    entries, fixed = [], True
    for operation in operations:
        trigger, call = _entry(context, operation)
        entries.append((trigger, (operation._engine_action() if fixed else None) or call))
        fixed = fixed and not operation._may_rearrange
    return entries


def _perform(context: Context, operation: TriggeredOperation, step: int) -> None:
    """Runs an operation, and then gives the engine whatever the operation has changed."""
    if operation._is_linked_to(context):  # an earlier operation may have removed it
        operation._act(step)
        context.system.enter()
        context.system.absorb_edits()
        context.current()
