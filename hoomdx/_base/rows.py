"""Arrays of rows that may lie on the disk, and are worked through in blocks."""

from __future__ import annotations

import contextlib
import math
import mmap
import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

_Array = npt.NDArray[Any]

#: Rows in one block.
BLOCK = 1 << 15


class DiskArray:
    """Rows in a file, which are read only when they are indexed. Takes over the descriptor."""

    def __init__(self, descriptor: int, offset: int, shape: tuple[int, ...], dtype: Any) -> None:
        self._descriptor, self._offset, self._stored = descriptor, offset, np.dtype(dtype)
        self.shape, self.dtype = shape, np.dtype(dtype)
        weakref.finalize(self, os.close, descriptor)

    @classmethod
    def scratch(cls, folder: str, like: _Array) -> DiskArray:
        """An empty array for rows of the type and shape of `like`'s, in a file that has no name."""
        with tempfile.TemporaryFile(dir=folder) as file:
            return cls(os.dup(file.fileno()), 0, (0, *like.shape[1:]), like.dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> _Array:
        start, stop, _ = rows.indices(len(self))
        block = np.empty((stop - start, *self.shape[1:]), self._stored)
        place = self._offset + start * self._stored.itemsize * math.prod(self.shape[1:])
        with open(self._descriptor, "rb", closefd=False) as file:
            file.seek(place)
            if file.readinto(block.reshape(-1).view(np.uint8).data) != block.nbytes:
                raise OSError("A file ends in the middle of an array.")
        with np.errstate(invalid="ignore"):
            return block.astype(self.dtype, copy=False)

    @contextlib.contextmanager
    def mapped(self) -> Iterator[_Array]:
        """All rows as one array, for a reader that goes through it once and releases the GIL.
        A thread keeps dropping the pages that have been read, which bounds the resident memory.
        """
        try:
            pages = mmap.mmap(self._descriptor, 0, prot=mmap.PROT_READ)
        except OSError:  # a file system that cannot map files
            yield self[:]
            return
        done = threading.Event()

        def release() -> None:
            while not done.wait(0.001):
                pages.madvise(mmap.MADV_DONTNEED)

        (thread := threading.Thread(target=release)).start()
        try:
            yield np.ndarray(self.shape, self._stored, pages, self._offset)
        finally:
            done.set()
            thread.join()
            pages.madvise(mmap.MADV_DONTNEED)

    def extend(self, block: _Array) -> None:
        with open(self._descriptor, "ab", closefd=False) as file:
            file.write(block.tobytes())
        self.shape = (len(self) + len(block), *self.shape[1:])


Rows = _Array | DiskArray


def blocks(rows: Rows) -> Iterator[_Array]:
    return (rows[start : start + BLOCK] for start in range(0, len(rows), BLOCK))


def is_uniform(rows: Rows, value: Any) -> bool:
    return all((block == value).all() for block in blocks(rows))
