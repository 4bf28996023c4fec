"""Compresses and shears the box."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._base import converters
from .._component import Parameter
from .._system import boxes
from .._system.system import system_of
from ..box import Box
from ..filter import All, ParticleFilter
from ..operation import Updater
from ..variant.box import BoxVariant, Constant

if TYPE_CHECKING:
    from ..state import State

_EVERYTHING = All()
_filter = converters.instance(ParticleFilter)


class BoxResize(Updater):
    """Sets the box, and deforms particles with it.

    Args:
        trigger: When.
        box: A BoxVariant, or a box.
        filter: The particles to deform. The others are wrapped into the new box.
    """

    box = Parameter(lambda box: box if isinstance(box, BoxVariant) else Constant(box))
    filter = Parameter(_filter, frozen=True)

    def __init__(self, trigger: Any, box: Any, filter: ParticleFilter = _EVERYTHING) -> None:
        super().__init__(trigger)
        self.box, self.filter = box, filter

    def get_box(self, timestep: int) -> Box:
        return Box.from_box(self.box(converters.checked("timestep", converters.step, timestep)))

    @staticmethod
    def update(state: State, box: Any, filter: ParticleFilter = _EVERYTHING) -> None:
        """Does the same at once. Collective."""
        system = system_of(state)
        values = boxes.accept(system, box, "BoxResize")
        group = system.groups.for_now(converters.checked("filter", _filter, filter))
        system.engine.scale_box(values, group)
        system.engine.constrain_velocities_after_scaling()
        boxes.follow(system)

    def _act(self, timestep: int) -> None:
        system = self._current_system()
        values = boxes.accept(system, self.get_box(timestep), "BoxResize")
        if values != tuple(system.native.box):
            system.engine.scale_box(values, system.groups.native(self.filter))
            boxes.follow(system)
