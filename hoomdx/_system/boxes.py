"""Changes a system's box, and lets what was fitted to the old one follow."""

from __future__ import annotations

from typing import Any

from .._base import geometry
from ..box import Box
from .listeners import FittedToBox
from .system import System


def accept(system: System, box: Any, what: str) -> tuple[float, ...]:
    """Checks that all ranks want this box and may have it now, and returns its parameters."""
    box = Box.from_box(box)
    geometry.require_volume(box)
    require_same_dimensions(system, box)
    system.access.require_idle(what)
    system.enter()
    system.absorb_edits()
    system.ranks.meet(f"{what}({box})")
    return geometry.parameters(box)


def require_same_dimensions(system: System, box: Box) -> None:
    if box.dimensions != system.box.dimensions:
        raise ValueError(f"A {system.box.dimensions}D state cannot take the box {box}.")


def follow(system: System) -> None:
    """Outdates each component, such as a mesh, that no longer fits after a change of the box."""
    owner = system.owner
    for part in [] if owner is None else owner.components(FittedToBox):
        edges = part._edge_range()
        if edges and system.engine.box_outgrown(*edges).compute(0):
            part._changed()
