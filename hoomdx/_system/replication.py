"""Repeats a state along its edges. No rank handles much more than its share of the result."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from .._base import geometry, snapshots
from .._base.rows import BLOCK
from . import bonded, histories
from .loading import Share
from .outline import Outline
from .validation import check_size

if TYPE_CHECKING:
    from .._base.ranks import Ranks
    from .system import System

_Array = npt.NDArray[Any]


def replicate(
    system: System, nx: int, ny: int, nz: int, contacts: dict[str, _Array]
) -> tuple[Outline, Share]:
    """The outline of the replicated system and this rank's share of it. The system is unchanged.

    Tags and images are those of ``Snapshot.replicate``. The share's arrays include copies of the
    histories in `contacts`.
    """
    ranks, old, label = system.ranks, system.outline, f"replicate({nx}, {ny}, {nz})"
    counts = snapshots.copy_counts(system.box.dimensions, old.particles, nx, ny, nz)
    copies = math.prod(counts)
    ranks.on_root(label, lambda: check_size(copies * old.particles, ranks.num_ranks))
    names = list(dict.fromkeys(["position", "image", "velocity", *old.arrays]))
    outline = old._replace(
        box=system.box.scale(counts),
        particles=copies * old.particles,
        type_counts=copies * old.type_counts,
        arrays=names,
        groups={name: copies * system.topology.counts[name] for name in bonded.SECTIONS},
    )
    system.topology.require_room(copies)
    mine = Share(
        {name: system.arrays.local(name) for name in (*names, "tag")}, system.topology.records()
    )
    cells = {}
    if contacts:
        unwrapped = geometry.fractions(system.box, mine.arrays["position"]) + mine.arrays["image"]
        cells = histories.partner_cells(ranks, contacts, mine.arrays["tag"], unwrapped)
        mine.arrays.update(contacts | {f"cells of {name}": rows for name, rows in cells.items()})
    made = _spread_copies(system, label, outline, counts, mine)
    for name in cells:
        copy, touched = made.arrays["tag"] // old.particles, made.arrays.pop(f"cells of {name}")
        histories.point_at_copies(made.arrays[name], touched, copy, counts, old.particles)
    return outline, made


def _spread_copies(system: System, label: str, outline: Outline, counts: Any, mine: Share) -> Share:
    """This rank's share of the copies of all ranks' particles."""
    ranks = system.ranks
    if math.prod(counts) >= ranks.num_ranks:
        # The original is no larger than a share, so each rank takes it all.
        whole = ranks.combine(label, mine, lambda a, b: _joined([a, b]))
        cells = _cells_near_domain(system, np.array(counts))
        return _joined(list(_copies(system, outline, counts, whole, cells, only_own=True)))
    # Otherwise each rank copies an equal part of the original, and sends the copies on.
    part = _moved(ranks, label, mine, mine.arrays["tag"] % ranks.num_ranks)
    cells = np.indices(counts).reshape(3, -1).T
    made = _joined(list(_copies(system, outline, counts, part, cells, only_own=False)))
    return _moved(ranks, label, made, _owners(system, outline, made.arrays["position"]))


def _joined(parts: list[Share]) -> Share:
    """Concatenates shares, and removes the parts' arrays as it goes to save memory."""
    names = list(parts[0].arrays)
    arrays = {name: np.concatenate([part.arrays.pop(name) for part in parts]) for name in names}
    return Share(arrays, np.concatenate([part.records for part in parts]))


def _moved(ranks: Ranks, label: str, share: Share, destinations: _Array) -> Share:
    """Sends each particle with its records. Empties the share's arrays."""
    of_records = destinations[bonded.owner_indices(share.records, share.arrays["tag"])]
    names = list(share.arrays)
    arrays = {name: ranks.deliver(label, destinations, share.arrays.pop(name)) for name in names}
    return Share(arrays, ranks.deliver(label, of_records, share.records))


def _owners(system: System, outline: Outline, position: _Array) -> _Array:
    return system.engine.domains.owners(
        system.module.Box(geometry.parameters(outline.box)), position
    )


def _cells_near_domain(system: System, counts: _Array) -> _Array:
    """The cells of the new box, each the size of the old one, that overlap this rank's domain."""
    domains = system.engine.domains
    margin = 1e-6  # for particles on the faces of a cell
    first = np.floor(np.array(domains.low) * counts - margin).clip(0, counts - 1).astype(int)
    last = np.floor(np.add(domains.low, domains.share) * counts + margin).clip(0, counts - 1)
    return first + np.indices(last.astype(int) - first + 1).reshape(3, -1).T


def _copies(
    system: System, outline: Outline, shape: Any, source: Share, nearby: _Array, *, only_own: bool
) -> Iterator[Share]:
    """The copies of the source in some cells of the new box, or only those in this domain."""
    counts, edges, n = np.array(shape), system.box.to_matrix().T, system.particle_count
    owner_of_record = bonded.owner_indices(source.records, source.arrays["tag"])
    at_once = max(1, BLOCK // max(1, len(source.arrays["tag"])))
    for start in range(0, len(nearby), at_once):
        cells = nearby[start : start + at_once]
        position = ((cells - (counts - 1) / 2) @ edges)[:, None] + source.arrays["position"]
        here = np.ones(position.shape[:2], bool)
        if only_own:
            here = _owners(system, outline, position).reshape(here.shape) == system.ranks.rank
        # A particle in the image m of its cell belongs to the copy that is m cells back.
        image, home = np.divmod(cells[:, None] - source.arrays["image"], counts)
        copy = np.ravel_multi_index(tuple(np.moveaxis(home, -1, 0)), tuple(counts))

        particle = np.nonzero(here)[1]
        arrays = {name: rows[particle] for name, rows in source.arrays.items()}
        arrays["position"], arrays["image"] = position[here], (-image[here]).astype(np.int32)
        arrays["tag"] += (n * copy[here]).astype(np.uint32)
        if "body" in arrays:
            arrays["body"] = snapshots.body_in_copy(arrays["body"], n * copy[here])
        cell, record = np.nonzero(here[:, owner_of_record])
        copy_of_record = copy[cell, owner_of_record[record]]
        yield Share(arrays, system.topology.in_copies(source.records[record], copy_of_record, n))
