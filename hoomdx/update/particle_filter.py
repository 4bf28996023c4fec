"""Applies filters again."""

from collections.abc import Iterable
from typing import Any

from .. import _convert
from .._component import ValueListParameter
from ..filter import ParticleFilter
from ..operation import Updater


class FilterUpdater(Updater):
    """Chooses the filters' particles afresh, for every operation that uses an equal filter.

    Args:
        trigger: When.
        filters: The filters.
    """

    filters = ValueListParameter(_convert.instance(ParticleFilter))

    def __init__(self, trigger: Any, filters: Iterable[ParticleFilter]) -> None:
        super().__init__(trigger)
        self.filters = filters

    def _act(self, timestep: int) -> None:
        state = self._current_state()
        for filter in self.filters:
            state._refresh_group(filter)
        state.update_group_dof()
