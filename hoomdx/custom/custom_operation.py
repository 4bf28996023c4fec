"""Puts a user's action among a simulation's operations."""

from __future__ import annotations

from typing import Any

from .._base import converters
from ..operation import TriggeredOperation
from .custom_action import Action


class CustomOperation(TriggeredOperation):
    """The base of CustomUpdater, CustomWriter and CustomTuner.

    The action's attributes and logged quantities are reached through the operation too.

    Args:
        trigger: When to act.
        action: An Action.
    """

    _transient = (*TriggeredOperation._transient, "_action_attached")
    _action_attached = False

    def __init__(self, trigger: Any, action: Action) -> None:
        rule = converters.instance(Action)  # type: ignore[type-abstract]
        self._action = converters.checked(f"{type(self).__name__}.action", rule, action)
        super().__init__(trigger)

    @property
    def action(self) -> Action:
        return self._action

    _log_delegate = action

    def act(self, timestep: int) -> None:
        """Runs the action now. Does nothing until the simulation has run."""
        if self._attached:
            self._act(timestep)

    def _act(self, timestep: int) -> None:
        self._join()  # tries `attach` again if it raised before
        self._action.act(timestep)

    def _join(self) -> None:
        simulation = self._simulation
        if simulation is None or self._action_attached:
            return
        system = self._linked.system
        self._action_attached = True
        try:
            self._action.attach(simulation)
        except BaseException:
            self._action_attached = False
            raise
        system.enter()
        system.absorb_edits()

    def _unlink(self) -> None:
        was_attached = self._action_attached
        super()._unlink()
        if was_attached:
            self._action.detach()

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "_action" not in vars(self):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}.")
        return getattr(self._action, name)

    def __setattr__(self, name: str, value: Any) -> None:
        own = name in vars(self) or hasattr(type(self), name)
        if not own and "_action" in vars(self) and name in dir(self._action):
            setattr(self._action, name, value)
        else:
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *dir(self._action)})

    def __eq__(self, other: object) -> bool:
        """Actions of one class count as equal unless it defines ``__eq__``."""
        if not isinstance(other, CustomOperation) or type(other) is not type(self):
            return NotImplemented
        kind = type(self._action)
        return (
            super().__eq__(other)
            and type(other._action) is kind
            and (kind.__eq__ is object.__eq__ or self._action == other._action)
        )

    __hash__ = object.__hash__
