"""Puts a file's box and coordinates into a snapshot."""

from collections.abc import Sequence

import numpy as np

from .._base import geometry
from .._formats.text_file import Floats, Rows, fail
from ..box import Box
from ..snapshot import Snapshot

MOST_IMAGES = 2**31 - 1


def checked_box(filename: str, line: int, values: Sequence[float]) -> Box:
    try:
        box = Box(*values)
        geometry.require_volume(box)
    except ValueError as error:
        fail(filename, line, f"the box is impossible. {error}")
    return box


def place(snapshot: Snapshot, rows: Rows, positions: Floats) -> None:
    """Sets and wraps the positions, which are relative to the box's centre.

    The snapshot must have its box and images already. `rows` gives line numbers for errors.
    """
    box, particles = Box(*snapshot.configuration.box), snapshot.particles
    if box.is2D:
        rows.require(
            np.abs(positions[:, 2]) <= 1e-5 * max(box.Lx, box.Ly),
            "this particle is {} away from the plane of a two-dimensional system.",
            positions[:, 2],
        )
        positions[:, 2] = particles.image[:, 2] = 0
    crossings = np.abs(geometry.fractions(box, positions)) + np.abs(particles.image)
    rows.require(
        crossings < MOST_IMAGES,
        "this particle is {} box lengths away, which is more than an image flag can count.",
        crossings,
    )
    particles.position = positions
    snapshot.wrap()


def require_distinct(rows: Rows, members: np.ndarray, what: str) -> None:
    """Fails at the first bonded group that has a particle twice."""
    ordered = np.sort(members, axis=1)
    rows.require(ordered[:, 1:] != ordered[:, :-1], f"{what} has the same particle twice.")
