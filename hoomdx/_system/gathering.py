"""Moves rows between rank 0 and the others in blocks, so that no rank holds them all."""

from __future__ import annotations

import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

from .._base.ranks import Ranks
from .._base.rows import BLOCK, DiskArray, Rows, blocks

_Array = npt.NDArray[Any]


def gather_in_order(
    ranks: Ranks, keys: _Array, local: dict[str, _Array], folder: str | None = None
) -> dict[str, Any]:
    """Joins all ranks' rows on rank 0 in order of key, and empties `local`.

    If rank 0 names a folder, long arrays go to scratch files there. Other ranks get no rows.
    """
    if ranks.num_ranks == 1:
        order = _sorting_order(keys)
        return {name: local.pop(name)[order] for name in list(local)}
    label = f"a gathering of {', '.join(local)}"
    end, total = ranks.combine(
        label,
        (int(keys.max()) + 1 if len(keys) else 0, len(keys)),
        lambda a, b: (max(a[0], b[0]), a[1] + b[1]),
    )
    if total <= BLOCK:
        shares = ranks.combine_on_root(label, [[keys, *local.values()]], operator.add)
        keys, *columns = map(np.concatenate, zip(*shares, strict=True))
        order = _sorting_order(keys if ranks.rank == 0 else keys[:0])
        whole = {name: rows[order] for name, rows in zip(local, columns, strict=True)}
        local.clear()
        return whole

    # Rows first go to the rank whose range of keys holds them, and rank 0 then takes each range.
    width = range_width(end, ranks.num_ranks)
    holders = (keys // width).astype(np.int32)
    order = _sorting_order(ranks.deliver(label, holders, keys) - ranks.rank * np.int64(width))
    joined = {}
    for name in list(local):
        rows = ranks.deliver(label, holders, local.pop(name))
        pieces = ranks.hand_in(label, (rows[part] for part in blocks(order)), -(-end // width))
        joined[name] = _join(pieces, rows, *((total, folder) if ranks.rank == 0 else (0, None)))
    failures = [rows for rows in joined.values() if isinstance(rows, OSError)]
    if failures := ranks.from_root(label, failures):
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
    """Concatenates the pieces, in memory or in a scratch file in `folder`.

    An OSError is returned and not raised, since the other ranks must first finish sending.
    """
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
    """The argsort of distinct keys, in linear time if they are 0 to n - 1."""
    if len(keys) == 0 or keys.max() >= len(keys):
        return np.argsort(keys)
    order = np.empty(len(keys), np.intp)
    order[keys] = np.arange(len(keys))
    return order
