"""Keeps logged numbers as the datasets of an HDF5 file, in HOOMD-blue's layout."""

import contextlib
import errno
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

from ..._base.optional import require
from ..columns import is_numeric, stack
from . import extents as hdf5_extents
from .journal import Journal

_Array = npt.NDArray[Any]
_BUFFER_BYTES, _CHUNK_BYTES = 1 << 24, 1 << 13
_ARRAY_OVERHEAD = 128  # bytes
#: An attribute of the file: two rows of a count of frames and the step of the last of them. They
#: are from before and after the latest flush, since a kill may come before "frames" is raised.
_STEPS = "hoomdx-last-step"
#: How file systems refuse flock. 524 is the kernel's own ENOTSUPP, which Cray's DVS passes on.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524)


class HDF5File:
    """An open log. Frames are buffered, since HDF5 is slow at single rows, and a kill between its
    flushes can corrupt the file."""

    def __init__(self, path: str, mode: str) -> None:
        self._h5py = require("h5py", "HDF5Log")
        self._journal = Journal(path)
        self._shapes: dict[str, tuple[int, ...]] = {}  # of one row
        self._datasets: dict[str, Any] = {}  # kept open, since HDF5 is slow to find them
        self._waiting: list[dict[str, _Array]] = []
        self._waiting_bytes = self._frames = 0
        self._journal.recover()
        is_new = mode == "w" or not os.path.exists(path) or os.path.getsize(path) == 0
        with self._journal.guarding([]) if is_new else contextlib.nullcontext():
            try:
                self._file = self._open(path, mode)
            except OSError as error:
                raise type(error)(f"{path} cannot be opened as an HDF5 log: {error}") from None
            self._file.flush()
        try:
            self._adopt_contents(path)
        except BaseException:
            self._file.close()
            raise

    def _open(self, path: str, mode: str) -> Any:
        existed = os.path.exists(path)
        try:
            return self._h5py.File(path, mode)
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
        # The first attempt may have left an empty file.
        return self._h5py.File(path, mode if existed else "w", locking=False)

    def _adopt_contents(self, path: str) -> None:
        """Finds the datasets, the number of frames and the last step, so as to append to them."""

        def adopt(name: str, item: Any) -> None:
            if isinstance(item, self._h5py.Dataset):
                if item.maxshape[:1] != (None,):
                    raise ValueError(f"{path} cannot be appended to: {name} has a fixed length.")
                self._shapes[name], self._datasets[name] = item.shape[1:], item

        if "hoomd-data" not in self._file:
            with self._change():
                group = self._file.create_group("hoomd-data")
                group.attrs.update({"hoomd-schema": [0, 1], "frames": 0})
        self._group = self._file["hoomd-data"]
        if "frames" not in self._group.attrs:
            raise ValueError(f"The group hoomd-data of {path} has no attribute 'frames'.")
        self._frames = int(self._group.attrs["frames"])
        self._group.visititems(adopt)
        self._stored_step = self._step = self._find_last_step()
        self._has_steps = _STEPS in self._file.attrs

    def _find_last_step(self) -> int | None:
        """The step of the last frame, or None if it is unknown or there are no frames.

        Files of HOOMD-blue and of release 0.1 have it only if the time step was logged.
        """
        recorded = dict(np.reshape(self._file.attrs.get(_STEPS, []), (-1, 2)).tolist())
        if self._frames == 0 or self._frames in recorded:
            return recorded[self._frames] if self._frames else None
        for name in sorted(self._shapes, key=lambda name: name != "Simulation/timestep"):
            if name.split("/")[-1] == "timestep" and self._shapes[name] == ():
                last = self._datasets[name][self._frames - 1 : self._frames]
                if len(last) and np.isfinite(last[0]):
                    return int(last[0])
        return None

    @property
    def last_step(self) -> int:
        """The step of the last frame, or -1 if it is unknown or there are no frames."""
        return -1 if self._step is None else self._step

    @property
    def steps_are_unknown(self) -> bool:
        return self._step is None and self._frames > 0

    def append(self, step: int, values: dict[tuple[str, ...], Any]) -> None:
        """All values are checked first, so a bad one leaves no half frame."""
        frame: dict[str, _Array] = {}
        for path, value in values.items():
            if value is not None:
                name = "/".join(path)
                self._check_name(name, frame)
                frame[name] = self._checked_row(name, value)
        if new := {name: row for name, row in frame.items() if name not in self._shapes}:
            with self._change():
                for name, row in new.items():
                    self._store(name, np.empty((0, *row.shape), row.dtype))
                    self._shapes[name] = row.shape
        self._waiting.append(frame)
        self._step = step
        self._waiting_bytes += sum(row.nbytes + _ARRAY_OVERHEAD for row in frame.values())
        if self._waiting_bytes > _BUFFER_BYTES:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        frames = self._frames + len(self._waiting)
        after = frames, self._step
        before = after if self._stored_step is None else (self._frames, self._stored_step)
        columns = {name: self._make_room(name) for name in self._shapes}
        # The data come before the count, which must never run ahead of them.
        with self._change(only_appends=self._has_steps):
            for name, rows in columns.items():
                self._extend(self._datasets[name], rows)
            self._file.attrs.modify(_STEPS, np.array([before, after], np.uint64))
        self._frames, self._waiting, self._waiting_bytes = frames, [], 0
        self._stored_step, self._has_steps = self._step, True
        self._group.attrs.modify("frames", self._frames)
        self._file.flush()

    def close(self) -> None:
        try:
            self.flush()
        finally:
            self._file.close()

    @contextlib.contextmanager
    def _change(self, only_appends: bool = False) -> Iterator[None]:
        """Encloses a change to the file, which the journal can undo if the job is killed.

        HDF5 rewrites its tables in place and in no safe order, so a kill could else ruin the file.
        """
        names = (f"hoomd-data/{name}" for name in self._datasets)
        extents = hdf5_extents.touched_by_appending(self._file, names) if only_appends else None
        with self._journal.guarding(extents or hdf5_extents.all_but_data(self._file)):
            yield
            self._file.flush()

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

    def _make_room(self, name: str) -> _Array:
        """Readies a dataset for its waiting rows, and returns them."""
        rows = stack([frame.get(name) for frame in self._waiting])
        rows = rows if rows.shape[1:] == self._shapes[name] else np.full(len(rows), np.nan)
        dataset = self._datasets[name]
        dtype, length = np.result_type(dataset.dtype, rows.dtype), len(dataset)
        if length > self._frames:  # a killed job wrote these rows, but never counted them
            with self._change():
                dataset.resize(self._frames, axis=0)
        if length < self._frames and dtype.kind not in "fc":
            dtype = np.dtype(np.float64)  # for NaN in the frames before the quantity was logged
        if dtype != dataset.dtype:  # a quantity that began as 0 must not lose its fractions
            # The old dataset is still open, so HDF5 cannot reuse its space during the change.
            with self._change():
                self._store(name, dataset[...].astype(dtype))
        return rows

    def _extend(self, dataset: Any, rows: _Array) -> None:
        dataset.resize(self._frames + len(rows), axis=0)
        if dataset.size:
            dataset[self._frames :] = rows if rows.ndim == dataset.ndim else np.nan

    def _store(self, name: str, rows: _Array) -> None:
        """Makes a dataset that can grow, in place of any of that name."""
        chunk = [max(length, 1) for length in rows.shape[1:]]
        dataset = self._group.create_dataset(
            None,
            data=rows,
            maxshape=(None, *(length or None for length in rows.shape[1:])),
            chunks=(max(1, _CHUNK_BYTES // (rows.itemsize * math.prod(chunk))), *chunk),
            fillvalue=np.nan if rows.dtype.kind == "f" else None,
        )
        if name in self._datasets:
            del self._group[name]
        self._group[name] = self._datasets[name] = dataset
