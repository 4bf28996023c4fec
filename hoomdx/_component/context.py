"""All that a component knows of the simulation that it belongs to."""

from __future__ import annotations

from typing import Any, Protocol, TypeVar

from .._system.system import System
from ..state import State

_T = TypeVar("_T")


class SimulationLike(Protocol):
    """The type of a Simulation, for the layers that cannot import that class."""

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
    """The interface through which a component reaches its simulation. `Assembly` provides it."""

    #: Whether the simulation has loaded a checkpoint.
    is_resumed: bool

    @property
    def system(self) -> System:
        """The system, without updating the engine. Use `current` before reading its results."""

    @property
    def integrator(self) -> Any:
        """The simulation's integrator, or None."""

    @property
    def simulation(self) -> SimulationLike | None:
        """The public Simulation, only for passing to users' code. None while it is being freed."""

    @property
    def walltime(self) -> float:
        """Seconds that the current or last run has taken."""

    def current(self) -> System:
        """Configures the components that have changed, and returns the system.

        It is collective if any has changed.
        """

    def report_change(self) -> None:
        """Notes that a component's parameters have changed, and so perhaps its children."""

    def components(self, kind: type[_T]) -> list[_T]:
        """The linked components of a kind, children before their parents."""

    def save_checkpoint(self, filename: Any) -> None: ...
