"""What AMOEBA's two non-bonded forces share."""

from __future__ import annotations

import copy
from typing import Any, TypeVar

import numpy as np

from ..._component import type_tables
from ..._component.type_parameter import TypeTable
from .._expression import chosen_types
from .._listed import Couplable
from ..nlist import NeighborList

_Self = TypeVar("_Self", bound="Scaled")


class Scaled(Couplable):
    """A force that scales the special pairs itself, and so needs a list that excludes them."""

    _carries_heat = False

    def _require_exclusions(self) -> None:
        if list(self.nlist.exclusions) != ["special_pair"]:
            raise ValueError(
                f'{type(self).__name__} needs a neighbour list with exclusions=["special_pair"]. '
                "It scales those pairs itself."
            )

    def _copy_onto(self: _Self, nlist: NeighborList) -> _Self:
        """A deep copy that uses another neighbour list, and shares this force's Coupling."""
        return copy.deepcopy(self, {id(self.nlist): nlist, id(self._coupled()): self._coupled()})


def by_compound(table: TypeTable, convert: Any) -> Any:
    """The converted value of each type of compound, or 0 for types that belong to other forces."""
    values = np.zeros(len(type_tables.type_names(table)))
    for k, value in chosen_types(table):
        values[k] = convert(value)
    return values
