"""The base classes of what acts on a simulation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ._base import converters
from ._component import Component, Parameter
from .error import DataAccessError, MutabilityError, _also, _also_runtime_error
from .trigger import _to_trigger

if TYPE_CHECKING:
    from ._engine import api


class AutotunedObject(Component):
    """An object whose GPU kernels choose their launch parameters while they run."""

    #: What `kernel_parameters` calls the kernel of the engine's object, if it has one to tune.
    _kernel = ""

    @property
    def kernel_parameters(self) -> dict[str, tuple[int, ...]]:
        """By kernel: the block size, and the threads that share a particle. The CPU has none.

        Setting them ends the tuning, and makes a run repeat to the bit.
        """
        tuners = self._tuners("kernel_parameters")
        return {name: tuple(tuner.parameters) for name, tuner in tuners.items()}

    @kernel_parameters.setter
    @_also_runtime_error()
    def kernel_parameters(self, parameters: dict[str, tuple[int, ...]]) -> None:
        if not self._attached:
            raise _also(MutabilityError("kernel_parameters"), DataAccessError)
        tuners, rule = (
            self._tuners("kernel_parameters"),
            converters.several(converters.integer(1, 1024)),
        )
        for name, values in parameters.items():
            if name not in tuners:
                raise ValueError(f"{type(self).__name__} has no kernel named {name!r}.")
            tuners[name].parameters = converters.checked(
                f"kernel_parameters[{name!r}]", rule, values
            )

    @property
    def is_tuning_complete(self) -> bool:
        """On this rank."""
        return all(tuner.complete for tuner in self._tuners("is_tuning_complete").values())

    def tune_kernel_parameters(self) -> None:
        """Starts the tuning again."""
        for tuner in self._tuners("tune_kernel_parameters").values():
            tuner.restart()

    def _tuners(self, asked_for: str) -> dict[str, Any]:
        self._require_run(asked_for)
        if not self._is_open:
            self._current_system()
        tuner = getattr(self._native, "tuner", None) if self._kernel else None
        return {} if tuner is None else {self._kernel: tuner}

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

    #: Whether `_act` may add, remove or change operations, filters or methods.
    _may_rearrange = True

    def __init__(self, trigger: Any) -> None:
        self.trigger = trigger

    def _act(self, timestep: int) -> None:
        """Does the operation's work, on a step that its trigger has chosen."""
        raise NotImplementedError

    def _engine_action(self) -> api.EngineAction | None:
        """The same work in a form that the step loop does without Python, if there is one."""
        return None


class Tuner(TriggeredOperation):
    """Changes how the simulation is computed. Runs first in a step."""


class Updater(TriggeredOperation):
    """Changes the state. Runs before the integrator."""


class Writer(TriggeredOperation):
    """Reads the state. Runs after the integrator, and sees the new step's number."""

    #: Whether a step's checkpoint waits for this writer, since a resumed job would not run it.
    _precedes_checkpoints = False

    def _rewind(self, timestep: int) -> None:
        """Called when a checkpoint has taken the simulation to this step."""


class Compute(Operation):
    """Works out quantities when they are read."""


class Integrator(Operation):
    """Advances the state by one step."""
