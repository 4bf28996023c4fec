"""The updater that turns active particles at random. Users know it as a member of `md.update`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from .._component import Component, Parameter, type_tables
from ..error import SimulationDefinitionError
from ..operation import Updater
from ..variant.scalar import _to_temperature

if TYPE_CHECKING:
    from .._engine import api
    from .._system.system import System


class Propelling(Component):
    """A base of `md.force.Active`, which imports this module and so cannot be imported by it."""

    filter: Any
    active_force: Any


def _active_force(value: Any) -> Propelling:
    if not isinstance(value, Propelling):
        raise TypeError("it must be an md.force.Active.")
    return value


class ActiveRotationalDiffusion(Updater):
    """Turns the particles of an active force at random, about an axis across their heading.

    Each time it acts the angle is normal, with variance 2 D dt.

    Args:
        trigger: When to act; usually on every step.
        active_force: An ``md.force.Active`` that is among the integrator's forces.
        rotational_diffusion: D, a number or a Variant.
    """

    __module__ = "hoomdx.md.update"  # for pickles and the names of logged quantities

    _native: api.Array

    active_force = Parameter(_active_force, frozen=True)
    rotational_diffusion = Parameter(_to_temperature)

    def __init__(self, trigger: Any, active_force: Propelling, rotational_diffusion: Any) -> None:
        super().__init__(trigger)
        self.active_force, self.rotational_diffusion = active_force, rotational_diffusion

    def _require_force(self) -> None:
        if self.active_force not in getattr(self._linked.integrator, "forces", ()):
            raise SimulationDefinitionError(
                "The active force that diffuses is not in the integrator."
            )

    def _configure(self, system: System) -> None:
        self._require_force()
        system.arrays.provide("orientation")
        headings = type_tables.array(self.active_force.active_force, system.particle_types)
        self._native = system.module.Array(headings.reshape(-1, 3))

    def _act(self, timestep: int) -> None:
        system = self._current_system()
        self._require_force()
        spread = math.sqrt(
            2 * self.rotational_diffusion(timestep) * abs(self._linked.integrator.dt)
        )
        system.module.diffuse_headings(
            system.native, system.groups.native(self.active_force.filter), self._native, spread
        )
