"""Keeps particles in spatial order."""

from typing import Any

from .._base import converters
from .._component import Parameter
from ..operation import Tuner


class ParticleSorter(Tuner):
    """Makes the next rebuild of the neighbour lists sort the particles. Every simulation has one.

    Args:
        trigger: When to ask for that.
        grid: Has no effect: the grid follows the density.
    """

    grid = Parameter(converters.optional(converters.integer(1)))

    def __init__(self, trigger: Any = 200, grid: int | None = None) -> None:
        super().__init__(trigger)
        self.grid = grid
