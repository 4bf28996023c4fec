"""What the writers of files share: opening on rank 0, flushing, and closing at exit."""

from __future__ import annotations

import contextlib
import os
import time
import weakref
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Generic, Protocol, TypeVar

from .._base import converters
from .._base.ranks import exit_hooks
from .._component import Parameter
from ..filter import All
from ..operation import Writer
from ._resuming import ResumingWriter

if TYPE_CHECKING:
    from .._system.system import System

EVERYTHING = All()
FLUSH_PERIOD = 10.0  # seconds of work that a killed job may lose


class _File(Protocol):
    @property
    def last_step(self) -> int: ...
    def flush(self) -> None: ...
    def close(self) -> None: ...


_F = TypeVar("_F", bound=_File)
_T = TypeVar("_T")
_open_writers: weakref.WeakValueDictionary[int, Writer] = weakref.WeakValueDictionary()


def _close_all() -> None:
    with contextlib.ExitStack() as stack:  # all are closed, even if one raises
        for writer in list(_open_writers.values()):
            stack.callback(writer._close)


exit_hooks.append(_close_all)


class FileWriter(ResumingWriter, Generic[_F]):
    """A writer whose file is open on rank 0 for as long as it belongs to a simulation."""

    filename = Parameter(converters.path, frozen=True)

    _root_only = ("filename", "logger")
    _transient: tuple[str, ...] = (*ResumingWriter._transient, "_file", "_folder", "_flushed")
    _file: _F | None = None

    def __init__(self, trigger: Any, filename: Any) -> None:
        super().__init__(trigger)
        self.filename = filename

    def flush(self) -> None:
        """Puts all frames on the disk."""
        self._end_run()

    def _scratch_folder(self) -> str | None:
        """The folder in which a frame waits while it is gathered, or None to keep it in memory.

        It is the output's own folder, since /tmp is often in memory itself.
        """
        return self._folder

    def _flush_period(self) -> float:
        return FLUSH_PERIOD

    def _open_file(self) -> _F:
        raise NotImplementedError

    def _last_step_written(self) -> int:
        assert self._file is not None
        return self._file.last_step

    def _open(self, system: System) -> None:
        def open_file() -> None:
            self._file = self._open_file()

        system.ranks.on_root(f"the opening of a file by {type(self).__name__}", open_file)
        self._folder = os.path.dirname(os.path.realpath(self.filename))
        self._flushed = time.monotonic()
        _open_writers[id(self)] = self

    def _with_file(self, system: System, work: Callable[[_F], _T]) -> _T:
        """Does work on rank 0, and gives all ranks its result or its exception."""

        def on_root() -> _T:
            assert self._file is not None
            result = work(self._file)
            if time.monotonic() - self._flushed > self._flush_period():
                self._end_run()
            return result

        return system.ranks.on_root(f"output by {type(self).__name__}", on_root)

    def _end_run(self) -> None:
        if self._file is not None:
            self._file.flush()
            self._flushed = time.monotonic()

    def _close(self) -> None:
        _open_writers.pop(id(self), None)
        file, self._file = self._file, None
        if file is not None:
            file.close()
