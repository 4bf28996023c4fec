"""GSD frames that wait in memory until they turn out to be of interest."""

from __future__ import annotations

import collections
import math
from typing import TYPE_CHECKING, Any, NamedTuple

from .._base import converters
from .._component import Parameter
from .._formats.gsd.writer import Frame, GSDFile
from ..error import _also_runtime_error
from ..filter import ParticleFilter
from ..logging import Logger
from ._base import EVERYTHING
from .gsd import GSD

if TYPE_CHECKING:
    from .._system.system import System


class _Held(NamedTuple):
    step: int
    frame: Frame | None  # None except on rank 0; the others only count the frames
    dynamic: set[str]
    # Whether `dynamic` includes the differences from frame 0, which may not have existed yet.
    compared: bool


class Burst(GSD):
    """Holds the latest frames in rank 0's memory, and writes them to a GSD file on ``dump``.

    ``len(burst)`` is the number of frames held. Those that are never dumped are never written.
    Other arguments are as for GSD.

    Args:
        max_burst_size: The most frames to hold, or -1 for no limit. The oldest ones make room.
        write_at_start: Give an empty file the state at the start of the first run as frame 0.
            Until the file has a frame 0, the frames held are whole ones, and take more memory.
        clear_whole_buffer_after_dump: If False, ``dump`` keeps the frames from its ``end`` on.
    """

    max_burst_size = Parameter(converters.integer(-1))
    write_at_start = Parameter(converters.boolean, frozen=True)
    clear_whole_buffer_after_dump = Parameter(converters.boolean)

    _transient = (*GSD._transient, "_held")
    _held: collections.deque[_Held]

    def __init__(
        self,
        trigger: Any,
        filename: Any,
        filter: ParticleFilter = EVERYTHING,
        mode: str = "ab",
        dynamic: list[str] | None = None,
        logger: Logger | None = None,
        max_burst_size: int = -1,
        write_at_start: bool = False,
        clear_whole_buffer_after_dump: bool = True,
        precision: str = "single",
    ) -> None:
        super().__init__(trigger, filename, filter, mode, False, dynamic, logger, precision)
        self.max_burst_size, self.write_at_start = max_burst_size, write_at_start
        self.clear_whole_buffer_after_dump = clear_whole_buffer_after_dump

    @_also_runtime_error()
    def dump(self, start: int = 0, end: int = -1) -> None:
        """Writes the frames held from ``start`` up to but not including ``end``. Collective.

        The oldest frame is number 0. A negative ``end`` includes the newest.
        """
        self._require_run("dump")
        system = self._current_system()
        end = converters.checked("end", converters.integer(-math.inf, len(self)), end)
        end = len(self) if end < 0 else end
        start = converters.checked("start", converters.integer(0, end), start)
        held = list(self._held)
        # First, so that a dump which fails halfway cannot write a frame twice later.
        for _ in range(len(self) if self.clear_whole_buffer_after_dump else end):
            self._held.popleft()

        def write(file: GSDFile) -> None:
            for step, frame, dynamic, compared in held[start:end]:
                if frame is not None and not self._repeats(step, self.filename):
                    file.append(frame, dynamic if compared else dynamic | file.differences(frame))
            file.flush()

        self._with_file(system, write)

    def __len__(self) -> int:
        return len(getattr(self, "_held", ()))

    def _scratch_folder(self) -> None:
        return None

    def _open(self, system: System) -> None:
        super()._open(system)
        self._held = collections.deque()

    def _configure(self, system: System) -> None:
        super()._configure(system)
        self._drop_oldest()

    def _join(self) -> None:
        if not self.write_at_start:
            return
        system = self._current_system()
        if self._with_file(system, lambda file: file.is_empty):
            self._capture(system, super()._take)

    def _act(self, timestep: int) -> None:
        super()._act(timestep)
        if self._file is None:
            self._held.append(_Held(timestep, None, set(), False))
        self._drop_oldest()

    def _take(self, file: GSDFile, frame: Frame, dynamic: set[str]) -> None:
        self._held.append(_Held(frame.step, frame, dynamic, compared=not file.is_empty))

    def _rewind(self, timestep: int) -> None:
        super()._rewind(timestep)
        self._held = collections.deque(held for held in self._held if held.step <= timestep)

    def _drop_oldest(self) -> None:
        while 0 <= self.max_burst_size < len(self._held):
            self._held.popleft()
