"""What every rank knows of the whole system."""

from typing import Any, NamedTuple

import numpy.typing as npt

from ..box import Box


class Outline(NamedTuple):
    box: Box  # when the particles were loaded
    particles: int
    types: dict[str, list[str]]  # by section
    type_counts: npt.NDArray[Any]
    arrays: list[str]  # the names of those that have, or once had, other than default values
    groups: dict[str, int]  # how many of each bonded section were loaded
