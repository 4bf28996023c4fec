"""Repeats a state along its edges. No rank handles much more than its share of the result."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from . import _topology
from ._loading import Outline, Share
from ._streams import BLOCK
from ._system import histories
from ._validate import check_size
from .snapshot import _body_in_copy, _copy_counts

if TYPE_CHECKING:
    from .communicator import Communicator
    from .state import State

_Array = npt.NDArray[Any]


def replicate(
    state: State, nx: int, ny: int, nz: int, contacts: dict[str, _Array]
) -> tuple[Outline, Share]:
    """Gives the tags and images of ``Snapshot.replicate``, and copies of the histories of
    contacts among the arrays. Changes nothing."""
    ranks, old, label = state._ranks, state._outline, f"replicate({nx}, {ny}, {nz})"
    counts = _copy_counts(state._box, old.particles, nx, ny, nz)
    copies = math.prod(counts)
    ranks._on_root(label, lambda: check_size(copies * old.particles, ranks.num_ranks))
    names = list(dict.fromkeys(["position", "image", "velocity", *old.arrays]))
    outline = old._replace(
        box=state._box.scale(counts),
        particles=copies * old.particles,
        type_counts=copies * old.type_counts,
        arrays=names,
        groups={name: copies * state._topology.counts[name] for name in _topology.SECTIONS},
    )
    state._topology.require_room(copies)
    mine = Share({name: state._local(name) for name in (*names, "tag")}, state._topology.records())
    cells = {}
    if contacts:
        unwrapped = state._box._fractions(mine.arrays["position"]) + mine.arrays["image"]
        cells = histories.partner_cells(ranks, contacts, mine.arrays["tag"], unwrapped)
        mine.arrays.update(contacts | {f"cells of {name}": rows for name, rows in cells.items()})
    made = _spread_copies(state, label, outline, counts, mine)
    for name in cells:
        copy, touched = made.arrays["tag"] // old.particles, made.arrays.pop(f"cells of {name}")
        histories.point_at_copies(made.arrays[name], touched, copy, counts, old.particles)
    return outline, made


def _spread_copies(state: State, label: str, outline: Outline, counts: Any, mine: Share) -> Share:
    """This rank's share of the copies of all ranks' particles."""
    ranks = state._ranks
    if math.prod(counts) >= ranks.num_ranks:
        # The original is no larger than a share, so each rank takes it all.
        whole = ranks._combine(label, mine, lambda a, b: _joined([a, b]))
        cells = _cells_near_domain(state, np.array(counts))
        return _joined(list(_copies(state, outline, counts, whole, cells, only_own=True)))
    # Otherwise each rank copies an equal part of the original, and sends the copies on.
    part = _moved(ranks, label, mine, mine.arrays["tag"] % ranks.num_ranks)
    cells = np.indices(counts).reshape(3, -1).T
    made = _joined(list(_copies(state, outline, counts, part, cells, only_own=False)))
    return _moved(ranks, label, made, _owners(state, outline, made.arrays["position"]))


def _joined(parts: list[Share]) -> Share:
    """Empties the parts' arrays."""
    names = list(parts[0].arrays)
    arrays = {name: np.concatenate([part.arrays.pop(name) for part in parts]) for name in names}
    return Share(arrays, np.concatenate([part.records for part in parts]))


def _moved(ranks: Communicator, label: str, share: Share, destinations: _Array) -> Share:
    """Sends each particle with its records. Empties the share's arrays."""
    of_records = destinations[_topology.owner_indices(share.records, share.arrays["tag"])]
    names = list(share.arrays)
    arrays = {name: ranks._deliver(label, destinations, share.arrays.pop(name)) for name in names}
    return Share(arrays, ranks._deliver(label, of_records, share.records))


def _owners(state: State, outline: Outline, position: _Array) -> _Array:
    return state._engine.domains.owners(state._module.Box(outline.box._values), position)


def _cells_near_domain(state: State, counts: _Array) -> _Array:
    domains = state._engine.domains
    margin = 1e-6  # for particles on the faces of a cell
    first = np.floor(np.array(domains.low) * counts - margin).clip(0, counts - 1).astype(int)
    last = np.floor(np.add(domains.low, domains.share) * counts + margin).clip(0, counts - 1)
    return first + np.indices(last.astype(int) - first + 1).reshape(3, -1).T


def _copies(
    state: State, outline: Outline, shape: Any, source: Share, nearby: _Array, *, only_own: bool
) -> Iterator[Share]:
    """The copies of the source in some cells of the new box, or only those in this domain."""
    counts, edges, n = np.array(shape), state._box.to_matrix().T, state.N_particles
    owner_of_record = _topology.owner_indices(source.records, source.arrays["tag"])
    at_once = max(1, BLOCK // max(1, len(source.arrays["tag"])))
    for start in range(0, len(nearby), at_once):
        cells = nearby[start : start + at_once]
        position = ((cells - (counts - 1) / 2) @ edges)[:, None] + source.arrays["position"]
        here = np.ones(position.shape[:2], bool)
        if only_own:
            here = _owners(state, outline, position).reshape(here.shape) == state._ranks.rank
        # A particle in the image m of its cell belongs to the copy that is m cells back.
        image, home = np.divmod(cells[:, None] - source.arrays["image"], counts)
        copy = np.ravel_multi_index(tuple(np.moveaxis(home, -1, 0)), tuple(counts))

        particle = np.nonzero(here)[1]
        arrays = {name: rows[particle] for name, rows in source.arrays.items()}
        arrays["position"], arrays["image"] = position[here], (-image[here]).astype(np.int32)
        arrays["tag"] += (n * copy[here]).astype(np.uint32)
        if "body" in arrays:
            arrays["body"] = _body_in_copy(arrays["body"], n * copy[here])
        cell, record = np.nonzero(here[:, owner_of_record])
        copy_of_record = copy[cell, owner_of_record[record]]
        yield Share(arrays, state._topology.in_copies(source.records[record], copy_of_record, n))
