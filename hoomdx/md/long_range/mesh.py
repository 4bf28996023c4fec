"""Smooth particle-mesh Ewald."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import _convert
from ..._component import Parameter
from .._listed import Listed
from ..nlist import NeighborList
from ..pair import Coulomb, Ewald
from ..pair.nonbonded import _WithCoulomb
from ._error import Charges

if TYPE_CHECKING:
    from ...state import State

_resolution = _convert.several(_convert.integer(1, 4096), 3)


def _real_space(value: Any) -> Any:
    if not isinstance(value, _WithCoulomb | Ewald):
        raise TypeError("it must be a Coulomb, LJCoulomb, BuckinghamCoulomb or Ewald.")
    return value


class _Mesh(Listed):
    pair_force = Parameter(_real_space, frozen=True)

    _corrects_exclusions, _carries_heat = True, False
    #: What was chosen and for what, which a change of the box leaves alone.
    _chosen: dict[str, Any] = {}

    @property
    def settings(self) -> dict[str, Any]:
        """The ``resolution``, ``order``, ``kappa`` and ``r_cut`` in use."""
        self._require_run("settings")
        self._current_state()
        return {name: value for name, value in self._chosen.items() if name != "for"}

    def _request(self) -> list[Any]:
        raise NotImplementedError

    def _choose(self, charges: Charges) -> tuple[Any, int, float, float]:
        raise NotImplementedError

    def _memory(self, state: State) -> dict[str, Any]:
        return dict(self._chosen)

    def _recall(self, state: State, memory: dict[str, Any]) -> None:
        self._chosen = dict(memory)
        self._changed()

    def _open(self, state: State) -> None:
        self._native = state._module.MeshEwald(self.nlist._native)

    def _configure(self, state: State) -> None:
        if state._box.is2D:
            raise ValueError("Mesh Ewald needs a three-dimensional box.")
        if self.nlist is not self.pair_force.nlist:
            raise ValueError("A mesh and its pair force must share one neighbour list.")
        charge, self._cutoffs = state._local("charge"), np.zeros((len(state.particle_types),) * 2)
        mine = np.count_nonzero(charge), float(charge @ charge), np.abs(charge).max(initial=0)
        count, squares, largest = state._ranks._combine(
            "the charges", mine, lambda a, b: (a[0] + b[0], a[1] + b[1], max(a[2], b[2]))
        )
        # Rounded, so that the choice does not depend on the order of the sum.
        charges = Charges(int(count) or 1, float(f"{squares:.5g}") or 1, state._box)
        purpose = repr([*self._request(), charges.number, charges.squares])
        if self._chosen.get("for") != purpose:
            size, order, kappa, r_cut = self._choose(charges)
            if math.prod(size) > 2**29:
                raise MemoryError(f"A mesh of {size} points is too large. Lengthen the cutoff.")
            self._chosen = {
                "resolution": list(size),
                "order": order,
                "kappa": kappa,
                "r_cut": r_cut,
                "for": purpose,
            }
        size, order, kappa, r_cut = (
            self._chosen[k] for k in ("resolution", "order", "kappa", "r_cut")
        )
        alpha = getattr(self, "alpha", 0.0)
        self.pair_force._split(state, r_cut, kappa, alpha)
        settings = size, order if largest > 0 else 0, kappa, alpha, largest or 1
        self._native.configure(state._module.MeshSettings(*settings, False))
        if isinstance(self.pair_force, _WithCoulomb):
            self._native.scale_charges(self.pair_force._charge_factors())
        state._engine.forces_changed()


class MeshEwald(_Mesh):
    """All of Coulomb's interaction that a pair force leaves out. The integrator needs both.

    The energy of two charges is q_i q_j / r. Pairs that the list excludes have none, and a net
    charge gets a uniform background. What is left as None is chosen when the force first runs.

    Args:
        pair_force: A Coulomb, LJCoulomb or BuckinghamCoulomb, whose ``kappa`` this sets.
        accuracy: The root mean square error of forces, over the force between two average
            charges at the mean spacing of the charges.
        resolution: The points along each edge.
        order: The points that a charge touches along each axis, from 3 to 7.
        kappa: The splitting.
    """

    accuracy = Parameter(_convert.between(1e-12, 1))
    resolution = Parameter(_convert.optional(_resolution))
    order = Parameter(_convert.optional(_convert.integer(3, 7)))
    kappa = Parameter(_convert.optional(_convert.positive))

    def __init__(
        self,
        pair_force: Any,
        accuracy: float = 1e-4,
        *,
        resolution: Any = None,
        order: int | None = None,
        kappa: float | None = None,
    ) -> None:
        self.pair_force = _convert.checked(
            "pair_force", _convert.instance(_WithCoulomb), pair_force
        )
        self.nlist, self.accuracy = pair_force.nlist, accuracy
        self.resolution, self.order, self.kappa = resolution, order, kappa

    def _request(self) -> list[Any]:
        changed = self.pair_force.r_cut not in (None, self._chosen.get("r_cut"))
        self._chosen = {} if changed else self._chosen
        return [self.accuracy, self.resolution, self.order, self.kappa]

    def _choose(self, charges: Charges) -> tuple[Any, int, float, float]:
        spacing = (charges.box.volume / charges.number) ** (1 / 3)
        r_cut = self.pair_force.r_cut or float(min(4 * spacing, 0.4 * charges.box.L.min()))
        if self.resolution is not None:
            order, step = self.order or 5, max(charges.edges / self.resolution)
            return (
                self.resolution,
                order,
                self.kappa or charges.best_kappa(r_cut, step, order),
                r_cut,
            )
        # Half of the variance for each part, with a margin since both are estimates.
        error = 0.6 * self.accuracy * charges.typical_force
        kappa = self.kappa or charges.kappa_for(error, r_cut)
        meshes = [
            (charges.mesh_for(error, kappa, n), n)
            for n in ([self.order] if self.order else range(4, 8))
        ]
        size, order = min(meshes, key=lambda m: 4 * math.prod(m[0]) + charges.number * m[1] ** 2)
        return size, order, kappa, r_cut


def make_coulomb_forces(
    nlist: NeighborList, accuracy: float = 1e-4, r_cut: float | None = None
) -> tuple[Coulomb, MeshEwald]:
    """Both parts of Coulomb's interaction, to an accuracy as MeshEwald defines it."""
    pair_force = Coulomb(nlist, r_cut)
    return pair_force, MeshEwald(pair_force, accuracy)
