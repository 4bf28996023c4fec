"""Springs on particles, and on the centres of mass of groups."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base import converters, geometry
from ..._component import Parameter, Variable
from ..._system.listeners import RemembersParticles
from ..._system.succession import GONE
from ...filter import ParticleFilter
from ...logging import log
from ...variant.scalar import _to_variant
from ..force import Force

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.succession import Succession
    from ..._system.system import System
    from .._mobility import Mobility


def _groups(value: Any) -> tuple[ParticleFilter, ...]:
    given = [value] if isinstance(value, ParticleFilter) else value
    groups = converters.several(converters.instance(ParticleFilter))(given)
    if not 1 <= len(groups) <= 4:
        raise ValueError("it must be one to four filters.")
    return groups


class Restraint(Force, RemembersParticles):
    """U = k (|x - target| - width)^2 / 2 outside the width, for a coordinate x of groups' centres.

    Two groups give a distance, three an angle and four a torsion, in radians. With an axis, x is
    the place of one group along it, or that of the second from the first, and runs on across
    periodic faces. A group may straddle faces and domains, but must span under half the box.

    Args:
        groups: One to four filters.
        k: The stiffness, a number or a Variant.
        target: A number or a Variant.
        width: Half the extent of a flat bottom.
        axis: A direction, or None.
    """

    groups = Parameter(_groups, frozen=True)
    axis = Parameter(converters.optional(converters.direction), frozen=True)
    k = Parameter(_to_variant)
    target = Parameter(_to_variant)
    width = Parameter(converters.nonnegative)
    #: The work done, the last value of the coordinate, and whether there has been one.
    _progress = Variable(converters.several(converters.real, 3), engine_name="memory")

    _carries_heat = False

    _native: api.CentreRestraint

    def __init__(
        self,
        groups: Iterable[ParticleFilter],
        k: Any,
        target: Any,
        *,
        width: float = 0.0,
        axis: Any = None,
    ) -> None:
        self.groups, self.k, self.target, self.width, self.axis = groups, k, target, width, axis
        self._progress = 0, 0, 0
        if len(self.groups) != 2 and (axis is None) == (len(self.groups) == 1):
            raise ValueError("One group needs an axis, and three or four cannot have one.")

    @log(requires_run=True)
    def value(self) -> float:
        """The coordinate x."""
        system = self._current_system()
        self._results(system, system.module.Observed.energies)
        return self._native.value

    def _pull(self) -> Any:
        """The constant force along the coordinate, which only Steer has."""
        return _to_variant(0)

    def _lose_track(self) -> None:
        """Forgets the last value, from which the coordinate is followed across periodic faces."""
        self._progress = self._progress[0], 0, 0

    def _succeed(self, system: System, succession: Succession) -> None:
        if succession.reshapes or not succession.continues:
            self._lose_track()

    def _replicate(self, system: System, counts: tuple[int, int, int]) -> None:
        self._lose_track()

    def _open(self, system: System) -> None:
        self._native = system.module.CentreRestraint()

    def _configure(self, system: System) -> None:
        native = self._native
        native.axis, native.width = self.axis or (0, 0, 0), self.width
        native.stiffness, native.target = self.k._compile(), self.target._compile()
        native.pull = self._pull()._compile()

    def _heed(self, system: System, mobility: Mobility) -> None:
        groups = [mobility.with_weight(group) for group in self.groups]
        self._native.groups = [system.groups.native(group) for group in groups]
        if self._is_news(*groups):
            system.engine.parameters_changed(self._native)


class Steer(Restraint):
    """Drags a coordinate, which is as for Restraint, and adds up the work.

    For a constant velocity give ``k`` and a ``variant.Ramp`` as the target. For a constant force
    give ``force``, a number or a Variant, which adds -force x to the energy.
    """

    force = Parameter(_to_variant)

    def __init__(
        self,
        groups: Iterable[ParticleFilter],
        k: Any = 0.0,
        target: Any = 0.0,
        *,
        force: Any = 0.0,
        axis: Any = None,
    ) -> None:
        super().__init__(groups, k, target, axis=axis)
        self.force = force

    @log(requires_run=True)
    def work(self) -> float:
        """The spring's gain in energy as its variants change, plus the force times the way gone.
        The first is the work in Jarzynski's equality."""
        self._current_system()
        return self._progress[0]

    def reset_work(self) -> None:
        """Counts from zero again."""
        self._progress = 0, *self._progress[1:]

    def _pull(self) -> Any:
        return self.force


class PositionRestraint(Force, RemembersParticles):
    """U = k (|r - reference| - width)^2 / 2 outside the width, for each of a filter's particles.

    References deform with the box, and every rank holds them all. Each stays with its particle
    when others come or go, and is copied with it by ``state.replicate``. A particle that joins
    the filter later is held where it then is, unless references were given.

    Args:
        filter: The particles.
        k: The stiffness, a number or a Variant.
        reference: Their places in order of tag; by default where they are at the first run.
        width: The radius within which they are free.
    """

    filter = Parameter(converters.instance(ParticleFilter), frozen=True)
    k = Parameter(_to_variant)
    reference = Parameter(converters.optional(converters.several(converters.vector)), frozen=True)
    width = Parameter(converters.nonnegative)

    _external = True
    #: "tags" in ascending order, and their references as "fractions" of the box's edges.
    _anchors: dict[str, Any] = {}

    _native: api.PositionRestraint

    def __init__(
        self, filter: ParticleFilter, k: Any, reference: Any = None, *, width: float = 0.0
    ) -> None:
        self.filter, self.k, self.reference, self.width = filter, k, reference, width

    def _memory(self, system: System) -> dict[str, Any]:
        return dict(self._anchors)

    def _recall(self, system: System, memory: dict[str, Any]) -> None:
        self._anchors = dict(memory)
        self._changed()

    def _known(self) -> tuple[Any, Any]:
        tags, fractions = (self._anchors.get(name, ()) for name in ("tags", "fractions"))
        return np.array(tags, np.int64), np.reshape(fractions, (-1, 3))

    def _keep(self, tags: Any, fractions: Any) -> None:
        order = np.argsort(tags)
        self._anchors = {"tags": tags[order].tolist(), "fractions": fractions[order].tolist()}

    def _succeed(self, system: System, succession: Succession) -> None:
        tags, fractions = self._known()
        if succession.reshapes:
            self._anchors = {}
            return
        if succession.renumbers:
            successors = np.append(succession.successors, GONE)  # for tags of another system
            tags = system.ranks.on_root(
                "restrained tags", lambda: successors.take(tags, mode="clip")
            )
        remains = (tags != GONE) & (tags < system.particle_count)
        self._keep(tags[remains], fractions[remains])

    def _replicate(self, system: System, counts: tuple[int, int, int]) -> None:
        tags, fractions = self._known()
        unwrapped = geometry.fractions(system.box, system.arrays.local("position"))
        unwrapped += system.arrays.local("image")
        found, places = _on_all_ranks(system, np.isin(system.arrays.local("tag"), tags), unwrapped)
        fractions = fractions[np.isin(tags, found)]
        fractions += np.round(places - fractions)  # the image that is nearest to the particle
        shape = np.array(counts)
        cells = np.indices(counts).reshape(3, -1).T
        copies = (fractions + cells[:, None] - (shape - 1) / 2) / shape
        first_tags = system.particle_count * np.arange(len(cells))
        self._keep((first_tags[:, None] + found).ravel(), copies.reshape(-1, 3))

    def _anchor_newcomers(self, system: System) -> Any:
        """Gives a reference to each member of the filter without one. Returns all their tags."""
        members, places = _on_all_ranks(
            system, system.groups.members(self.filter), system.arrays.local("position")
        )
        tags, fractions = self._known()
        if (new := ~np.isin(members, tags)).any():
            if self.reference is not None:
                if len(self.reference) != len(members):
                    raise ValueError(
                        f"There are {len(self.reference)} references for {len(members)} particles."
                    )
                places = np.reshape(self.reference, (-1, 3))
            added = geometry.fractions(system.box, places[new])
            self._keep(np.append(tags, members[new]), np.vstack([fractions, added]))
        return members

    def _open(self, system: System) -> None:
        self._native = system.module.PositionRestraint()

    def _configure(self, system: System) -> None:
        members = self._anchor_newcomers(system)
        tags, fractions = self._known()
        self._native.configure(members, fractions[np.searchsorted(tags, members)])
        self._native.stiffness, self._native.width = self.k._compile(), self.width


def _on_all_ranks(system: System, chosen: Any, rows: Any) -> tuple[Any, Any]:
    """The tags of the particles that the ranks choose, in ascending order, and their rows."""
    mine = [(system.arrays.local("tag")[chosen], rows[chosen])]
    tags, rows = map(
        np.concatenate, zip(*system.ranks.sum("restrained particles", mine), strict=True)
    )
    return np.sort(tags), rows[np.argsort(tags)]
