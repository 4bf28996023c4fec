"""Pair potentials between particles and walls."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, ClassVar

from ..._base import converters
from ..._component import ValueListParameter, type_tables
from ..._component.type_parameter import Optional, TypeParameter, real_fields
from ...wall import Cylinder, Plane, Sphere, WallGeometry
from ..force import Force

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System


def _params(*names: str) -> TypeParameter:
    ranges: dict[str, Any] = {
        "r_cut": converters.nonnegative,
        "r_extrap": Optional(converters.nonnegative, 0.0),
    }
    return TypeParameter(ranges | real_fields(*names))


def _native_wall(module: api.Module, wall: WallGeometry) -> api.Wall:
    """A wall as the engine takes it."""
    shapes = module.WallShape
    if isinstance(wall, Plane):
        return module.Wall(shapes.plane, origin=wall.origin, axis=wall.normal, open=wall.open)
    if isinstance(wall, Sphere):
        return module.Wall(
            shapes.sphere,
            origin=wall.origin,
            radius=wall.radius,
            inside=wall.inside,
            open=wall.open,
        )
    if isinstance(wall, Cylinder):
        return module.Wall(
            shapes.cylinder,
            origin=wall.origin,
            axis=wall.axis,
            radius=wall.radius,
            inside=wall.inside,
            open=wall.open,
        )
    raise TypeError(f"{wall!r} is not a Plane, a Sphere or a Cylinder.")


class WallPotential(Force):
    """The base of wall forces: a pair potential of the distance to each wall's surface.

    ``params`` has the potential's parameters for each particle type, with ``r_cut`` and
    ``r_extrap``. The energy is shifted to zero at the cutoff. With ``r_extrap`` at 0, a particle
    behind a wall feels nothing. Otherwise the force at that distance holds for all nearer particles
    and all behind the wall. Walls are not periodic, and do not move with the box.

    Args:
        walls: Planes, spheres and cylinders from ``hoomdx.wall``.
    """

    _formula: ClassVar[str]
    _external = True
    params: Any
    walls = ValueListParameter(converters.instance(WallGeometry))

    _native: api.WallForce

    def __init__(self, walls: Iterable[WallGeometry]) -> None:
        self._require_formula()
        self.walls, self.params = walls, {}

    def _open(self, system: System) -> None:
        self._native = system.module.WallForce(self._formula)

    def _configure(self, system: System) -> None:
        if types := system.particle_types:
            walls = [_native_wall(system.module, wall) for wall in self.walls]
            with type_tables.naming_singular(self.params, types):
                self._native.configure(walls, type_tables.array(self.params, types))


class LJ(WallPotential):
    """See ``md.pair.LJ``."""

    _formula, params = "LJ", _params("epsilon", "sigma")


class Gaussian(WallPotential):
    """See ``md.pair.Gaussian``."""

    _formula, params = "Gaussian", _params("epsilon", "sigma")


class Yukawa(WallPotential):
    """See ``md.pair.Yukawa``."""

    _formula, params = "Yukawa", _params("epsilon", "kappa")


class Morse(WallPotential):
    """See ``md.pair.Morse``."""

    _formula, params = "Morse", _params("D0", "alpha", "r0")


class ForceShiftedLJ(WallPotential):
    """See ``md.pair.ForceShiftedLJ``."""

    _formula, params = "ForceShiftedLJ", _params("epsilon", "sigma")


class Mie(WallPotential):
    """See ``md.pair.Mie``."""

    _formula, params = "Mie", _params("epsilon", "sigma", "n", "m")
