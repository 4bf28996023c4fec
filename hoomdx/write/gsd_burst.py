"""The last few frames, written only when asked for."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Any

from .. import _convert
from .._component import Parameter
from ..filter import ParticleFilter
from ..logging import Logger
from ._file_writer import EVERYTHING
from ._gsd_file import Frame
from .gsd import GSD

if TYPE_CHECKING:
    from ..simulation import Simulation
    from ..state import State


class Burst(GSD):
    """Keeps frames in rank 0's memory until ``dump``. Other arguments are as for GSD.

    Args:
        max_burst_size: How many of the latest frames to keep; -1 for all.
        write_at_start: Give an empty file the first state as its frame 0.
        clear_whole_buffer_after_dump: Or else keep the frames after the last one dumped.
    """

    max_burst_size = Parameter(_convert.integer(-1))
    write_at_start = Parameter(_convert.boolean, frozen=True)
    clear_whole_buffer_after_dump = Parameter(_convert.boolean)

    _transient = (*GSD._transient, "_frames")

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

    def dump(self, start: int = 0, end: int = -1) -> None:
        """Writes the kept frames from ``start`` up to but not including ``end``. Collective."""
        self._require_run("dump")
        state = self._current_state()
        start = _convert.checked("start", _convert.integer(0, len(self)), start)
        end = _convert.checked(
            "end", _convert.integer(start, len(self)), len(self) if end == -1 else end
        )

        def write() -> None:
            for frame in self._frames[start:end]:
                self._file.append(frame, self._dynamic_chunks() | self._file.differences(frame))
            self._end_run()

        state._ranks._on_root(f"Burst.dump({start}, {end})", write)
        del self._frames[: None if self.clear_whole_buffer_after_dump else end]

    def __len__(self) -> int:
        """The number of frames kept."""
        return len(vars(self).get("_frames", ()))

    def __bool__(self) -> bool:
        return True

    def _open(self, state: State) -> None:
        super()._open(state)
        self._frames: list[Frame] = []

    def _ready(self, simulation: Simulation) -> None:
        state = simulation.state
        if self.write_at_start and state._ranks._on_root("Burst", lambda: self._file.empty):
            self._append(state)

    def _act(self, timestep: int) -> None:
        frame = self._capture(self._current_state(), None)
        self._frames.append(frame._replace(logged=copy.deepcopy(frame.logged)))
        if self.max_burst_size >= 0:
            del self._frames[: max(len(self) - self.max_burst_size, 0)]
