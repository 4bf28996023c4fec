"""Logged numbers in an HDF5 file."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _convert, _optional
from .._component import Parameter
from ..logging import Logger, LoggerCategories
from ._file_writer import FileWriter

_TEXT = LoggerCategories.any(["string", "strings", "object"])


def _numeric_logger(value: Any) -> Logger:
    logger = _convert.instance(Logger)(value)
    if logger.categories & _TEXT:
        raise ValueError(
            "it must leave out 'string', 'strings' and 'object'. Use HDF5Log.accepted_categories."
        )
    return logger


class HDF5Log(FileWriter):
    """Appends each quantity to a dataset under the group ``hoomd-data``, whose attribute ``frames``
    counts the rows. Needs h5py.

    Args:
        trigger: When to write.
        filename: The file.
        logger: The quantities. Their names and shapes must stay those of the first frame.
        mode: "a" or "r+" appends, "w" overwrites, and "x" or "w-" refuses a file that exists.
    """

    accepted_categories = LoggerCategories.ALL & ~_TEXT

    logger = Parameter(_numeric_logger, frozen=True)
    mode = Parameter(_convert.one_of("a", "r+", "w", "x", "w-"), frozen=True)

    def __init__(self, trigger: Any, filename: Any, logger: Logger, mode: str = "a") -> None:
        super().__init__(trigger)
        self.filename, self.logger, self.mode = filename, logger, mode

    def _open_file(self) -> Any:
        # Without a lock, so that the file can be read between runs.
        return _optional.require("h5py", "HDF5Log").File(self.filename, self.mode, locking=False)

    def _act(self, timestep: int) -> None:
        logged = self.logger._read()
        self._current_state()._ranks._on_root("an HDF5 frame", lambda: self._append(logged))

    def _append(self, logged: dict[tuple[str, ...], tuple[Any, Any]]) -> None:
        group = self._file.require_group("hoomd-data")
        frames, rows = int(group.attrs.get("frames", 0)), {}
        for path, (value, _) in logged.items():
            # A slash or a dot would be read as a path.
            key = "/".join("%2E" if part == "." else part.replace("/", "%2F") for part in path)
            if value is None:
                continue
            row = rows[key] = np.asarray(value)
            if row.dtype.kind not in "biuf":
                raise ValueError(f"{key} is {value!r}, but HDF5Log stores numbers.")
            if frames and (key not in group or group[key].shape[1:] != row.shape):
                raise RuntimeError(
                    f"{key} is new or has changed shape since frame 0 of {self.filename}."
                )
        if frames and self._count_datasets(group) != len(rows):
            raise RuntimeError(f"{self.filename} has quantities that are no longer logged.")
        for key, row in rows.items():
            if key in group and not np.array_equal(
                row, _cast(row, group[key].dtype), equal_nan=True
            ):
                old = group.pop(key)[:]  # it began with whole numbers
                group.create_dataset(key, data=old.astype(float), maxshape=(None, *row.shape))
            if key not in group:
                kind = float if row.dtype.kind == "f" else row.dtype
                group.create_dataset(key, (0, *row.shape), kind, maxshape=(None, *row.shape))
            group[key].resize(frames + 1, axis=0)
            group[key][frames] = row
        group.attrs["frames"] = frames + 1
        self._flush_now_and_then()

    @staticmethod
    def _count_datasets(group: Any) -> int:
        return sum(
            HDF5Log._count_datasets(item) if hasattr(item, "values") else 1
            for item in group.values()
        )


def _cast(row: Any, dtype: Any) -> Any:
    with np.errstate(invalid="ignore"):
        return row.astype(dtype)
