"""The base classes of what acts on a simulation."""

from __future__ import annotations

from typing import Any

from ._component import Component, Parameter
from .error import DataAccessError, MutabilityError
from .trigger import _to_trigger


class AutotunedObject(Component):
    """An object whose GPU kernels choose their launch parameters while they run."""

    @property
    def kernel_parameters(self) -> dict[str, tuple[int, ...]]:
        """The launch parameters by kernel. The CPU has none."""
        self._require_run("kernel_parameters")
        return {}

    @kernel_parameters.setter
    def kernel_parameters(self, parameters: dict[str, tuple[int, ...]]) -> None:
        if not self._attached:
            raise MutabilityError("kernel_parameters")
        for name in parameters:
            raise ValueError(f"{type(self).__name__} has no kernel named {name!r}.")

    @property
    def is_tuning_complete(self) -> bool:
        self._require_run("is_tuning_complete")
        return True

    def tune_kernel_parameters(self) -> None:
        """Starts the tuning again."""
        self._require_run("tune_kernel_parameters")

    def _require_run(self, name: str) -> None:
        if not self._attached:
            raise DataAccessError(name)


class Operation(AutotunedObject):
    """Anything that can be added to ``Simulation.operations``."""


class TriggeredOperation(Operation):
    """An operation that runs on the steps that its trigger chooses.

    Args:
        trigger: A Trigger, or a period.
    """

    trigger = Parameter(_to_trigger)

    def __init__(self, trigger: Any) -> None:
        self.trigger = trigger

    def _act(self, timestep: int) -> None:
        raise NotImplementedError


class Tuner(TriggeredOperation):
    """Changes how the simulation is computed. Runs first in a step."""


class Updater(TriggeredOperation):
    """Changes the state. Runs before the integrator."""


class Writer(TriggeredOperation):
    """Reads the state. Runs after the integrator, and sees the new step's number."""


class Compute(Operation):
    """Works out quantities when they are read."""


class Integrator(Operation):
    """Advances the state by one step."""
