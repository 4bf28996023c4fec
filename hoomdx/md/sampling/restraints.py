"""Springs on particles, and on the centres of mass of groups."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import _convert
from ..._component import Parameter, Variable
from ...filter import ParticleFilter
from ...logging import log
from ...variant.scalar import _to_variant
from ..force import Force

if TYPE_CHECKING:
    from ...state import State


def _groups(value: Any) -> tuple[ParticleFilter, ...]:
    given = [value] if isinstance(value, ParticleFilter) else value
    groups = _convert.several(_convert.instance(ParticleFilter))(given)
    if not 1 <= len(groups) <= 4:
        raise ValueError("it must be one to four filters.")
    return groups


def _direction(value: Any) -> tuple[float, ...]:
    vector = _convert.vector(value)
    if not any(vector):
        raise ValueError("it cannot be zero.")
    return tuple(x / math.hypot(*vector) for x in vector)


class Restraint(Force):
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
    axis = Parameter(_convert.optional(_direction), frozen=True)
    k = Parameter(_to_variant)
    target = Parameter(_to_variant)
    width = Parameter(_convert.nonnegative)
    _progress = Variable(_convert.several(_convert.real, 3), engine_name="memory")

    _carries_heat = False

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
        self._results(self._current_state(), 0)
        return self._native.value

    def _pull(self) -> Any:
        return _to_variant(0)

    def _open(self, state: State) -> None:
        self._native = state._module.CentreRestraint()

    def _configure(self, state: State) -> None:
        native = self._native
        native.groups = [state._group(group) for group in self.groups]
        native.axis, native.width = self.axis or (0, 0, 0), self.width
        native.stiffness, native.target = self.k._compile(), self.target._compile()
        native.pull = self._pull()._compile()
        state._engine.forces_changed()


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
        self._current_state()
        return self._progress[0]

    def reset_work(self) -> None:
        """Counts from zero again."""
        self._progress = 0, *self._progress[1:]

    def _pull(self) -> Any:
        return self.force


class PositionRestraint(Force):
    """U = k (|r - reference| - width)^2 / 2 outside the width, for each of a filter's particles.

    References deform with the box, and every rank holds them all.

    Args:
        filter: The particles.
        k: The stiffness, a number or a Variant.
        reference: Their places in order of tag; by default where they are at the first run.
        width: The radius within which they are free.
    """

    filter = Parameter(_convert.instance(ParticleFilter), frozen=True)
    k = Parameter(_to_variant)
    reference = Parameter(_convert.optional(_convert.several(_convert.vector)), frozen=True)
    width = Parameter(_convert.nonnegative)

    _external = True
    _anchors: dict[str, Any] = {}

    def __init__(
        self, filter: ParticleFilter, k: Any, reference: Any = None, *, width: float = 0.0
    ) -> None:
        self.filter, self.k, self.reference, self.width = filter, k, reference, width

    def _memory(self, state: State) -> dict[str, Any]:
        return dict(self._anchors)

    def _recall(self, state: State, memory: dict[str, Any]) -> None:
        self._anchors = dict(memory)
        self._changed()

    def _anchor(self, state: State) -> dict[str, Any]:
        chosen = state._members(self.filter)
        mine = [state._local(name)[chosen] for name in ("tag", "position")]
        tags, places = map(
            np.concatenate, zip(*state._ranks._share("restrained positions", mine), strict=True)
        )
        places = places[np.argsort(tags)]
        if self.reference is not None:
            if len(self.reference) != len(tags):
                raise ValueError(
                    f"There are {len(self.reference)} references for {len(tags)} particles."
                )
            places = np.reshape(self.reference, (-1, 3))
        return {"tags": np.sort(tags).tolist(), "fractions": state._box._fractions(places).tolist()}

    def _open(self, state: State) -> None:
        self._native = state._module.PositionRestraint()

    def _configure(self, state: State) -> None:
        self._anchors = self._anchors or self._anchor(state)
        self._native.configure(
            np.array(self._anchors["tags"], np.uint32), np.array(self._anchors["fractions"])
        )
        self._native.stiffness, self._native.width = self.k._compile(), self.width
        state._engine.forces_changed()
