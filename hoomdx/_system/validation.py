"""Checks a snapshot before it becomes a state."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import numpy.typing as npt

from .._base import geometry, schema, snapshots
from .._base.rows import BLOCK, blocks
from ..box import Box
from ..snapshot import Snapshot
from . import bonded

#: In box lengths. Files store positions as floats, which can round onto or over a face.
_BOX_TOLERANCE = 1e-5
_LEAST_BYTES_PER_PARTICLE = 250


def validate(snapshot: Snapshot, ranks: int) -> None:
    """Raises an exception that names the first fault."""
    box, particles = Box(*snapshot.configuration.box), snapshot.particles
    geometry.require_volume(box)
    check_size(particles.N, ranks)
    for name in schema.TYPED_SECTIONS:
        schema.check_types(name, getattr(snapshot, name).types)
    for name in bonded.SECTIONS:
        section = getattr(snapshot, name)
        columns = (blocks(snapshots.rows_of(section, column)) for column in bonded.columns_of(name))
        for k, (group, typeid) in enumerate(zip(*columns, strict=True)):
            bonded.check_groups(name, group, typeid, particles.N, section.types, k * BLOCK)
    if particles.N and not particles.types:
        raise ValueError("particles.types is empty. Name at least one type.")

    def require(name: str, test: Callable[[Any], npt.NDArray[np.bool_]], fault: str) -> None:
        for k, block in enumerate(blocks(snapshots.held_arrays(particles).get(name, ()))):
            if not (passed := test(block)).all():
                row = int(np.argwhere(~passed)[0][0])
                raise ValueError(
                    f"The particle with tag {k * BLOCK + row} has {name} {block[row]}, {fault}."
                )

    for name in schema.STORED:
        require(name, np.isfinite, "which is not finite")
    require("typeid", lambda t: t < len(particles.types), f"but the types are {particles.types}")
    require("mass", lambda m: m >= 0, "which is negative")
    require("moment_inertia", lambda i: i >= 0, "which is negative")
    require(
        "position",
        lambda r: np.abs(geometry.fractions(box, r)) <= 0.5 + _BOX_TOLERANCE,
        f"which is outside the box {box}. The box is centred on the origin; see Snapshot.wrap",
    )
    if box.is2D:
        require(
            "position",
            lambda r: np.abs(r[:, 2]) <= _BOX_TOLERANCE * max(box.Lx, box.Ly),
            "which is outside the plane z = 0 of a two-dimensional box",
        )


def check_size(particles: int, ranks: int) -> None:
    needed = particles * _LEAST_BYTES_PER_PARTICLE / ranks
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if needed > memory:
        raise MemoryError(
            f"{particles} particles need over {needed / 1e9:.1f} GB on each rank, and this "
            f"machine has {memory / 1e9:.1f} GB."
        )
