"""Applies filters again."""

from collections.abc import Iterable
from typing import Any

from .._base import converters
from .._component import ValueListParameter
from ..filter import ParticleFilter
from ..operation import Updater


class FilterUpdater(Updater):
    """Chooses the filters' particles afresh, for every operation that uses an equal filter.

    Args:
        trigger: When.
        filters: The filters.
    """

    filters = ValueListParameter(converters.instance(ParticleFilter))

    def __init__(self, trigger: Any, filters: Iterable[ParticleFilter]) -> None:
        super().__init__(trigger)
        self.filters = filters

    def _act(self, timestep: int) -> None:
        system = self._current_system()
        for filter in self.filters:
            system.groups.choose_again(filter)
        system.outdate()
