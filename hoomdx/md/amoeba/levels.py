"""The usual splittings of AMOEBA (Lagardère, Aviat and Piquemal, J. Phys. Chem. Lett. 10, 2593)."""

from __future__ import annotations

from typing import Any

from ..integrate import Integrator, Level
from ..nlist import Cell
from .multipoles import Multipoles
from .van_der_waals import VanDerWaals


def _bonded(integrator: Integrator) -> list[Any]:
    return [force for force in integrator.forces if not hasattr(force, "nlist")]


def respa(integrator: Integrator, substeps: int = 2) -> None:
    """Lets the bonded forces act `substeps` times in a step. That suits a step of 2 fs."""
    integrator.levels = [Level(substeps, _bonded(integrator))]


def respa1(
    integrator: Integrator, middle: int = 3, inner: int = 3, *, reach: float = 5 / 7
) -> None:
    """Adds a level of short-ranged forces. With BAOAB and heavy hydrogens, that suits 10 fs.

    Args:
        integrator: Its levels are replaced. Set its forces' parameters first.
        middle: How often the short-ranged forces act in a step.
        inner: How often the bonded forces act for each time that those do.
        reach: Their cutoffs, as a fraction of the whole forces'. The last fifth is tapered.
    """
    near = []
    for force in integrator.forces:
        if isinstance(force, Multipoles | VanDerWaals):
            r_cut, nlist = reach * force.r_cut, Cell(force.nlist.buffer, ["special_pair"])
            near.append(force.short_range(nlist, r_cut, 0.8 * r_cut))
    integrator.levels = [Level(middle, near), Level(inner, _bonded(integrator))]
