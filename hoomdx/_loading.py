"""Shares out a snapshot among the ranks. Its arrays may still be on the disk."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from . import _schema, _topology
from ._streams import BLOCK, Rows, blocks, is_uniform
from ._validate import validate
from .box import Box
from .communicator import Communicator
from .snapshot import Snapshot

_Array = npt.NDArray[Any]
_LABEL = "a new state"


class Outline(NamedTuple):
    """What every rank needs to know of the whole system."""

    box: Box
    particles: int
    types: dict[str, list[str]]
    type_counts: _Array
    arrays: list[str]  # those that differ from their defaults
    groups: dict[str, int]


class Share(NamedTuple):
    """One rank's part of it."""

    arrays: dict[str, _Array]
    records: _Array


def inspect(ranks: Communicator, snapshot: Snapshot) -> Outline:
    if not isinstance(snapshot, Snapshot):
        raise TypeError(
            f"Expected a hoomdx.Snapshot, not a {type(snapshot).__name__}. "
            "Snapshot.from_gsd_frame converts a GSD frame."
        )
    return ranks._on_root(_LABEL, lambda: _outline(snapshot, ranks.num_ranks))


def _outline(snapshot: Snapshot, ranks: int) -> Outline:
    validate(snapshot, ranks)
    particles = snapshot.particles
    arrays = [
        name
        for name in _schema.STORED
        if not is_uniform(particles._rows_of(name), _schema.PARTICLES[name].default)
    ]
    type_counts = np.zeros(len(particles.types), np.int64)
    for block in blocks(particles._rows_of("typeid")):
        type_counts += np.bincount(block, minlength=len(type_counts))
    return Outline(
        Box.from_box(snapshot.configuration.box),
        particles.N,
        {name: list(getattr(snapshot, name).types) for name in _schema.TYPED_SECTIONS},
        type_counts,
        arrays,
        {name: getattr(snapshot, name).N for name in _topology.SECTIONS},
    )


def share_out(
    ranks: Communicator,
    snapshot: Snapshot,
    outline: Outline,
    owners_of: Callable[[_Array], _Array],
    extra: dict[str, Rows],
) -> Share:
    """`extra` is rank 0's further arrays in order of tag, which go with their particles."""
    sources = dict(extra)
    if ranks.rank == 0:
        sources |= {name: snapshot.particles._rows_of(name) for name in outline.arrays}
    if ranks.num_ranks == 1:
        arrays = {name: rows[:] for name, rows in sources.items()}
        arrays["tag"] = np.arange(outline.particles, dtype=np.uint32)
    else:
        arrays = _deal(ranks, snapshot, outline.particles, owners_of, sources)
    for name in {"position", "velocity", "image"} & arrays.keys() if outline.box.is2D else ():
        arrays[name] = arrays[name].copy()
        arrays[name][:, 2] = 0
    return Share(arrays, _topology.share_out(ranks, snapshot, outline.groups, arrays["tag"]))


def _deal(
    ranks: Communicator,
    snapshot: Snapshot,
    count: int,
    owners_of: Callable[[_Array], _Array],
    sources: dict[str, Rows],
) -> dict[str, _Array]:
    def nothing() -> dict[str, _Array]:
        return {name: rows[:0] for name, rows in sources.items()} | {"tag": np.empty(0, np.uint32)}

    block = ranks._on_root(_LABEL, nothing)
    pieces = {name: [rows] for name, rows in block.items()}

    def read(start: int) -> list[int]:
        span = slice(start, start + BLOCK)
        owners = owners_of(snapshot.particles._rows_of("position")[span])
        order = np.argsort(owners, kind="stable")
        block.update({name: rows[span][order] for name, rows in sources.items()})
        block["tag"] = (start + order).astype(np.uint32)
        return np.bincount(owners, minlength=ranks.num_ranks).tolist()

    for start in range(0, count, BLOCK):
        counts = ranks._on_root(_LABEL, functools.partial(read, start))
        for name, received in pieces.items():
            received.append(ranks._scatter(block[name], counts))
    return {name: np.concatenate(pieces.pop(name)) for name in list(pieces)}
