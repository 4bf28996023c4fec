"""Operations written in Python."""

from __future__ import annotations

import abc
import enum
from typing import TYPE_CHECKING, Any

from . import _convert
from .logging import Loggable
from .operation import TriggeredOperation

if TYPE_CHECKING:
    from .simulation import Simulation


class Action(metaclass=Loggable):
    """Subclass this, define ``act``, and wrap it in a CustomUpdater, CustomWriter or CustomTuner.

    It runs on every rank. Once attached, ``self._state`` is the simulation's state.
    """

    class Flags(enum.IntEnum):
        """Kept for HOOMD-blue's scripts. Every quantity is available here without them."""

        PRESSURE_TENSOR = 0
        ROTATIONAL_KINETIC_ENERGY = 1
        EXTERNAL_FIELD_VIRIAL = 2

    flags: list[Flags] = []
    log_quantities: dict[str, Any] = {}
    _state: Any = None

    def attach(self, simulation: Simulation) -> None:
        """Called before the first step of which this action is a part."""
        self._state = simulation.state

    def detach(self) -> None:
        self._state = None

    @property
    def _attached(self) -> bool:
        return self._state is not None

    @abc.abstractmethod
    def act(self, timestep: int) -> None:
        """Does the work."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_state"}


class CustomOperation(TriggeredOperation):
    """Runs an action, and passes on its attributes and logged quantities.

    Args:
        trigger: When.
        action: The Action.
    """

    def __init__(self, trigger: Any, action: Action) -> None:
        self._action = _convert.checked("action", _convert.instance(Action), action)
        super().__init__(trigger)

    @property
    def action(self) -> Action:
        return self._action

    @property
    def loggables(self) -> dict[str, str]:
        return self._action.loggables  # type: ignore[attr-defined]

    @property
    def _logged_class(self) -> type:
        return type(self._action)

    def act(self, timestep: int) -> None:
        """Runs the action now."""
        self._require_run("act")
        self._current_state()
        self._action.act(timestep)

    def _act(self, timestep: int) -> None:
        self._action.act(timestep)

    def _ready(self, simulation: Simulation) -> None:
        self._action.attach(simulation)

    def _close(self) -> None:
        self._action.detach()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._action, name)

    def __setattr__(self, name: str, value: Any) -> None:
        mine = name.startswith("_") or hasattr(type(self), name)
        if not mine and (name in vars(self._action) or hasattr(type(self._action), name)):
            setattr(self._action, name, value)
        else:
            super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, CustomOperation)
            and super().__eq__(other) is True
            and self._action == other._action
        )

    __hash__ = object.__hash__
