"""Keeps logged numbers as the datasets of an HDF5 file, in HOOMD-blue's layout."""

import math
from typing import Any

import numpy as np
import numpy.typing as npt

from .._optional import require
from ._columns import is_numeric, stack

_Array = npt.NDArray[Any]
_BUFFER_BYTES, _CHUNK_BYTES = 1 << 24, 1 << 13
_ARRAY_OVERHEAD = 128  # bytes


class HDF5File:
    """Frames wait in memory, since HDF5 is slow at single rows and fragile between flushes."""

    def __init__(self, path: str, mode: str) -> None:
        h5py = require("h5py", "HDF5Log")
        try:
            self._file = h5py.File(path, mode)
        except OSError as error:
            raise type(error)(f"{path} cannot be opened as an HDF5 log: {error}") from None
        self._shapes: dict[str, tuple[int, ...]] = {}  # of one row
        self._waiting: list[dict[str, _Array]] = []
        self._waiting_bytes = 0

        def adopt(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset):
                if item.maxshape[:1] != (None,):
                    raise ValueError(f"{path} cannot be appended to: {name} has a fixed length.")
                self._shapes[name] = item.shape[1:]

        try:
            if "hoomd-data" not in self._file:
                self._file.create_group("hoomd-data").attrs.update(
                    {"hoomd-schema": [0, 1], "frames": 0}
                )
            self._group = self._file["hoomd-data"]
            if "frames" not in self._group.attrs:
                raise ValueError(f"The group hoomd-data of {path} has no attribute 'frames'.")
            self._frames = int(self._group.attrs["frames"])
            self._group.visititems(adopt)
            self._file.flush()
        except BaseException:
            self._file.close()
            raise

    def append(self, values: dict[tuple[str, ...], Any]) -> None:
        """All values are checked first, so a bad one leaves no half frame."""
        frame: dict[str, _Array] = {}
        for path, value in values.items():
            if value is not None:
                name = "/".join(path)
                self._check_name(name, frame)
                frame[name] = self._checked_row(name, value)
        for name, row in frame.items():
            if name not in self._shapes:
                self._store(name, np.empty((0, *row.shape), row.dtype))
                self._shapes[name] = row.shape
                self._file.flush()
        self._waiting.append(frame)
        self._waiting_bytes += sum(row.nbytes + _ARRAY_OVERHEAD for row in frame.values())
        if self._waiting_bytes > _BUFFER_BYTES:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        for name, shape in self._shapes.items():
            rows = stack([frame.get(name) for frame in self._waiting])
            self._extend(name, rows if rows.shape[1:] == shape else np.full(len(rows), np.nan))
        self._file.flush()  # before the count, which must never run ahead of the data
        self._frames, self._waiting, self._waiting_bytes = self._frames + len(self._waiting), [], 0
        self._group.attrs.modify("frames", self._frames)
        self._file.flush()

    def close(self) -> None:
        try:
            self.flush()
        finally:
            self._file.close()

    def _check_name(self, name: str, frame: dict[str, _Array]) -> None:
        if name in self._shapes and name not in frame:
            return
        if "\0" in name or {"", "."} & {*name.split("/")}:
            raise ValueError(f"The log key {name!r} cannot name an HDF5 dataset.")
        for other in (*self._shapes, *frame):
            if f"{name}/".startswith(f"{other}/") or other.startswith(f"{name}/"):
                raise ValueError(f"The log keys {name!r} and {other!r} clash in an HDF5 file.")

    def _checked_row(self, name: str, value: Any) -> _Array:
        rows = stack([value])
        if not is_numeric(rows):
            raise ValueError(f"{name} is {value!r}, but HDF5Log stores arrays of numbers.")
        row = rows[0, ...]
        if row.shape != self._shapes.get(name, row.shape):
            raise ValueError(
                f"{name} has the shape {row.shape}, but had {self._shapes[name]} in earlier "
                "frames. Write it to a new file."
            )
        return row

    def _extend(self, name: str, rows: _Array) -> None:
        dataset = self._group[name]
        dtype = np.result_type(dataset.dtype, rows.dtype)
        if len(dataset) < self._frames and dtype.kind not in "fc":
            dtype = np.dtype(np.float64)  # for NaN in the frames before the quantity was logged
        if dtype != dataset.dtype:  # a quantity that began as 0 must not lose its fractions
            dataset = self._store(name, dataset[...].astype(dtype))
        dataset.resize(self._frames + len(rows), axis=0)
        if dataset.size:
            dataset[self._frames :] = rows if rows.ndim == dataset.ndim else np.nan

    def _store(self, name: str, rows: _Array) -> Any:
        """Makes a dataset that can grow, in place of any of that name."""
        chunk = [max(length, 1) for length in rows.shape[1:]]
        dataset = self._group.create_dataset(
            None,
            data=rows,
            maxshape=(None, *(length or None for length in rows.shape[1:])),
            chunks=(max(1, _CHUNK_BYTES // (rows.itemsize * math.prod(chunk))), *chunk),
            fillvalue=np.nan if rows.dtype.kind == "f" else None,
        )
        if name in self._group:
            del self._group[name]
        self._group[name] = dataset
        return dataset
