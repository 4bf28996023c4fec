"""Variants that give a number."""

from typing import Any

from .._base import converters, records
from .._base.converters import real as _real
from .._base.converters import step as _step
from .._engine import base as _base


class Variant(records.Evaluated):
    """The base of scalar variants.

    To write your own, define ``__call__(timestep)``, ``_min()`` and ``_max()``.
    """

    def __call__(self, timestep: int) -> float:
        raise NotImplementedError(f"{type(self).__name__} must define __call__(timestep).")

    def _min(self) -> float:
        raise NotImplementedError(f"{type(self).__name__} must define _min().")

    def _max(self) -> float:
        raise NotImplementedError(f"{type(self).__name__} must define _max().")

    @property
    def min(self) -> float:
        """The least value on any step."""
        return self._min()

    @property
    def max(self) -> float:
        """The greatest value on any step."""
        return self._max()

    @property
    def range(self) -> tuple[float, float]:
        """``min`` and ``max``."""
        return self.min, self.max

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def _compile(self) -> Any:
        return _base.ScriptedVariant(self)


#: For annotations: what a parameter that takes a variant accepts.
variant_like = Variant | float


def _to_variant(value: Any) -> Variant:
    """A number stands for a constant."""
    return value if isinstance(value, Variant) else Constant(_real(value))


def _to_temperature(value: Any) -> Variant:
    """As `_to_variant`, but refuses a built-in variant that is ever negative."""
    variant = _to_variant(value)
    if isinstance(variant, _BuiltIn):
        converters.nonnegative(variant.min)
    return variant


class _BuiltIn(records.BuiltIn, Variant):
    def __call__(self, timestep: int) -> float:
        return self._native.at(converters.checked("timestep", _step, timestep))

    def _extremes(self) -> list[float]:
        return [getattr(self, name) for name in ("A", "B", "value") if name in self._arguments]

    def _min(self) -> float:
        return min(self._extremes())

    def _max(self) -> float:
        return max(self._extremes())

    def _compile(self) -> Any:
        overridden = type(self).__call__ is not _BuiltIn.__call__
        return Variant._compile(self) if overridden else self._native


class Constant(_BuiltIn):
    """Always ``value``."""

    _native_class = "Constant"
    _arguments = {"value": _real}

    def __init__(self, value: float) -> None:
        self._start(value)


class Ramp(_BuiltIn):
    """A until ``t_start``, then a straight line to B over ``t_ramp`` steps, then B."""

    _native_class = "Ramp"
    _arguments = {"A": _real, "B": _real, "t_start": _step, "t_ramp": _step}

    def __init__(self, A: float, B: float, t_start: int, t_ramp: int) -> None:
        self._start(A, B, t_start, t_ramp)


class Cycle(_BuiltIn):
    """A until ``t_start``; then, again and again, holds A, ramps to B, holds B and ramps back."""

    _native_class = "Cycle"
    _arguments = {
        **{"A": _real, "B": _real, "t_start": _step},
        **dict.fromkeys(("t_A", "t_AB", "t_B", "t_BA"), converters.integer(0, 2**62 - 1)),
    }

    def __init__(
        self, A: float, B: float, t_start: int, t_A: int, t_AB: int, t_B: int, t_BA: int
    ) -> None:
        self._start(A, B, t_start, t_A, t_AB, t_B, t_BA)


def _exponent(value: Any) -> float:
    if _real(value) == 0:
        raise ValueError("it must not be zero.")
    return _real(value)


class Power(_BuiltIn):
    """Like Ramp, but it is the value's ``power``-th root that follows a straight line."""

    _native_class = "Power"
    _arguments = {"A": _real, "B": _real, "power": _exponent, "t_start": _step, "t_ramp": _step}

    def __init__(self, A: float, B: float, power: float, t_start: int, t_ramp: int) -> None:
        self._start(A, B, power, t_start, t_ramp)
