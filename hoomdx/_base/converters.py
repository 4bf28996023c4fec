"""Converters that check a parameter's value. Each raises ValueError or TypeError with the rule."""

import difflib
import math
import numbers
import os
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from ..error import TypeConversionError

T = TypeVar("T")
LAST_STEP = 2**64 - 1


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) < 200 else f"{text[:200]}..."


def checked(name: str, convert: Callable[[Any], T], value: Any) -> T:
    """Converts a value, and names the parameter if that fails."""
    try:
        return convert(value)
    except (TypeError, ValueError, OverflowError) as error:
        raise TypeConversionError(f"{name} cannot be {_brief(value)}: {error}") from None


def suggestion(name: object, choices: Iterable[str], cutoff: float = 0.6) -> str:
    """A sentence for an error message that offers the closest choice, or "" if none is close."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=cutoff)
    return f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""


def real(value: Any) -> float:
    number = float(value)
    if not math.isfinite(number):
        raise ValueError("it must be finite.")
    return number


def nonnegative(value: Any) -> float:
    number = real(value)
    if number < 0:
        raise ValueError("it must not be negative.")
    return number


def positive(value: Any) -> float:
    number = real(value)
    if number <= 0:
        raise ValueError("it must be positive.")
    return number


def integer(lowest: float = 0, highest: float = LAST_STEP) -> Callable[[Any], int]:
    """A converter to int. It takes whole floats too, since scripts write 1e6 steps."""

    def convert(value: Any) -> int:
        if not isinstance(value, numbers.Real) or int(value) != value:  # type: ignore[call-overload]
            raise ValueError("it must be a whole number.")
        number = int(value)  # type: ignore[call-overload]
        if not lowest <= number <= highest:
            raise ValueError(f"it must be from {lowest} to {highest}.")
        return number

    return convert


step = integer()


def boolean(value: Any) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_):
        raise TypeError("it must be True or False.")
    return bool(value)


def path(value: Any) -> str:
    return os.fsdecode(value)


def one_of(*choices: str) -> Callable[[Any], str]:
    def convert(value: Any) -> str:
        if value not in choices:
            raise ValueError(f"the choices are {', '.join(map(repr, choices))}.")
        return str(value)

    return convert


def instance(kind: type[T]) -> Callable[[Any], T]:
    def convert(value: Any) -> T:
        if not isinstance(value, kind):
            raise TypeError(f"it must be a {kind.__name__}.")
        return value

    return convert


def optional(convert: Callable[[Any], T]) -> Callable[[Any], T | None]:
    return lambda value: None if value is None else convert(value)


def several(
    convert: Callable[[Any], T], length: int | None = None
) -> Callable[[Any], tuple[T, ...]]:
    """A converter to a tuple, which applies `convert` to each element."""

    def convert_all(values: Any) -> tuple[T, ...]:
        if isinstance(values, str):
            raise TypeError("it must be a list, not one string.")
        converted = tuple(convert(value) for value in values)
        if length is not None and len(converted) != length:
            raise ValueError(f"it must have {length} elements.")
        return converted

    return convert_all


vector = several(real, 3)


def direction(value: Any) -> tuple[float, ...]:
    """Scales a vector to unit length. One that has it already keeps its bits."""
    given = vector(value)
    length = math.hypot(*given)
    if not 0 < length < math.inf:
        raise ValueError("its length must be finite and not zero.")
    return given if abs(length - 1) < 1e-15 else tuple(part / length for part in given)


def between(low: float, high: float) -> Callable[[Any], float]:
    def convert(value: Any) -> float:
        if not low <= real(value) <= high:
            raise ValueError(f"it must be from {low} to {high}.")
        return float(value)

    return convert


def samples(values: Any) -> Any:
    """A read-only copy of a column of numbers."""
    array = np.array(values, dtype=float)
    if array.ndim != 1 or not np.isfinite(array).all():
        raise ValueError("it must be a list of finite numbers.")
    array.flags.writeable = False
    return array


def same(a: Any, b: Any) -> bool:
    """Equality of values that may hold arrays."""
    if isinstance(a, dict) and isinstance(b, Mapping):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    if isinstance(a, np.ndarray) or isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    if isinstance(a, tuple) and isinstance(b, list):
        return a == tuple(b)
    return bool(a == b)
