"""Describes a setting for a solver to tune."""

from collections.abc import Callable
from typing import Any

from .._base import converters

_Domain = tuple[float | None, float | None]


def _function(value: Any) -> Any:
    if not callable(value):
        raise TypeError("it must be a function.")
    return value


def _domain(value: Any) -> _Domain:
    low, high = converters.several(converters.optional(float), 2)(value)
    if low is not None and high is not None and not low <= high:
        raise ValueError("its lower end is above its upper end.")
    return low, high


class ManualTuneDefinition:
    """A setting x, and a result y that depends on it.

    Args:
        get_y: Returns y, or None while it is not known.
        target: The y that a RootSolver aims for.
        get_x: Returns x.
        set_x: Takes a new x.
        domain: The least and the greatest x. Either may be None.
    """

    def __init__(
        self,
        get_y: Callable[[], Any],
        target: Any,
        get_x: Callable[[], Any],
        set_x: Callable[[Any], None],
        domain: _Domain | None = None,
    ) -> None:
        self._get_y = converters.checked("get_y", _function, get_y)
        self._get_x = converters.checked("get_x", _function, get_x)
        self._set_x = converters.checked("set_x", _function, set_x)
        self.target, self.domain = target, domain

    @property
    def x(self) -> Any:
        """A value that is set is first clamped into the domain."""
        return self._get_x()

    @x.setter
    def x(self, value: Any) -> None:
        self._set_x(self.clamp_into_domain(value))

    @property
    def y(self) -> Any:
        return self._get_y()

    @property
    def domain(self) -> _Domain | None:
        return self._domain

    @domain.setter
    def domain(self, domain: _Domain | None) -> None:
        self._domain = converters.checked("domain", converters.optional(_domain), domain)

    @property
    def min_x(self) -> float | None:
        return None if self._domain is None else self._domain[0]

    @property
    def max_x(self) -> float | None:
        return None if self._domain is None else self._domain[1]

    def in_domain(self, value: Any) -> bool:
        return bool(self.clamp_into_domain(value) == value)

    def clamp_into_domain(self, value: Any) -> Any:
        """The nearest value in the domain."""
        low, high = self.min_x, self.max_x
        if low is not None and value < low:
            return low
        return high if high is not None and value > high else value

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash((self._get_y, self._get_x, self._set_x))
