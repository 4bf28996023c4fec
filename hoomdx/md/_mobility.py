"""The one answer to "what moves on its own?".

Each particle is one of three things. A *mover* is moved by an integration method. A *follower* is
placed by others: it is a virtual site, or a constituent of a rigid body. The rest are *frozen*.
Thermostats, barostats, contacts and counts of degrees of freedom all ask here.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._system.groups import Chooser
from ..error import SimulationDefinitionError
from ..filter import All, Null
from ._derived import Massless, Role, Without, any_of

if TYPE_CHECKING:
    from .._system.system import System

_ALL, _NULL = All(), Null()
_CENTRES, _CONSTITUENTS = Role("center"), Role("constituent")


class Mobility:
    """Names the groups by filters. Whatever counts particles is collective.

    Args:
        system: The particles.
        chosen: The filter of each method.
        rigid: Whether the integrator holds rigid bodies.
        sites: The virtual sites, or None if the integrator places none. With them, even if there
            are none, no method moves a massless particle.
        distances: Whether the integrator holds the state's constraints.
        rotation: Whether it turns particles.
    """

    def __init__(
        self,
        system: System,
        chosen: Sequence[Chooser],
        *,
        rigid: bool,
        sites: Chooser | None,
        distances: bool,
        rotation: bool,
    ) -> None:
        self._system, self._has_bodies = system, "body" in system.outline.arrays
        self._rigid, self._distances = rigid and self._has_bodies, distances
        parts = [_CONSTITUENTS] if self._rigid else []
        passed_over = any_of(*parts, *([] if sites is None else [Massless()]))
        self.sites = _NULL if sites is None else sites
        self.followers = any_of(*parts, self.sites)
        self.by_method = [_less(filter, passed_over) for filter in chosen]
        #: Without methods nothing has been frozen yet, so all that could move count.
        self.movers = (
            any_of(*self.by_method) if chosen else _less(_ALL, any_of(passed_over, self._parts))
        )
        #: Whether angular momenta stand for motion.
        self.turning = rotation or not chosen

    @property
    def _parts(self) -> Chooser:
        return _CONSTITUENTS if self._has_bodies else _NULL

    def moving(self, filter: Chooser) -> Chooser:
        """The movers among a filter's particles."""
        return _less(filter, _less(_ALL, self.movers))

    def with_momentum(self, filter: Chooser) -> Chooser:
        """Less the constituents whose momentum their centres carry."""
        if not self._has_bodies:
            return filter
        return _less(filter, _CONSTITUENTS if self._rigid else _less(_CONSTITUENTS, self.movers))

    def with_weight(self, filter: Chooser) -> Chooser:
        """A centre has its whole body's mass, so constituents count only where centres do not."""
        if self._rigid and self._system.groups.count(filter, _CENTRES):
            return _less(filter, _CONSTITUENTS)
        return filter

    def has_frozen(self) -> bool:
        return (
            self._system.groups.count(any_of(self.movers, self.followers))
            < self._system.particle_count
        )

    def degrees_of_freedom(self, filter: Chooser, momentum_is_fixed: bool) -> float:
        """Of translation. If the total momentum is fixed, every mover gives up an equal share."""
        if not self.by_method:
            return 0.0
        system = self._system
        moved = float(system.groups.count(filter, self.movers))
        if momentum_is_fixed and moved:
            moved -= moved / system.groups.count(self.movers)
        # Two movers share the cost of their constraint. One that is tied down bears it alone.
        ends = self.constraint_ends(filter, self.movers)
        tied_down = ends and self.has_frozen()
        shared = self.constraint_ends(filter, self.movers, self.movers) if tied_down else ends
        return system.box.dimensions * moved - (ends - shared / 2)

    def constraint_ends(
        self, first: Chooser, second: Chooser = _ALL, partners: Chooser = _ALL
    ) -> int:
        """Of constraints on the particles of both filters, whose other end is among `partners`."""
        system = self._system
        if not (self._distances and system.topology.counts["constraints"]):
            return 0
        groups = [system.groups.native(filter) for filter in (first, second, partners)]
        if partners != _ALL:
            system.engine.update_neighbors()
        return system.module.count_constraint_ends(system.native, *groups)

    def is_tied_to_others(self, filter: Chooser) -> bool:
        """Whether a constraint joins one of the filter's particles to one that is not."""
        if (
            not (ends := self.constraint_ends(filter))
            or ends == 2 * self._system.topology.counts["constraints"]
        ):
            return False
        return self.constraint_ends(filter, _ALL, filter) < ends

    def require_one_master(self) -> None:
        """A follower's place is fully decided, so nothing else may have a say in it."""
        if self.followers != _NULL and self.constraint_ends(self.followers):
            raise SimulationDefinitionError(
                "A Distance constraint cannot hold a virtual site or a constituent of a Rigid "
                "body. Constrain the site's parents or the body's centre, or use a stiff bond."
            )
        in_bodies = any_of(_CENTRES, _CONSTITUENTS)
        if self._rigid and self.sites != _NULL and self._system.groups.count(self.sites, in_bodies):
            raise SimulationDefinitionError(
                "A virtual site cannot belong to a Rigid body, though its parents can."
            )


def _less(filter: Chooser, others: Chooser) -> Chooser:
    return filter if others == _NULL else _NULL if filter == others else Without(filter, others)
