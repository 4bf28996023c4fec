"""Moves per-particle data between ranks and files in blocks, so that no rank holds it all."""

from __future__ import annotations

import contextlib
import math
import mmap
import operator
import os
import tempfile
import threading
import weakref
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

if TYPE_CHECKING:
    from .communicator import Communicator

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
        """An empty one, in a file that has no name."""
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
        A thread hands back the pages that have been read, so that they do not add up."""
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


def gather_in_order(
    ranks: Communicator, keys: _Array, local: dict[str, _Array], folder: str | None = None
) -> dict[str, Any]:
    """Joins all ranks' rows on rank 0 in order of key, and empties `local`.

    If rank 0 names a folder, long arrays go to scratch files there. Other ranks get no rows.
    """
    if ranks.num_ranks == 1:
        order = _sorting_order(keys)
        return {name: local.pop(name)[order] for name in list(local)}
    label = f"a gathering of {', '.join(local)}"
    end, total = ranks._combine(
        label,
        (int(keys.max()) + 1 if len(keys) else 0, len(keys)),
        lambda a, b: (max(a[0], b[0]), a[1] + b[1]),
    )
    if total <= BLOCK:
        shares = ranks._combine_on_root(label, [[keys, *local.values()]], operator.add)
        keys, *columns = map(np.concatenate, zip(*shares, strict=True))
        order = _sorting_order(keys if ranks.rank == 0 else keys[:0])
        whole = {name: rows[order] for name, rows in zip(local, columns, strict=True)}
        local.clear()
        return whole

    # Rows first go to the rank whose range of keys holds them, and rank 0 then takes each range.
    width = range_width(end, ranks.num_ranks)
    holders = (keys // width).astype(np.int32)
    order = _sorting_order(ranks._deliver(label, holders, keys) - ranks.rank * np.int64(width))
    joined = {}
    for name in list(local):
        rows = ranks._deliver(label, holders, local.pop(name))
        pieces = ranks._hand_in(label, (rows[part] for part in blocks(order)), -(-end // width))
        joined[name] = _join(pieces, rows, *((total, folder) if ranks.rank == 0 else (0, None)))
    failures = [rows for rows in joined.values() if isinstance(rows, OSError)]
    if failures := ranks._from_root(label, failures):
        raise failures[0]
    return joined


def range_width(count: int, ranks: int) -> int:
    """How many consecutive rows each rank holds on their way to or from rank 0."""
    return max(BLOCK, -(-count // ranks))


def ranges_of(rank: int, count: int, ranks: int) -> Iterator[slice]:
    """The blocks of the rows that a rank holds."""
    width = range_width(count, ranks)
    end = min(count, (rank + 1) * width)
    return (slice(start, min(end, start + BLOCK)) for start in range(rank * width, end, BLOCK))


def _join(pieces: Iterator[_Array], like: _Array, total: int, folder: str | None) -> Rows | OSError:
    """A failure is returned, so that it can be raised once the other ranks have stopped sending."""
    if folder is None:
        joined, done = np.empty((total, *like.shape[1:]), like.dtype), 0
        for piece in pieces:
            joined[done : done + len(piece)] = piece
            done += len(piece)
        return joined
    try:
        scratch = DiskArray.scratch(folder, like)
        for piece in pieces:
            scratch.extend(piece)
    except OSError as error:
        for _ in pieces:
            pass
        return error
    return scratch


def _sorting_order(keys: _Array) -> _Array:
    if len(keys) == 0 or keys.max() >= len(keys):
        return np.argsort(keys)
    order = np.empty(len(keys), np.intp)
    order[keys] = np.arange(len(keys))
    return order
