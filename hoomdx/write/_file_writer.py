"""What writers share that keep a file open on rank 0."""

from __future__ import annotations

import time
import weakref
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _convert, communicator
from .._component import Parameter
from ..error import DataAccessError
from ..filter import All, ParticleFilter
from ..operation import Writer

if TYPE_CHECKING:
    from ..state import State

EVERYTHING = All()
_FLUSH_PERIOD = 10.0  # seconds of work that a killed job may lose

_open_writers: weakref.WeakValueDictionary[int, FileWriter] = weakref.WeakValueDictionary()


def _close_all() -> None:
    for writer in list(_open_writers.values()):
        writer._close()


communicator._exit_hooks.append(_close_all)


class FileWriter(Writer):
    """Frames reach the disk at the end of each run, also one that raises, and every ten seconds."""

    filename = Parameter(_convert.path, frozen=True)

    _root_only = ("filename", "logger")
    _transient = (*Writer._transient, "_file", "_tags", "_flushed")
    _file: Any = None

    def flush(self) -> None:
        """Puts all frames on the disk."""
        if not self._attached:
            raise DataAccessError("flush")
        self._end_run()

    def _open_file(self) -> Any:
        """Called on rank 0. The result has flush and close."""
        raise NotImplementedError

    def _open(self, state: State) -> None:
        def open_file() -> None:
            self._file = self._open_file()

        state._ranks._on_root(f"the opening of a {type(self).__name__} file", open_file)
        self._flushed = time.monotonic()
        _open_writers[id(self)] = self

    def _choose(self, state: State, filter: ParticleFilter) -> None:
        self._tags: Any = slice(None)
        if filter != EVERYTHING:
            self._tags = np.flatnonzero(state._by_tag({"chosen": filter._select(state)})["chosen"])

    def _flush_now_and_then(self) -> None:
        if time.monotonic() - self._flushed > _FLUSH_PERIOD:
            self._end_run()

    def _end_run(self) -> None:
        if self._file is not None:
            self._file.flush()
            self._flushed = time.monotonic()

    def _close(self) -> None:
        _open_writers.pop(id(self), None)
        file, self._file = self._file, None
        if file is not None:
            file.close()
