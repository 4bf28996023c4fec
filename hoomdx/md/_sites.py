"""Forces from site energies, and the columns that the engine's formulas take."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import numpy.typing as npt

from ._listed import Listed

if TYPE_CHECKING:
    from .._engine import api
    from .._system.system import System

Array = npt.NDArray[np.float64]
Fields = Mapping[str, Array]
#: The engine indexes tables with floats, which hold whole numbers exactly up to here.
MOST_ENTRIES = 2**24


def columns(*values: Any) -> Array:
    """Broadcasts the values together, and stacks them along a new last axis."""
    return np.stack(np.broadcast_arrays(*values), axis=-1).astype(float)


def ratio(top: Any, bottom: Array) -> Array:
    """The quotient, or 0 where `bottom` is 0."""
    return np.where(bottom != 0, top / np.where(bottom != 0, bottom, 1), 0)


def taper(cutoff: Array, width: Array, shape: Any = 0) -> list[Any]:
    """The engine's columns for a function that falls to 0 over the last `width` of the cutoff."""
    return [cutoff, cutoff - width, ratio(1, width), shape]


def tersoff_bond(p: Fields) -> list[Any]:
    """The engine's columns for Tersoff's two-body terms.

    The bond order goes to 0 with n, unless beta is 0. So for n = 0 the attraction is dropped.
    """
    unbound, n = (p["n"] == 0) & (p["beta"] != 0), np.where(p["n"] == 0, 1, p["n"])
    return [p["A"], p["lambda1"], np.where(unbound, 0, p["B"]), p["lambda2"], p["beta"], n, 0.5 / n]


def tersoff_angle(p: Fields) -> list[Any]:
    """The engine's columns for Tersoff's three-body terms."""
    depth, d2 = p["gamma"] * ratio(p["c"], p["d"]) ** 2, np.where(p["d"] == 0, 1, p["d"] ** 2)
    return [p["gamma"], depth, d2, p["costheta0"], p["lambda3"], p["m"]]


class SiteForce(Listed):
    """A many-body force, in which each particle's energy is a function of all its neighbours."""

    _formula: ClassVar[str]

    _native: api.SiteForce

    def _open(self, system: System) -> None:
        self._native = system.module.SiteForce(self._formula, self.nlist._native)

    def _install(self, system: System, element: Any, pairs: Array, triplets: Array | None) -> None:
        """Gives the engine its tables, which are indexed by pair and by triplet of elements.

        `element` has the element of each type. The first column of `pairs` is the cutoff.
        """
        reach = self._reach(pairs, triplets)
        self._cutoffs = np.maximum(reach, reach.T)[np.ix_(element, element)]
        self._native.set_elements(element, len(pairs), reach.max(initial=0))
        self._native.configure(pairs, np.empty(0) if triplets is None else triplets)

    def _reach(self, pairs: Array, triplets: Array | None) -> Array:
        """By pair of elements, the distance up to which one affects the other."""
        return pairs[..., 0]

    def _require_few(self, elements: int) -> None:
        if elements > 100:
            raise ValueError(f"{type(self).__name__} takes at most 100 types, not {elements}.")
