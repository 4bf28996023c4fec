"""Moves per-particle data between ranks and files in blocks, so that no rank holds it all."""

from __future__ import annotations

import math
import os
import tempfile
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
    order = np.argsort(keys)
    keys = keys[order]
    end = max(ranks._share(label, int(keys[-1]) + 1 if len(keys) else 0))
    bounds = np.searchsorted(keys, np.arange(0, end + BLOCK, BLOCK))
    counts = np.array(ranks._share(label, np.diff(bounds)))

    joined: dict[str, Any] = {}
    failure: OSError | None = None
    on_disk = folder is not None and counts.sum() > BLOCK and ranks.rank == 0
    for name, rows in local.items():
        total = counts.sum() if ranks.rank == 0 and not on_disk else 0
        joined[name] = np.empty((total, *rows.shape[1:]), rows.dtype)
    done = 0
    for block, sizes in enumerate(counts.T.tolist()):
        mine = slice(bounds[block], bounds[block + 1])
        places = np.argsort(ranks._gather(keys[mine], sizes))
        for name, rows in local.items():
            piece = ranks._gather(rows[order[mine]], sizes)[places]
            if not on_disk:
                joined[name][done : done + len(piece)] = piece
            elif failure is None:
                try:
                    if block == 0:
                        joined[name] = DiskArray.scratch(str(folder), piece)
                    joined[name].extend(piece)
                except OSError as error:
                    failure = error  # raised once the others have stopped sending
        done += len(places)
    local.clear()
    if (failure := ranks._share(label, failure)[0]) is not None:
        raise failure
    return joined


def _sorting_order(keys: _Array) -> _Array:
    if len(keys) == 0 or keys.max() >= len(keys):
        return np.argsort(keys)
    order = np.empty(len(keys), np.intp)
    order[keys] = np.arange(len(keys))
    return order
