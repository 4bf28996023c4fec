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
    """The movers and the followers, as choosers. Methods that count particles are collective.

    Args:
        system: The particles.
        chosen: The filter of each method.
        rigid: Whether the integrator holds rigid bodies.
        sites: The virtual sites, or None if the integrator has no VirtualSites. If it has, no
            method moves a massless particle, even if that group is empty.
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
        #: An integrator without methods freezes nothing, so all that could move count as movers.
        self.movers = (
            any_of(*self.by_method) if chosen else _less(_ALL, any_of(passed_over, self._parts))
        )
        #: Whether stored angular momenta count as rotation. Without methods they always do.
        self.turning = rotation or not chosen

    @property
    def _parts(self) -> Chooser:
        return _CONSTITUENTS if self._has_bodies else _NULL

    def moving(self, filter: Chooser) -> Chooser:
        """The movers among a filter's particles."""
        return _less(filter, _less(_ALL, self.movers))

    def with_momentum(self, filter: Chooser) -> Chooser:
        """A filter's particles, less the constituents whose momentum their centres carry."""
        if not self._has_bodies:
            return filter
        return _less(filter, _CONSTITUENTS if self._rigid else _less(_CONSTITUENTS, self.movers))

    def with_weight(self, filter: Chooser) -> Chooser:
        """Those of a filter's particles whose masses count.

        A centre has its whole body's mass, so constituents count only if the filter has no centres.
        """
        if self._rigid and self._system.groups.count(filter, _CENTRES):
            return _less(filter, _CONSTITUENTS)
        return filter

    def has_frozen(self) -> bool:
        return (
            self._system.groups.count(any_of(self.movers, self.followers))
            < self._system.particle_count
        )

    def degrees_of_freedom(
        self, filter: Chooser, *, momentum_is_removed: bool, methods_conserve_momentum: bool
    ) -> float:
        """The translational degrees of freedom of a filter's movers.

        The total momentum is fixed if it is removed, or if the methods conserve it and no frozen
        particle takes any up. Every mover then gives up an equal share of what that removes.
        """
        if not self.by_method:
            return 0.0
        system = self._system
        moved = float(system.groups.count(filter, self.movers))
        ends = self.constraint_ends(filter, self.movers)
        # Looking for frozen particles is a collective, which is spared where they do not matter.
        relies_on_methods = methods_conserve_momentum and not momentum_is_removed
        frozen = (ends > 0 or relies_on_methods) and self.has_frozen()
        if moved and (momentum_is_removed or (methods_conserve_momentum and not frozen)):
            moved -= moved / system.groups.count(self.movers)
        # A constraint removes one degree of freedom: half from each end if both move, and all of it
        # from the mover if the other end is frozen.
        shared = self.constraint_ends(filter, self.movers, self.movers) if ends and frozen else ends
        return system.box.dimensions * moved - (ends - shared / 2)

    def constraint_ends(
        self, first: Chooser, second: Chooser = _ALL, partners: Chooser = _ALL
    ) -> int:
        """Counts constraints' ends that are in both groups, with the other end in `partners`."""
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
        """Raises if a follower is also held by a second constraint, which would contradict the
        first."""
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
    """The difference of two groups, which makes no new group in the trivial cases."""
    return filter if others == _NULL else _NULL if filter == others else Without(filter, others)
