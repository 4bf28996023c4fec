"""Shares out a snapshot among the ranks. Its arrays may still be on the disk."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from .._base import schema, snapshots
from .._base.ranks import Ranks
from .._base.rows import Rows, blocks, is_uniform
from ..box import Box
from ..snapshot import Snapshot
from . import bonded
from .gathering import ranges_of
from .outline import Outline
from .validation import validate

_Array = npt.NDArray[Any]
_LABEL = "a new state"


class Share(NamedTuple):
    """One rank's particle arrays, and the records of those particles' bonded groups."""

    arrays: dict[str, _Array]
    records: _Array


def inspect(ranks: Ranks, snapshot: Snapshot) -> Outline:
    """Validates rank 0's snapshot, and gives all ranks its outline. Collective."""
    if not isinstance(snapshot, Snapshot):
        raise TypeError(
            f"Expected a hoomdx.Snapshot, not a {type(snapshot).__name__}. "
            "Snapshot.from_gsd_frame converts a GSD frame."
        )
    return ranks.on_root(_LABEL, lambda: _outline(snapshot, ranks.num_ranks))


def _outline(snapshot: Snapshot, ranks: int) -> Outline:
    validate(snapshot, ranks)
    particles = snapshot.particles
    arrays = [
        name
        for name in schema.STORED
        if not is_uniform(snapshots.rows_of(particles, name), schema.PARTICLES[name].default)
    ]
    type_counts = np.zeros(len(particles.types), np.int64)
    for block in blocks(snapshots.rows_of(particles, "typeid")):
        type_counts += np.bincount(block, minlength=len(type_counts))
    return Outline(
        Box.from_box(snapshot.configuration.box),
        particles.N,
        {name: list(getattr(snapshot, name).types) for name in schema.TYPED_SECTIONS},
        type_counts,
        arrays,
        {name: getattr(snapshot, name).N for name in bonded.SECTIONS},
    )


def share_out(
    ranks: Ranks,
    snapshot: Snapshot,
    outline: Outline,
    owners_of: Callable[[_Array], _Array],
    extra: dict[str, Rows],
) -> Share:
    """Sends each particle of rank 0's snapshot to the rank that `owners_of` its position names.

    `extra` holds further arrays on rank 0, in order of tag, whose rows go with their particles.
    """
    sources = dict(extra)
    if ranks.rank == 0:
        sources |= {name: snapshots.rows_of(snapshot.particles, name) for name in outline.arrays}
    if ranks.num_ranks == 1:
        arrays = {name: rows[:] for name, rows in sources.items()}
        arrays["tag"] = np.arange(outline.particles, dtype=np.uint32)
    else:
        arrays = _deal(ranks, snapshot, outline.particles, owners_of, sources)
    for name in {"position", "velocity", "image"} & arrays.keys() if outline.box.is2D else ():
        arrays[name] = arrays[name].copy()
        arrays[name][:, 2] = 0
    return Share(arrays, bonded.share_out(ranks, snapshot, outline.groups, arrays["tag"]))


def _deal(
    ranks: Ranks,
    snapshot: Snapshot,
    count: int,
    owners_of: Callable[[_Array], _Array],
    sources: dict[str, Rows],
) -> dict[str, _Array]:
    """Rank 0 hands out ranges of tags, and each rank sends its range on to the owners."""

    def read(rank: int) -> Iterator[dict[str, _Array]]:
        for span in (slice(0, 0), *ranges_of(rank, count, ranks.num_ranks)):
            block = {name: rows[span] for name, rows in sources.items()}
            block["tag"] = np.arange(span.start, span.stop, dtype=np.uint32)
            yield {"position": snapshots.rows_of(snapshot.particles, "position")[span]} | block

    names = ranks.from_root(_LABEL, [*sources, "tag"])
    pieces = ranks.hand_out(_LABEL, read)
    owners = np.concatenate([owners_of(piece["position"]) for piece in pieces])
    arrays = {
        name: ranks.deliver(_LABEL, owners, np.concatenate([piece.pop(name) for piece in pieces]))
        for name in names
    }
    order = np.argsort(arrays["tag"])
    return {name: arrays.pop(name)[order] for name in names}
