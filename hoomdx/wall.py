"""The shapes of walls. ``md.external.wall`` gives them forces."""

import abc
from collections.abc import Iterable
from typing import Any

from ._base import converters, records
from .error import MutabilityError

_Vector = tuple[float, ...]
_point = converters.several(converters.real, 3)


class _ImmutableError(MutabilityError, ValueError):
    def __str__(self) -> str:
        return f"A wall's {self.attribute_name} cannot be changed. Make a new wall."


class WallGeometry(abc.ABC):
    """The base of walls, which cannot be changed once they are made."""

    @abc.abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The constructor's arguments."""


class _BuiltIn(records.Record, WallGeometry):
    origin: _Vector
    open: bool

    def to_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._arguments}

    def _accept(self, name: str, value: Any) -> None:
        if name in vars(self):
            raise _ImmutableError(name)

    def __delattr__(self, name: str) -> None:
        raise _ImmutableError(name)

    def __hash__(self) -> int:
        return hash(tuple(self.to_dict().values()))


class Sphere(_BuiltIn):
    """A sphere; in two dimensions, a circle.

    Args:
        radius: Its radius.
        origin: Its centre.
        inside: Whether particles belong inside it, and not outside.
        open: Whether the surface itself is left out of where they belong.
    """

    _arguments = {
        "radius": converters.nonnegative,
        "origin": _point,
        "inside": converters.boolean,
        "open": converters.boolean,
    }
    radius: float
    inside: bool

    def __init__(
        self,
        radius: float,
        origin: Iterable[float] = (0.0, 0.0, 0.0),
        inside: bool = True,
        open: bool = True,
    ) -> None:
        self._start(radius, origin, inside, open)


class Cylinder(_BuiltIn):
    """An endless circular cylinder.

    Args:
        radius: Its radius.
        axis: The direction of its axis, which is normalised.
        origin: A point on the axis.
        inside: Whether particles belong inside it, and not outside.
        open: Whether the surface itself is left out of where they belong.
    """

    _arguments = {
        "radius": converters.nonnegative,
        "axis": converters.direction,
        "origin": _point,
        "inside": converters.boolean,
        "open": converters.boolean,
    }
    radius: float
    axis: _Vector
    inside: bool

    def __init__(
        self,
        radius: float,
        axis: Iterable[float],
        origin: Iterable[float] = (0.0, 0.0, 0.0),
        inside: bool = True,
        open: bool = True,
    ) -> None:
        self._start(radius, axis, origin, inside, open)


class Plane(_BuiltIn):
    """An endless plane.

    Args:
        origin: A point on it.
        normal: Points to the side where particles belong, and is normalised.
        open: Whether the surface itself is left out of where they belong.
    """

    _arguments = {"origin": _point, "normal": converters.direction, "open": converters.boolean}
    normal: _Vector

    def __init__(self, origin: Iterable[float], normal: Iterable[float], open: bool = True) -> None:
        self._start(origin, normal, open)
