"""Smooth particle-mesh Ewald."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base import converters
from ..._component import Defaulted, Parameter
from ..._system.listeners import FittedToBox
from .._listed import Listed
from ..nlist import NeighborList
from ..pair import Coulomb, Ewald
from ..pair.nonbonded import _WithCoulomb
from . import _fit
from ._error import Charges

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System

_resolution = converters.several(converters.integer(1, 4096), 3)
_SETTINGS = "resolution", "order", "kappa", "r_cut"


def _real_space(value: Any) -> Any:
    if not isinstance(value, _WithCoulomb | Ewald):
        raise TypeError("it must be a Coulomb, LJCoulomb, BuckinghamCoulomb or Ewald.")
    return value


class _Mesh(Listed, FittedToBox):
    """The base of the mesh forces. It chooses their settings, and keeps them while they fit."""

    pair_force = Parameter(_real_space, frozen=True)

    _corrects_exclusions, _carries_heat = True, False
    #: The settings in use. Besides those, "for" has the request and the charges that led to them,
    #: "edges" the box at that time, and "own cutoff" whether the mesh chose the cutoff.
    _chosen: dict[str, Any] = {}

    _native: api.MeshEwald

    @property
    def settings(self) -> dict[str, Any]:
        """The ``resolution``, ``order``, ``kappa`` and ``r_cut`` in use."""
        self._require_run("settings")
        self._current_system()
        return {name: self._chosen[name] for name in _SETTINGS}

    def _request(self) -> list[Any]:
        """The user's settings. If they change, the mesh is chosen again."""
        raise NotImplementedError

    def _choose(self, charges: Charges) -> tuple[Any, int, float, float]:
        """The resolution, order, kappa and r_cut to use."""
        raise NotImplementedError

    def _memory(self, system: System) -> dict[str, Any]:
        return dict(self._chosen)

    def _recall(self, system: System, memory: dict[str, Any]) -> None:
        if self._owns_cutoff():
            vars(self.pair_force)["r_cut"] = None
        self._chosen = dict(memory)
        self._changed()

    def _owns_cutoff(self) -> bool:
        """Whether the mesh may choose the pair force's cutoff.

        It may not if the user gave one, or if Lennard-Jones shares it and so makes it part of the
        model.
        """
        pair, chosen = self.pair_force, self._chosen
        return isinstance(pair, Coulomb) and (
            pair.r_cut is None
            or (chosen.get("own cutoff", False) and pair.r_cut == chosen["r_cut"])
        )

    def _edge_range(self) -> tuple[list[float], list[float]] | None:
        return _fit.edge_range(self._chosen["edges"]) if "edges" in self._chosen else None

    def _open(self, system: System) -> None:
        self._native = system.module.MeshEwald(self.nlist._native)

    def _configure(self, system: System) -> None:
        if system.box.is2D:
            raise ValueError("Mesh Ewald needs a three-dimensional box.")
        if self.nlist is not self.pair_force.nlist:
            raise ValueError("A mesh and its pair force must share one neighbour list.")
        charge, self._cutoffs = (
            system.arrays.local("charge"),
            np.zeros((len(system.particle_types),) * 2),
        )
        mine = np.count_nonzero(charge), float(charge @ charge), np.abs(charge).max(initial=0)
        count, squares, largest = system.ranks.combine(
            "the charges", mine, lambda a, b: (a[0] + b[0], a[1] + b[1], max(a[2], b[2]))
        )
        # Rounded, so that the choice does not depend on the order of the sum.
        charges = Charges(int(count) or 1, float(f"{squares:.5g}") or 1, system.box)
        purpose = repr([*self._request(), charges.number, charges.squares])
        self._chosen = {"edges": _fit.edges_of(system.box), **self._chosen}
        if self._chosen.get("for") != purpose or not _fit.serves(self._chosen["edges"], system.box):
            size, order, kappa, r_cut = self._choose(charges)
            if math.prod(size) > 2**29:
                raise MemoryError(f"A mesh of {size} points is too large. Lengthen the cutoff.")
            self._chosen = {
                "resolution": list(size),
                "order": order,
                "kappa": kappa,
                "r_cut": r_cut,
                "for": purpose,
                "edges": _fit.edges_of(system.box),
                "own cutoff": self._owns_cutoff(),
            }
        size, order, kappa, r_cut = (self._chosen[name] for name in _SETTINGS)
        alpha = getattr(self, "alpha", 0.0)
        self.pair_force._split(system, r_cut, kappa, alpha)
        settings = system.module.MeshSettings(
            size=size,
            order=order if largest > 0 else 0,
            kappa=kappa,
            alpha=alpha,
            magnitude=largest or 1,
            optimized=False,
        )
        self._native.configure(settings)
        if isinstance(self.pair_force, _WithCoulomb):
            self._native.scale_charges(self.pair_force._charge_factors())


class MeshEwald(_Mesh):
    """All of Coulomb's interaction that a pair force leaves out. The integrator needs both.

    The energy of two charges is q_i q_j / r. Pairs that the list excludes have none, and a net
    charge gets a uniform background. What is left as None is chosen when the force first runs, and
    again whenever an edge of the box has grown by 4% or shrunk by 20%, so the accuracy is kept.

    Args:
        pair_force: A Coulomb, LJCoulomb or BuckinghamCoulomb, whose ``kappa`` this sets.
        accuracy: The root mean square error of forces, over the force between two average
            charges at the mean spacing of the charges.
        resolution: The points along each edge.
        order: The points that a charge touches along each axis, from 3 to 7.
        kappa: The splitting.
        max_spacing: Raises a given resolution as the box grows, to keep its points this close.
    """

    accuracy = Parameter(converters.between(1e-12, 1))
    resolution = _fit.Resolution(converters.optional(_resolution))
    order = Parameter(converters.optional(converters.integer(3, 7)))
    kappa = Parameter(converters.optional(converters.positive))
    max_spacing = Defaulted(converters.optional(converters.positive), None)

    def __init__(
        self,
        pair_force: Any,
        accuracy: float = 1e-4,
        *,
        resolution: Any = None,
        order: int | None = None,
        kappa: float | None = None,
        max_spacing: float | None = None,
    ) -> None:
        self.pair_force = converters.checked(
            "pair_force", converters.instance(_WithCoulomb), pair_force
        )
        self.nlist, self.accuracy = pair_force.nlist, accuracy
        self.resolution, self.order, self.kappa = resolution, order, kappa
        self.max_spacing = max_spacing

    def _request(self) -> list[Any]:
        changed = self.pair_force.r_cut not in (None, self._chosen.get("r_cut"))
        self._chosen = {} if changed else self._chosen
        spacing = [] if self.max_spacing is None else [self.max_spacing]
        return [self.accuracy, self.resolution, self.order, self.kappa, *spacing]

    def _choose(self, charges: Charges) -> tuple[Any, int, float, float]:
        spacing = (charges.box.volume / charges.number) ** (1 / 3)
        given = None if self._owns_cutoff() else self.pair_force.r_cut or self._chosen.get("r_cut")
        r_cut = given or float(min(4 * spacing, 0.4 * charges.box.L.min()))
        if self.resolution is not None:
            points = _fit.refined(self.resolution, self.max_spacing, charges.edges)
            order, step = self.order or 5, max(charges.edges / points)
            return points, order, self.kappa or charges.best_kappa(r_cut, step, order), r_cut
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
