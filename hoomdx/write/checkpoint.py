"""Checkpoints at intervals, and when a batch queue gives notice."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from .._base import converters
from .._base.launcher import seconds_after_sigterm
from .._component import Parameter
from .._formats.lock import FileLock, lock_file
from .._system.system import system_of
from ..operation import Writer
from ..trigger import Periodic

if TYPE_CHECKING:
    from .._component.context import SimulationLike
    from .._system.system import System

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1)
#: A guess, until a checkpoint has been timed: 100 bytes a particle, at 100 MB/s.
_SECONDS_PER_PARTICLE = 1e-6


class Checkpoint(Writer):
    """Calls ``Simulation.save_checkpoint``.

    If any rank gets SIGTERM or SIGUSR1 during a run, all stop after the same step, the checkpoint
    is saved, and ``run`` returns early. Between runs those signals have their usual effect.
    Open MPI's mpirun kills its ranks a second after SIGTERM, so prefer SIGUSR1 there. A notice says
    so if a checkpoint may take that long.

    A step's frames are written before its checkpoint, whatever the order of the writers.

    Args:
        trigger: When to save.
        path: The file, which each checkpoint replaces.
    """

    path = Parameter(converters.path)

    _root_only = ("path",)
    _transient: tuple[str, ...] = (*Writer._transient, "_lock", "_has_warned")
    _interrupted = _has_warned = False
    #: A lock on the latest checkpoint, so that no other process replaces it while this job goes on.
    _lock: FileLock | None = None

    def __init__(self, trigger: Any, path: Any) -> None:
        super().__init__(trigger)
        self.path = path

    @property
    def interrupted(self) -> bool:
        """Whether a signal came during the last run. A loop of runs should end if so."""
        return self._interrupted

    def _configure(self, system: System) -> None:
        self._warn_if_slow(system, _SECONDS_PER_PARTICLE * system.particle_count)

    def _act(self, timestep: int) -> None:
        def keep() -> None:
            self._lock = lock_file(self.path, create=False)

        system, start = self._linked.system, time.monotonic()
        self._linked.save_checkpoint(self.path)
        system.ranks.on_root("save_checkpoint", keep)
        self._warn_if_slow(system, time.monotonic() - start)

    def _close(self) -> None:
        self._lock = None

    def _warn_if_slow(self, system: System, seconds: float) -> None:
        """Warns once if a checkpoint takes over half of the time between SIGTERM and SIGKILL.

        The other half is left for the step that is under way.
        """
        if seconds > (grace := seconds_after_sigterm()) / 2 and not self._has_warned:
            self._has_warned = True
            system.device.notice(
                f"A checkpoint takes about {seconds:.2g} s, and mpirun kills its ranks {grace:g} s "
                "after SIGTERM. Have the queue send SIGUSR1 before the time limit.",
                level=2,
            )

    def _unsaved_until(self, timestep: int) -> int:
        """The last step that a job could reach from `timestep` before it had saved a checkpoint.

        It is -1 if the checkpoint's file exists.
        """
        if os.path.exists(self.path):
            return -1
        if type(trigger := self.trigger) is not Periodic:
            return converters.LAST_STEP
        period, phase = trigger.period, trigger.phase  # type: ignore[attr-defined]
        return int(max(phase, timestep + period - (timestep - phase) % period))


@contextlib.contextmanager
def saving_on_signals(simulation: SimulationLike, writers: list[Checkpoint]) -> Iterator[None]:
    """Encloses a run, which SIGTERM or SIGUSR1 on any rank then stops and saves."""
    system, received = system_of(simulation.state), []

    def stop(number: int, _frame: object) -> None:
        received.append(number)
        system.engine.request_stop()

    with contextlib.ExitStack() as stack:
        for kind in _SIGNALS if threading.current_thread() is threading.main_thread() else ():
            stack.callback(signal.signal, kind, signal.signal(kind, stop) or signal.SIG_DFL)
        yield
        number = int(system.ranks.most("a run's end", max([0, *received])))
        for writer in writers:
            writer._interrupted = number > 0
            if number > 0 and writer._simulation is simulation:
                writer._act(system.native.step)
                system.device.notice(
                    f"{signal.Signals(number).name} ended the run at step {system.native.step}, "
                    f"which is saved in {writer.path}."
                )
