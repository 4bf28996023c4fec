"""Mesh electrostatics by HOOMD-blue's names."""

from __future__ import annotations

from typing import Any

from ..._base import converters
from ..._component import Parameter
from ..nlist import NeighborList
from ..pair import Ewald
from ._error import Charges
from .mesh import _Mesh, _resolution


class Coulomb(_Mesh):
    """The mesh's part of q_i q_j exp(-alpha r) / r. ``make_pppm_coulomb_forces`` makes one."""

    resolution = Parameter(_resolution)
    order = Parameter(converters.integer(1, 7))
    r_cut = Parameter(converters.positive)
    alpha = Parameter(converters.nonnegative)

    def __init__(
        self,
        nlist: NeighborList,
        resolution: Any,
        order: int,
        r_cut: float,
        alpha: float,
        pair_force: Ewald,
    ) -> None:
        self.nlist, self.resolution, self.order = nlist, resolution, order
        self.r_cut, self.alpha, self.pair_force = r_cut, alpha, pair_force
        pair_force.params.default, pair_force.r_cut.default = {"kappa": 1, "alpha": alpha}, r_cut

    def _request(self) -> list[Any]:
        return [self.resolution, self.order, self.r_cut]

    def _choose(self, charges: Charges) -> tuple[Any, int, float, float]:
        order = max(self.order, 3)  # forces are gradients of the spline, which must be continuous
        kappa = charges.best_kappa(self.r_cut, max(charges.edges / self.resolution), order)
        return self.resolution, order, kappa, self.r_cut


def make_pppm_coulomb_forces(
    nlist: NeighborList, resolution: Any, order: int, r_cut: float, alpha: float = 0
) -> tuple[Ewald, Coulomb]:
    """The real-space and the mesh force, with the splitting that balances their errors.

    Args:
        nlist: The neighbour list.
        resolution: The points along each edge.
        order: The points that a charge touches along each axis, up to 7. Below 3 it acts as 3.
        r_cut: The cutoff in real space.
        alpha: The inverse length of a Debye screening.
    """
    pair_force = Ewald(nlist)
    return pair_force, Coulomb(nlist, resolution, order, r_cut, alpha, pair_force)
