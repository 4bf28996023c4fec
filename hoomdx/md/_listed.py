"""What forces that use a neighbour list share."""

from typing import Any

import numpy as np
import numpy.typing as npt

from .._base import converters
from .._component import Component, Parameter
from .force import Force
from .nlist import NeighborList


class Listed(Force):
    nlist = Parameter(converters.instance(NeighborList), frozen=True)

    _transient = (*Force._transient, "_cutoffs", "_only_charged")
    #: The cutoff of each pair of types, which `_configure` sets and the list then covers.
    _cutoffs: npt.NDArray[np.float64]
    #: If it adds Coulomb's term to another, a flag for each type that lacks the other.
    _only_charged: npt.NDArray[np.bool_] | None = None
    #: Whether it acts on the pairs that the list leaves out.
    _corrects_exclusions = False


class Couplable(Listed):
    """A force that an ``md.sampling.Coupling`` can act on."""

    _coupling: Any = Parameter(converters.instance(Component))

    def _coupled(self) -> Any:
        return vars(self).get("_coupling")
