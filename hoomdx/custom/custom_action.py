"""The base of users' actions."""

from __future__ import annotations

import abc
import enum
from typing import TYPE_CHECKING, Any

from ..logging import Loggable

if TYPE_CHECKING:
    from .._component.context import SimulationLike
    from ..state import State


class Action(metaclass=Loggable):
    """Code that a CustomUpdater, CustomWriter or CustomTuner runs on every rank.

    Define ``act``, in which ``self._state`` is the simulation's state. Methods marked with
    ``logging.log`` can be logged through the action or through its operation.
    """

    class Flags(enum.IntEnum):
        """Quantities that an action may ask for. Here they are available without asking."""

        PRESSURE_TENSOR = 0
        ROTATIONAL_KINETIC_ENERGY = 1
        EXTERNAL_FIELD_VIRIAL = 2

    #: Kept for HOOMD-blue's scripts. Neither has an effect.
    flags: list[Flags] = []
    log_quantities: dict[str, Any] = {}

    _state: State | None = None

    def attach(self, simulation: SimulationLike) -> None:
        """Sets ``self._state``. Called by the first run, or on being added after one."""
        self._state = simulation.state

    def detach(self) -> None:
        """Called when the operation is removed, or its simulation is freed."""
        self._state = None

    @abc.abstractmethod
    def act(self, timestep: int) -> None:
        """Called on the steps that the operation's trigger chooses."""

    @property
    def _attached(self) -> bool:
        return self._state is not None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_state"}
