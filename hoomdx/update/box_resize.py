"""Compresses and shears the box."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .. import _convert
from .._component import Parameter
from ..box import Box
from ..filter import All, ParticleFilter
from ..operation import Updater
from ..variant.box import BoxVariant, Constant

if TYPE_CHECKING:
    from ..state import State

_EVERYTHING = All()
_filter = _convert.instance(ParticleFilter)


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
        return Box.from_box(self.box(_convert.checked("timestep", _convert.step, timestep)))

    @staticmethod
    def update(state: State, box: Any, filter: ParticleFilter = _EVERYTHING) -> None:
        """Does the same at once. Collective."""
        values = state._accept_box(box, "BoxResize")
        group = state._mark_for_now(_convert.checked("filter", _filter, filter))
        state._scale_box(values, group)
        state._engine.constrain_velocities_after_scaling()

    def _act(self, timestep: int) -> None:
        state = self._current_state()
        values = state._accept_box(self.get_box(timestep), "BoxResize")
        if values != tuple(state._native.box):
            state._scale_box(values, state._group(self.filter))
