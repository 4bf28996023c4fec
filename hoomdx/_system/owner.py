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
        """Only to be passed on to users' code."""

    def current(self) -> object:
        """Gives the engine all that has changed in the operations."""

    def outdate_all(self) -> None:
        """The particles have changed so that every component must be configured again."""

    def components(self, kind: type[_T]) -> list[_T]:
        """Those of a kind that a run has linked."""

    def family(self, kind: type[_T]) -> list[_T]:
        """Those of a kind that the operations reach, whether or not they have run."""

    def agree_on_seed(self, label: str) -> None: ...
