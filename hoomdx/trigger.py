"""Triggers choose the time steps on which an operation runs."""

import numbers
from collections.abc import Iterable
from typing import Any

from ._base import converters, records
from ._engine import base as _base
from .error import _also_runtime_error


class Trigger(records.Evaluated):
    """The base of all triggers.

    To write your own, define ``compute(timestep)``. It must give the same answer on every rank.
    """

    def compute(self, timestep: int) -> bool:
        """Whether the trigger fires on this step."""
        raise NotImplementedError(f"{type(self).__name__} must define compute(timestep).")

    def __call__(self, timestep: int) -> bool:
        return bool(self.compute(timestep))

    def _compile(self) -> Any:
        return _base.ScriptedTrigger(self)


#: For annotations: what a parameter that takes a trigger accepts.
trigger_like = Trigger | int


def _to_trigger(value: Any) -> Trigger:
    """A number stands for a period."""
    return (
        Periodic(value) if isinstance(value, numbers.Real) else converters.instance(Trigger)(value)
    )


class _BuiltIn(records.BuiltIn, Trigger):
    def compute(self, timestep: int) -> bool:
        return self._native.compute(converters.checked("timestep", converters.step, timestep))

    def _compile(self) -> Any:
        overridden = type(self).compute is not _BuiltIn.compute
        return Trigger._compile(self) if overridden else self._native


class Periodic(_BuiltIn):
    """Fires when ``timestep - phase`` is a multiple of ``period``."""

    _native_class = "Periodic"
    _arguments = {"period": converters.integer(1), "phase": converters.step}

    @_also_runtime_error()
    def __init__(self, period: Any, phase: int = 0) -> None:
        self._start(period, phase)


class _Threshold(_BuiltIn):
    _arguments = {"timestep": converters.step}

    def __init__(self, timestep: int) -> None:
        self._start(timestep)


class Before(_Threshold):
    """Fires on all steps before ``timestep``."""

    _native_class = "Before"


class On(_Threshold):
    """Fires on one step."""

    _native_class = "On"


class After(_Threshold):
    """Fires on all steps after ``timestep``."""

    _native_class = "After"


class Not(_BuiltIn):
    """Fires when another trigger does not."""

    _native_class = "Not"
    _arguments = {"trigger": _to_trigger}

    def __init__(self, trigger: Trigger) -> None:
        self._start(trigger)


class _Combination(_BuiltIn):
    _arguments = {"triggers": converters.several(_to_trigger)}

    def __init__(self, triggers: Iterable[Trigger]) -> None:
        self._start(triggers)


class And(_Combination):
    """Fires when all the triggers do."""

    _native_class = "And"


class Or(_Combination):
    """Fires when any of the triggers does."""

    _native_class = "Or"
