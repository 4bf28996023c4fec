"""The shapes of walls, for the forces in ``md.external.wall``. They cannot be changed."""

import math
from dataclasses import asdict, dataclass
from typing import Any

from . import _convert

_Vector = tuple[float, float, float]


def _direction(value: Any) -> tuple[float, ...]:
    vector = _convert.vector(value)
    if not (length := math.hypot(*vector)):
        raise ValueError("it must not be zero.")
    return tuple(x / length for x in vector)


_RULES: dict[str, Any] = {
    "radius": _convert.nonnegative,
    "origin": _convert.vector,
    "axis": _direction,
    "normal": _direction,
    "inside": _convert.boolean,
    "open": _convert.boolean,
}


@dataclass(frozen=True)
class WallGeometry:
    """The base of shapes. An ``open`` wall does not act on a particle exactly on its surface."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            vars(self)[name] = _convert.checked(
                f"{type(self).__name__}.{name}", _RULES[name], value
            )

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Sphere(WallGeometry):
    """Acts on the particles ``inside`` it, or else on those outside."""

    radius: float
    origin: _Vector = (0.0, 0.0, 0.0)
    inside: bool = True
    open: bool = True


@dataclass(frozen=True)
class Cylinder(WallGeometry):
    """Endless. Acts on the particles ``inside`` it, or else on those outside."""

    radius: float
    axis: _Vector
    origin: _Vector = (0.0, 0.0, 0.0)
    inside: bool = True
    open: bool = True


@dataclass(frozen=True)
class Plane(WallGeometry):
    """Acts on the side to which the normal points."""

    origin: _Vector
    normal: _Vector
    open: bool = True
