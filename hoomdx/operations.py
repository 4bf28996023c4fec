"""The operations of one simulation."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

from ._base import converters
from ._component import Component, ListParameter, Parameter, WatchedList
from .error import DataAccessError
from .operation import AutotunedObject, Compute, Integrator, Operation, Tuner, Updater, Writer
from .tune import ParticleSorter


class Operations(Component, Collection[Operation]):
    """Each step runs the tuners, the updaters, the integrator and the writers, in that order."""

    tuners = ListParameter(Tuner)
    updaters = ListParameter(Updater)
    integrator = Parameter(converters.optional(converters.instance(Integrator)))
    writers = ListParameter(Writer)
    computes = ListParameter(Compute)

    def __init__(self) -> None:
        self.tuners, self.updaters, self.integrator = [ParticleSorter()], [], None
        self.writers, self.computes = [], []

    def _list_for(self, operation: Operation) -> WatchedList[Any]:
        for name in ("tuners", "updaters", "writers", "computes"):
            if isinstance(operation, getattr(Operations, name).kind):
                return getattr(self, name)
        raise TypeError(f"{operation!r} is not a tuner, updater, integrator, writer or compute.")

    def add(self, operation: Operation) -> None:
        """Appends an operation to the list of its kind. An integrator replaces the last one."""
        if isinstance(operation, Integrator):
            self.integrator = operation
        else:
            self._list_for(operation).append(operation)

    def remove(self, operation: Operation) -> None:
        if not isinstance(operation, Integrator):
            self._list_for(operation).remove(operation)
        elif operation is self.integrator:
            self.integrator = None
        else:
            raise ValueError(f"{operation!r} is not this simulation's integrator.")

    def _tunable(self) -> list[AutotunedObject]:
        if not self._attached:
            raise DataAccessError("The tuning of kernels")
        return self._linked.components(AutotunedObject)

    @property
    def is_tuning_complete(self) -> bool:
        """On all ranks. Collective."""
        complete = all(part.is_tuning_complete for part in self._tunable())
        return not self._current_system().ranks.any("is_tuning_complete", not complete)

    def tune_kernel_parameters(self) -> None:
        for part in self._tunable():
            part.tune_kernel_parameters()

    def __iadd__(self, operation: Operation) -> Operations:
        self.add(operation)
        return self

    def __isub__(self, operation: Operation) -> Operations:
        self.remove(operation)
        return self

    def __iter__(self) -> Iterator[Any]:
        return self._children()

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, operation: object) -> bool:
        return any(operation is mine for mine in self)
