"""The buffered 14-7 potential."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base import converters
from ..._component import Parameter, type_tables
from ..._component.type_parameter import TypeParameter
from .._sites import columns, ratio
from ..nlist import NeighborList
from ..pair._tail import Tail, tail
from ..pair.nonbonded import override
from ._scaled import Scaled, by_compound

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System

#: The combining rules: for r_min from the radii a and b, and for epsilon from the depths e and f
#: and those radii.
_DISTANCES = {
    "arithmetic": lambda a, b: a + b,
    "geometric": lambda a, b: 2 * np.sqrt(a * b),
    "cubic-mean": lambda a, b: ratio(2 * (a**3 + b**3), a**2 + b**2),
}
_DEPTHS = {
    "arithmetic": lambda e, f, a, b: (e + f) / 2,
    "geometric": lambda e, f, a, b: np.sqrt(e * f),
    "harmonic": lambda e, f, a, b: ratio(2 * e * f, e + f),
    "hhg": lambda e, f, a, b: ratio(4 * e * f, (e**0.5 + f**0.5) ** 2),
    "w-h": lambda e, f, a, b: ratio(2 * np.sqrt(e * f) * (a * b) ** 3, a**6 + b**6),
}


class VanDerWaals(Scaled):
    """U = epsilon (1.07 / (x + 0.07))^7 (1.12 / (x^7 + 0.12) - 2), with x = r / r_min.

    ``atoms`` has ``radius`` and ``epsilon`` by type, and ``params`` overrides ``r_min`` and
    ``epsilon`` for pairs of types. For types of compound (hydrogen, parent), ``reductions`` has the
    fraction of the bond at which the hydrogen's site lies. ``scales`` has a factor for each type
    of special pair.

    Args:
        nlist: A list that excludes "special_pair" and nothing else.
        r_cut: The cutoff between sites.
        r_on: Where a quintic taper begins; by default at 0.9 r_cut.
        tail_correction: Add what a uniform fluid lacks by the taper and the cutoff.
        radius_rule: "cubic-mean", "arithmetic" or "geometric".
        epsilon_rule: "hhg", "w-h", "harmonic", "arithmetic" or "geometric".
        margin: Twice the farthest that a site may be from its atom; by default 0.04 r_cut.
    """

    atoms = TypeParameter({"radius": converters.nonnegative, "epsilon": converters.nonnegative})
    params = TypeParameter(
        {"r_min": converters.nonnegative, "epsilon": converters.real}, pairs=True
    )
    reductions = TypeParameter(converters.between(0, 1), section="compounds")
    scales = TypeParameter(converters.real, section="pairs")
    r_cut = Parameter(converters.positive)
    r_on = Parameter(converters.nonnegative)
    margin = Parameter(converters.nonnegative)
    tail_correction = Parameter(converters.boolean)
    radius_rule = Parameter(converters.one_of(*_DISTANCES))
    epsilon_rule = Parameter(converters.one_of(*_DEPTHS))

    _native: api.BufferedForce

    def __init__(
        self,
        nlist: NeighborList,
        r_cut: float,
        r_on: float | None = None,
        *,
        tail_correction: bool = False,
        radius_rule: str = "cubic-mean",
        epsilon_rule: str = "hhg",
        margin: float | None = None,
    ) -> None:
        self.nlist, self.r_cut, self.tail_correction = nlist, r_cut, tail_correction
        self.r_on = 0.9 * self.r_cut if r_on is None else r_on
        self.margin = 0.04 * self.r_cut if margin is None else margin
        self.radius_rule, self.epsilon_rule = radius_rule, epsilon_rule
        self.atoms, self.params, self.reductions, self.scales = {}, {}, {}, {}

    def short_range(self, nlist: NeighborList, r_cut: float, r_on: float) -> VanDerWaals:
        """A copy with only the nearest pairs, to stand in for this on a Level."""
        near = self._copy_onto(nlist)
        near.r_cut, near.r_on, near.tail_correction = r_cut, r_on, False
        return near

    def _table(self, types: list[str]) -> Any:
        """By pair of types: 1 / r_min, epsilon, a Coupling's soft-core term, and a zero."""
        radius, depth = type_tables.array(self.atoms, types).T
        radii = radius[:, None], radius
        table = columns(
            _DISTANCES[self.radius_rule](*radii),
            _DEPTHS[self.epsilon_rule](depth[:, None], depth, *radii),
        )
        r_min, epsilon = np.moveaxis(override(table, self.params, types), -1, 0)
        s = 1 if self._coupled() is None else self._coupled()._steric_factors()
        return columns(ratio(1, r_min), s**5 * epsilon * (r_min > 0), 0.7 * (1 - s) ** 2, 0)

    def _open(self, system: System) -> None:
        self._native = system.module.BufferedForce(self.nlist._native)

    def _configure(self, system: System) -> None:
        self._require_exclusions()
        types, native, reach = system.particle_types, self._native, self.r_cut + self.margin
        self._cutoffs = np.full((len(types),) * 2, reach)
        if not types:
            return
        table = self._table(types)
        _, chosen, element = np.unique(table.reshape(len(types), -1), True, True, axis=0)
        table, counts = (
            table[np.ix_(chosen, chosen)],
            np.bincount(element.ravel(), system.outline.type_counts),
        )

        def energy(r: Any) -> Any:
            inverse, epsilon, soft, _ = table.reshape(-1, 4).T
            x = r[:, None] * inverse
            u = epsilon * 1.07**7 / (soft + (x + 0.07) ** 7) * (1.12 / (soft + x**7 + 0.12) - 2)
            return u @ np.outer(counts, counts).ravel()

        native.r_on, native.r_cut = self.r_on, self.r_cut
        lost = tail(energy, 3, "quintic", self.r_on, self.r_cut) if self.tail_correction else Tail()
        native.set_tail(energy=lost.energy, virial=lost.virial)
        native.set_elements(element.ravel(), len(chosen), reach)
        pulls = by_compound(self.reductions, lambda kept: 1 - kept)
        native.configure(
            table, pulls, type_tables.array(self.scales, system.outline.types["pairs"])
        )
