"""The progress bar of a long run. It is for people, so it never goes into a log file."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from .._base.terminal import visible_bars

if TYPE_CHECKING:
    from ..device import Device

_DELAY = 1.0  # seconds before a run counts as long
_LAUNCHERS = ("mpirun", "mpiexec", "orterun", "prterun")


class Progress:
    """Shows a bar once a run has lasted `_DELAY` seconds. `done` returns the steps made so far."""

    def __init__(self, device: Device, steps: int, done: Callable[[], int]) -> None:
        self._done = done
        self._device, self._steps, self._started = device, steps, time.monotonic()
        self._bar: Any = None
        self._decided = False

    def show(self) -> None:
        done = self._done()
        if not self._decided and time.monotonic() - self._started > _DELAY:
            self._decided = True
            self._bar = self._open(done)
            if self._bar is not None:
                visible_bars.append(self._bar)
        if self._bar is not None:
            self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.update(self._done() - self._bar.n)
            visible_bars.remove(self._bar)
            self._bar.close()

    def _open(self, done: int) -> Any:
        ranks = self._device.communicator
        if self._device.notice_level < 2 or ranks.rank != 0 or ranks.partition != 0:
            return None
        stream = _watched_stream()
        if stream is None:
            return None
        from tqdm import tqdm

        # A launcher's pseudo-terminal reports no size.
        size = {"ncols": 80, "nrows": 24} if _columns(stream) == 0 else {"dynamic_ncols": True}
        return tqdm(total=self._steps, initial=done, unit="step", file=stream, leave=False, **size)


def _columns(stream: Any) -> int:
    try:
        return os.get_terminal_size(stream.fileno()).columns
    except (OSError, ValueError, AttributeError):
        return 0


def _watched_stream() -> Any:
    """The stream that a person is looking at, if any."""
    if type(sys.stdout).__module__.startswith("ipykernel"):
        return sys.stdout
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        # Open MPI gives a rank a pseudo-terminal, even when its own output goes to a file.
        return sys.stdout if sys.stdout.isatty() and _launcher_has_terminal() else None
    return sys.stderr if sys.stderr is not None and sys.stderr.isatty() else None


def _launcher_has_terminal() -> bool:
    """Whether the mpirun among this process's ancestors writes to a terminal."""
    process = os.getppid()
    with contextlib.suppress(OSError):
        while process > 1:
            with open(f"/proc/{process}/stat", encoding="utf-8", errors="replace") as file:
                name, _, rest = file.read().partition("(")[2].rpartition(")")
            if name.startswith(_LAUNCHERS):
                return os.readlink(f"/proc/{process}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
            process = int(rest.split()[1])
    return False
