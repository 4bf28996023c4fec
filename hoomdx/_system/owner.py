"""All that a system knows of the simulation that it belongs to."""

from __future__ import annotations

from typing import Any, Protocol, TypeVar

from ..device import Device

_T = TypeVar("_T")


class Owner(Protocol):
    device: Device
    mesh_ranks: int
    has_run: bool
    is_running: bool

    @property
    def simulation(self) -> Any:
        """The public Simulation, only for passing to users' code."""

    def current(self) -> object:
        """Configures the components that have changed."""

    def outdate_all(self) -> None:
        """Marks every component to be configured again, because the particles have changed."""

    def components(self, kind: type[_T]) -> list[_T]:
        """The components of a kind that a run has linked."""

    def family(self, kind: type[_T]) -> list[_T]:
        """The components of a kind that the operations reach, whether or not they are linked."""

    def agree_on_seed(self, label: str) -> None: ...
