"""Logged quantities in an HDF5 file."""

from __future__ import annotations

import os
from typing import Any

from .._base import converters
from .._base.optional import require
from .._component import Parameter
from .._formats.hdf5.file import HDF5File
from .._formats.lock import has_flock
from ..logging import Logger, LoggerCategories
from ._base import FileWriter

_NOT_NUMBERS = LoggerCategories.any(["string", "strings", "object"])


def _number_logger(value: Any) -> Logger:
    logger = converters.instance(Logger)(value)
    if logger.categories & _NOT_NUMBERS:
        raise ValueError(
            "its categories must leave out 'string', 'strings' and 'object', as "
            "Logger(categories=HDF5Log.accepted_categories) does."
        )
    return logger


class HDF5Log(FileWriter[HDF5File]):
    """Writes logged numbers to an HDF5 file, from rank 0. Needs h5py.

    Each quantity is a dataset under the group "hoomd-data", with a row for each frame. The group's
    attribute "frames" counts them. A number that a frame lacks is NaN. A job that resumes from a
    checkpoint passes over the steps that the file holds already.

    Args:
        trigger: When to write.
        filename: The file.
        logger: The quantities. Its categories must be among ``accepted_categories``.
        mode: "a" appends, "r+" appends to a file that must exist, "w" overwrites, and "x" and
            "w-" refuse a file that exists.
    """

    accepted_categories = LoggerCategories.ALL & ~_NOT_NUMBERS

    logger = Parameter(_number_logger)
    mode = Parameter(converters.one_of("a", "r+", "w", "x", "w-"), frozen=True)

    def __init__(self, trigger: Any, filename: Any, logger: Logger, mode: str = "a") -> None:
        require("h5py", "HDF5Log")  # now, and not after the system has been set up
        super().__init__(trigger, filename)
        self.logger, self.mode = logger, mode

    def _open_file(self) -> HDF5File:
        # HDF5 empties a file before it finds that it is locked.
        unlocked = os.environ.get("HDF5_USE_FILE_LOCKING") in ("FALSE", "0")
        if self.mode == "w" and not unlocked and os.path.isfile(self.filename):
            with open(self.filename, "r+b") as file:
                if has_flock(file.fileno()):
                    raise BlockingIOError(f"Another writer or reader has {self.filename} open.")
        return HDF5File(self.filename, self.mode)

    def _act(self, timestep: int) -> None:
        values = {path: value for path, (value, _) in self.logger._read().items()}

        def write(file: HDF5File) -> None:
            if not self._repeats(timestep, self.filename):
                file.append(timestep, values)

        self._with_file(self._current_system(), write)

    def _last_step_written(self) -> int:
        assert self._file is not None and self._attached
        if self._file.steps_are_unknown:
            self._linked.system.device.notice(
                f"{self.filename} does not record the steps of its frames, so some may be repeated."
            )
        return super()._last_step_written()
