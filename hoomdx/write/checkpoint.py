"""Checkpoints at intervals, and when a batch queue gives notice."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from .. import _convert
from .._component import Parameter
from ..operation import Writer
from ..trigger import Periodic

if TYPE_CHECKING:
    from ..simulation import Simulation

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)


class Checkpoint(Writer):
    """Calls ``Simulation.save_checkpoint``.

    If any rank gets SIGTERM or SIGUSR1 during a run, all stop after the same step, the checkpoint
    is saved, and ``run`` returns early. Between runs those signals have their usual effect.

    A step's frames are written before its checkpoint, whatever the order of the writers.

    Args:
        trigger: When to save.
        path: The file, which each checkpoint replaces.
    """

    path = Parameter(_convert.path)

    _root_only = ("path",)
    _interrupted = False

    def __init__(self, trigger: Any, path: Any) -> None:
        super().__init__(trigger)
        self.path = path

    @property
    def interrupted(self) -> bool:
        """Whether a signal came during the last run. A loop of runs should end if so."""
        return self._interrupted

    def _act(self, timestep: int) -> None:
        assert self._simulation is not None
        self._simulation.save_checkpoint(self.path)

    def _unsaved_until(self, timestep: int) -> int:
        """How far a job could have come from this step without leaving the file; -1 if it did."""
        if os.path.exists(self.path):
            return -1
        if type(trigger := self.trigger) is not Periodic:
            return _convert.LAST_STEP
        period, phase = trigger.period, trigger.phase  # type: ignore[attr-defined]
        return int(max(phase, timestep + period - (timestep - phase) % period))


@contextlib.contextmanager
def saving_on_signals(simulation: Simulation, writers: list[Checkpoint]) -> Iterator[None]:
    """Encloses one run."""
    engine, received = simulation.state._engine, []

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        engine.stop = engine.stop or 1

    with contextlib.ExitStack() as stack:
        for kind in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
            stack.callback(signal.signal, kind, signal.signal(kind, stop) or signal.SIG_DFL)
        yield
        number = int(simulation.state._ranks._native.most("a run's end", max([0, *received])))
        for writer in writers:
            writer._interrupted = number > 0
            if number > 0 and writer._simulation is simulation:
                writer._act(simulation.timestep)
                simulation.device.notice(
                    f"{signal.Signals(number).name} ended the run at step {simulation.timestep}, "
                    f"which is saved in {writer.path}."
                )
