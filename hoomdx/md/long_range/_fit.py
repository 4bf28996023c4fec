"""Keeps a mesh fit for a box that changes.

A mesh is stretched with the box. It is chosen again once an edge has grown by a few per cent, which
is about the margin of its accuracy, or has shrunk by so much that the mesh is wasteful.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..._component import Parameter
from ...box import Box
from ._error import edges_of, smooth_size

GROWTH, SHRINKAGE = 1.04, 0.8


class Resolution(Parameter[Any]):
    """A mesh's points along each edge. Fewer than before widen its `max_spacing` in proportion,
    which would otherwise undo the choice."""

    def store(self, instance: Any, value: Any) -> None:
        before, spacing = vars(instance).get(self.name), instance.max_spacing
        super().store(instance, value)
        if before is not None and value is not None and spacing is not None:
            instance.max_spacing = spacing * max(
                1, *(old / new for old, new in zip(before, value, strict=True))
            )


def edge_range(edges: Sequence[float]) -> tuple[list[float], list[float]]:
    """The shortest and longest edges that a mesh serves, if it was chosen for these."""
    return [SHRINKAGE * edge for edge in edges], [GROWTH * edge for edge in edges]


def serves(edges: Sequence[float], box: Box) -> bool:
    limits = zip(*edge_range(edges), edges_of(box), strict=True)
    return all(shortest <= edge <= longest for shortest, longest, edge in limits)


def refined(
    resolution: Sequence[int], max_spacing: float | None, edges: Sequence[float]
) -> list[int]:
    """At least this resolution, and enough to keep to the spacing throughout `edge_range`."""
    if max_spacing is None:
        return list(resolution)
    needed = (GROWTH * edge / max_spacing for edge in edges)
    return [
        n if n >= least else smooth_size(least) for n, least in zip(resolution, needed, strict=True)
    ]
