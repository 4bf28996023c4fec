"""What the package does with a Snapshot, beyond that class's public methods.

A *section* is a snapshot's particles, or one kind of its bonded groups.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np
import numpy.typing as npt

from . import converters, schema

row_count = converters.integer(0, schema.MOST_PARTICLES)


class _Section(Protocol):
    """The type of a section, which this layer cannot import."""

    _name: str
    _rows: int
    _arrays: dict[str, Any]


class _Snapshot(Protocol):
    _parts: dict[str, Any]


def rows_of(section: _Section, name: str) -> Any:
    """An array for reading only. A default one takes no memory, and a file's may be a DiskArray."""
    if name in section._arrays:
        return section._arrays[name]
    return schema.SECTIONS[section._name][name].repeated(section._rows)


def held_arrays(section: _Section) -> Mapping[str, Any]:
    """The arrays that have been used so far. All others are at their defaults."""
    return section._arrays


def adopt_arrays(section: _Section, arrays: Mapping[str, Any]) -> None:
    """Makes these the section's arrays, without copying or checking them."""
    section._arrays.update(arrays)


def attach(snapshot: _Snapshot, **extras: Any) -> None:
    """Keeps what a source says beside the standard sections. It is pickled with the snapshot."""
    snapshot._parts.update(extras)


def on_every_rank(name: str) -> Any:
    """A snapshot's property for something that all ranks have attached."""
    return property(lambda snapshot: snapshot._parts[name])


def on_root_only(name: str) -> Any:
    """A snapshot's property for a section, or for something that rank 0 has attached."""

    def get(snapshot: Any) -> Any:
        if snapshot.communicator.rank != 0:
            raise RuntimeError(
                f"Only rank 0 has a snapshot's {name}. Use `if snapshot.communicator.rank == 0:`."
            )
        return snapshot._parts[name]

    return property(get)


def copy_counts(dimensions: int, particles: int, *asked: int) -> list[int]:
    """The numbers of copies along each axis, after checking them."""
    counts = [converters.checked("A count of copies", converters.integer(1), n) for n in asked]
    if dimensions == 2 and counts[2] != 1:
        raise ValueError("A two-dimensional system cannot be replicated along z.")
    converters.checked("The number of particles", row_count, particles * math.prod(counts))
    return counts


def body_in_copy(body: npt.NDArray[Any], first_tag: npt.NDArray[Any]) -> npt.NDArray[Any]:
    """The `body` of particles in a copy whose tags start at `first_tag`.

    A centre's tag moves up with the copy, ids below -1 move down as far, and -1 stays.
    """
    return (body + np.select([body >= 0, body < -1], [first_tag, -first_tag])).astype(np.int32)
