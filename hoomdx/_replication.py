"""Repeats a state along its edges. Each rank makes only the copies that fall in its domain."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from . import _topology
from ._loading import Outline, Share
from ._streams import BLOCK
from ._validate import check_size
from .snapshot import _body_in_copy, _copy_counts

if TYPE_CHECKING:
    from .state import State

_Array = npt.NDArray[Any]


def replicate(state: State, nx: int, ny: int, nz: int) -> tuple[Outline, Share]:
    """Gives the tags and images of ``Snapshot.replicate``. Changes nothing."""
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
    parts = [
        part
        for source in ranks._in_turn(label, mine)
        for part in _copies_here(state, outline, np.array(counts), source)
    ]
    arrays = {name: np.concatenate([p.arrays.pop(name) for p in parts]) for name in mine.arrays}
    return outline, Share(arrays, np.concatenate([part.records for part in parts]))


def _copies_here(state: State, outline: Outline, counts: _Array, source: Share) -> Iterator[Share]:
    domains, edges, n = state._engine.domains, state._box.to_matrix().T, state.N_particles
    margin = 1e-6  # for particles on the faces of a cell
    first = np.floor(np.array(domains.low) * counts - margin).clip(0, counts - 1).astype(int)
    last = np.floor(np.add(domains.low, domains.share) * counts + margin).clip(0, counts - 1)
    nearby = first + np.indices(last.astype(int) - first + 1).reshape(3, -1).T

    owner_of_record = _topology.owner_indices(source.records, source.arrays["tag"])
    at_once = max(1, BLOCK // max(1, len(source.arrays["tag"])))
    for start in range(0, len(nearby), at_once):
        cells = nearby[start : start + at_once]
        position = ((cells - (counts - 1) / 2) @ edges)[:, None] + source.arrays["position"]
        owners = domains.owners(state._module.Box(outline.box._values), position)
        here = owners.reshape(position.shape[:2]) == state._ranks.rank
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
