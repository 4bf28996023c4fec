"""Finds the particles of a state again in the snapshot that replaces them.

A snapshot does not say which particle is which: deleting one renumbers all that follow. But a
particle that the script left alone still has its position, or else its tag and its velocity.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

_Array = npt.NDArray[Any]
GONE = -1


class Succession(NamedTuple):
    """How the particles of a new snapshot correspond to those that it replaces."""

    #: On rank 0, by old tag: the particle's new tag, or GONE.
    successors: _Array
    #: Whether any particle that remains has another tag.
    renumbers: bool
    #: Whether most particles remain, as they do if the script only edited the system.
    continues: bool
    #: Whether the box and the number of particles both change, as for another system altogether.
    reshapes: bool


def find_successors(old: dict[str, _Array], new: dict[str, _Array]) -> _Array:
    """The new tag of each old particle, or GONE.

    `old` and `new` have "position" and "velocity" in order of tag. They are compared in single
    precision, so that particles are still recognised after passing through a GSD frame.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        old, new = ({k: v.astype(np.float32) + 0 for k, v in s.items()} for s in (old, new))
    _, before, after = np.intersect1d(
        _keys(old["position"]), _keys(new["position"]), return_indices=True
    )
    same = (old["position"][before] == new["position"][after]).all(axis=1)
    successors = np.full(len(old["position"]), GONE)
    successors[before[same]] = after[same]

    tags = np.arange(min(len(successors), len(new["position"])))
    tags = tags[(successors[tags] == GONE) & ~np.isin(tags, successors)]
    velocity = old["velocity"][tags]
    tags = tags[(velocity == new["velocity"][tags]).all(axis=1) & velocity.any(axis=1)]
    successors[tags] = tags
    return successors


def _keys(position: _Array) -> _Array:
    """A hash of each position. Particles in one place are told apart by their order."""
    keys = np.zeros(len(position), np.uint64)
    for column in np.ascontiguousarray(position).view(np.uint32).T:
        keys = (keys ^ (keys >> np.uint64(29)) ^ column) * np.uint64(0x9E3779B97F4A7C15)
    order = np.argsort(keys, kind="stable")
    earlier = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    keys[order] += earlier.astype(np.uint64)
    return keys
