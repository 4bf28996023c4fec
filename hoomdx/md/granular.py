"""Frictional spheres, whose sizes are the particles' diameters.

Grains turn if the integrator has ``integrate_rotational_dof`` and they have moments of inertia:
m d^2 / 10 about each axis for a solid ball.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .._base import converters
from .._component import Parameter, ValueListParameter, type_tables
from .._component.type_parameter import Optional, TypeParameter, TypeTable
from .._system.histories import contact_history
from ..error import SimulationDefinitionError
from ..filter import All, Null, ParticleFilter
from ..wall import WallGeometry
from ._listed import Listed
from .external.wall import _native_wall
from .force import Force
from .nlist import NeighborList

if TYPE_CHECKING:
    from .._engine import api
    from .._system.system import System
    from ._mobility import Mobility

_LAW: dict[str, Any] = {
    "kn": converters.nonnegative,
    "kt": Optional(converters.optional(converters.nonnegative), None),
    "gamma_n": Optional(converters.nonnegative, 0.0),
    "gamma_t": Optional(converters.optional(converters.nonnegative), None),
    "mu": converters.nonnegative,
}


def _laws(table: TypeTable, types: list[str]) -> Any:
    """The table of contact parameters, with the defaults kt = 2/7 kn and gamma_t = gamma_n / 2."""
    laws = type_tables.array(table, types).astype(float)  # None has become NaN
    for tangential, fraction in ((1, 2 / 7), (3, 1 / 2)):
        unset = np.isnan(laws[..., tangential])
        laws[..., tangential][unset] = fraction * laws[..., tangential - 1][unset]
    return laws


class Contact(Listed):
    """The base of contact forces: a spring and a dashpot along the normal, and again across it.

    With an overlap d and a reduced mass m, the normal force is kn d - m gamma_n v_n. The tangential
    one is -kt s - m gamma_t v_t, where s is the slip since the contact formed, and is at most mu
    times the normal one. ``params`` has these for each pair of types, and ``wall_params`` for each
    type against the walls. By default kt is 2/7 kn, gamma_n is 0 and gamma_t is half of gamma_n.
    The energy is that of the normal springs.

    A grain in a rigid body has the body's mass and angular velocity, and does not touch the body's
    other grains. One that no method moves is infinitely heavy, like a wall.

    Args:
        nlist: The neighbour list.
        walls: Planes, spheres and cylinders from ``hoomdx.wall``, which are at rest.
    """

    params = TypeParameter(_LAW, pairs=True)
    wall_params = TypeParameter(_LAW)
    walls = ValueListParameter(converters.instance(WallGeometry))

    _formula: ClassVar[str]
    _has_a_past, _carries_heat = True, False

    _native: api.GranularForce

    def __init__(self, nlist: NeighborList, walls: Iterable[WallGeometry] = ()) -> None:
        self._require_formula()
        self.nlist, self.walls, self.params, self.wall_params = nlist, walls, {}, {}

    def _open(self, system: System) -> None:
        alike = [part for part in self._linked.components(Contact) if type(part) is type(self)]
        taken = {part._native.history for part in alike if part._is_open}
        names = (contact_history(self._formula, k) for k in range(len(alike)))
        self._native = system.module.GranularForce(self.nlist._native)
        self._native.history = next(name for name in names if name not in taken)
        self._native.hertzian = self._formula == "Hertz"

    def _configure(self, system: System) -> None:
        types, diameter = system.particle_types, system.arrays.local("diameter")
        widest = np.zeros(len(types))
        np.maximum.at(
            widest, system.arrays.local("typeid"), np.where(diameter > 0, diameter, np.inf)
        )
        widest = system.ranks.combine("the grains' diameters", widest, np.maximum)
        if np.isinf(widest).any():
            raise ValueError(
                f"A grain of type {types[widest.argmax()]!r} has no positive diameter."
            )
        smallest = diameter.min(initial=np.inf)
        self._native.smallest = system.ranks.combine("the smallest grain", smallest, min)
        uneven = (
            system.arrays.can_turn() and np.ptp(system.arrays.local("moment_inertia"), axis=1).any()
        )
        self._native.lopsided = system.ranks.any(
            "the grains' moments", uneven and not system.box.is2D
        )
        self._cutoffs = (widest[:, None] + widest) / 2
        if types:
            walls = [_native_wall(system.module, wall) for wall in self.walls]
            with_walls = _laws(self.wall_params, types) if self.walls else np.empty(0)
            self._native.set_elements(np.arange(len(types)), len(types), widest.max())
            self._native.configure(_laws(self.params, types), walls, with_walls)
            system.histories.follow_walls(self._native.history, walls)

    def _heed(self, system: System, mobility: Mobility) -> None:
        if mobility.sites != Null() and system.groups.count(mobility.sites):
            raise SimulationDefinitionError(
                f"{type(self).__name__} cannot be used with VirtualSites, which have no mass and "
                "pass on no torque. Make clumps of grains with Rigid."
            )
        self._native.movers, self._native.turning = (
            system.groups.native(mobility.movers),
            mobility.turning,
        )
        if self._is_news(mobility.movers, mobility.turning):
            system.engine.parameters_changed(self._native)


class Hooke(Contact):
    """Linear springs."""

    _formula = "Hooke"


class Hertz(Contact):
    """Both forces are multiplied by the radius of the contact, sqrt(d R_i R_j / (R_i + R_j))."""

    _formula = "Hertz"


class Gravity(Force):
    """F = m g, with U = -m g . r for r inside the box.

    Args:
        g: The acceleration, a vector.
        filter: The particles that fall; by default all. A rigid body's centre has its whole mass,
            so constituents fall only if the filter has no centres.
    """

    g = Parameter(converters.vector)
    filter = Parameter(converters.instance(ParticleFilter), frozen=True)

    _external = True

    _native: api.FieldForce

    def __init__(self, g: Any, filter: ParticleFilter | None = None) -> None:
        self.g, self.filter = g, All() if filter is None else filter

    def _open(self, system: System) -> None:
        self._native = system.module.FieldForce("Gravity")

    def _configure(self, system: System) -> None:
        if types := system.particle_types:
            self._native.configure(np.tile(self.g, (len(types), 1)))

    def _heed(self, system: System, mobility: Mobility) -> None:
        self._native.group = system.groups.native(falling := mobility.with_weight(self.filter))
        if self._is_news(falling):
            system.engine.parameters_changed(self._native)
