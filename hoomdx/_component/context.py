"""All that a component knows of the simulation that it belongs to."""

from __future__ import annotations

from typing import Any, Protocol, TypeVar

from .._system.system import System
from ..state import State

_T = TypeVar("_T")


class SimulationLike(Protocol):
    """A Simulation, for the functions and hooks below its layer that users hand one to."""

    @property
    def state(self) -> State: ...
    @property
    def operations(self) -> Any: ...
    @property
    def timestep(self) -> Any: ...
    @property
    def walltime(self) -> Any: ...
    def run(self, steps: int) -> None: ...
    def save_checkpoint(self, path: Any) -> None: ...


class Context(Protocol):
    #: Whether the simulation has loaded a checkpoint.
    is_resumed: bool

    @property
    def system(self) -> System:
        """As it is. Use `current` before reading what the engine computes."""

    @property
    def integrator(self) -> Any:
        """The simulation's, or None."""

    @property
    def simulation(self) -> SimulationLike | None:
        """Only to be passed on to users' code. None while it is being freed."""

    @property
    def walltime(self) -> float:
        """Seconds that the current or last run has taken."""

    def current(self) -> System:
        """Gives the engine all that has changed. Collective, if anything has."""

    def report_change(self) -> None:
        """A component's parameters have changed, and with them perhaps its children."""

    def components(self, kind: type[_T]) -> list[_T]:
        """The linked components of a kind, children before their parents."""

    def save_checkpoint(self, filename: Any) -> None: ...
