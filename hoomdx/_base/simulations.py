"""What a front such as `from_openmm` asks of a Simulation, beyond its public methods."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol


class _Simulation(Protocol):
    """The type of a Simulation, which this layer cannot import."""

    _assembly: Any


def declare_types_made_up(simulation: _Simulation, typeid: Any) -> None:
    """Says that the particles' types were invented, and may have other numbers in another process.

    A checkpoint that differs only in those numbers is then renumbered to match `typeid`, which only
    rank 0 needs to give.
    """
    simulation._assembly.made_up_typeid = typeid


def watch_placement(simulation: _Simulation, review: Callable[[Any], None]) -> None:
    """Has `review` called on all ranks with the simulation, after a script moves particles far."""
    simulation._assembly.watch_placement(review)
