"""What the package does with a Box, beyond that class's public methods."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
import numpy.typing as npt

_Array = npt.NDArray[np.float64]


class _Box(Protocol):
    """The type of a Box, which this layer cannot import."""

    _values: tuple[float, ...]

    @property
    def volume(self) -> float: ...


def parameters(box: _Box) -> tuple[float, ...]:
    """(Lx, Ly, Lz, xy, xz, yz), which is how the engine and files take a box."""
    return box._values


def fractions(box: _Box, positions: _Array) -> _Array:
    """Coordinates along the edges, in [-1/2, 1/2) inside the box."""
    lx, ly, lz, xy, xz, yz = parameters(box)
    x, y, z = positions.T
    y = y - yz * z
    return np.stack([(x - xy * y - xz * z) / lx, y / ly, z / lz if lz else 0 * z], axis=1)


def require_volume(box: _Box) -> None:
    if not 0 < box.volume < np.inf:
        raise ValueError(f"{box} has no finite volume. Has the box been set?")


def from_file(stored: Iterable[Any], dimensions: int | None) -> tuple[float, ...]:
    """A stored box's parameters, without the thickness that older files give a 2D box."""
    lx, ly, lz, xy, xz, yz = stored
    return (lx, ly, 0, xy, 0, 0) if dimensions == 2 else (lx, ly, lz, xy, xz, yz)
