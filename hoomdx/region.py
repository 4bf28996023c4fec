"""Regions of space, which also serve as filters.

Combine them with ``|`` (union), ``&`` (intersection), ``-`` (difference) and ``~`` (all else). A
shape includes its surface. As a filter, a region chooses the particles whose wrapped positions lie
in it when it is first used, and keeps them until a ``FilterUpdater`` has it choose again.
"""

from __future__ import annotations

import abc
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import numpy.typing as npt

from ._base import converters
from ._system.groups import Groups, Mask
from .filter import ParticleFilter

__all__ = ["Block", "Cylinder", "HalfSpace", "Region", "Sphere"]

_Points = npt.NDArray[np.float64]


class Region(ParticleFilter, abc.ABC):
    """The base of regions, which cannot be changed once they are made. They do not repeat with the
    box, nor deform with it."""

    _key: tuple[Any, ...]

    def contains(self, points: npt.ArrayLike) -> Mask:
        """A flag for each point, whose three coordinates run along the last axis."""
        array = np.asarray(points, dtype=float)
        if array.shape[-1:] != (3,):
            raise ValueError(f"Points need three coordinates, but their shape is {array.shape}.")
        return self._contains(array)

    @abc.abstractmethod
    def _contains(self, points: _Points) -> Mask: ...

    def _select(self, groups: Groups) -> Mask:
        return self._contains(groups.arrays.local("position"))

    def __or__(self, other: Region) -> Region:
        return _Joined("|", self, other) if isinstance(other, Region) else NotImplemented

    def __and__(self, other: Region) -> Region:
        return _Joined("&", self, other) if isinstance(other, Region) else NotImplemented

    def __sub__(self, other: Region) -> Region:
        return self & ~other if isinstance(other, Region) else NotImplemented

    def __invert__(self) -> Region:
        return _Outside(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(repr, self._key))})"


def _limit(value: Any) -> float:
    if math.isnan(number := float(value)):
        raise ValueError("it must be a number, or infinite.")
    return number + 0.0  # -0.0 would give an equal region another name in checkpoints


def _point(name: str, value: Any) -> tuple[float, ...]:
    return tuple(map(_limit, converters.checked(name, converters.vector, value)))


def _direction(name: str, value: Any) -> tuple[float, ...]:
    return _point(name, converters.checked(name, converters.direction, value))


def _along(points: _Points, direction: Iterable[float]) -> _Points:
    """Unlike a matrix product, this rounds alike however many points a rank has."""
    x, y, z = direction
    return points[..., 0] * x + points[..., 1] * y + points[..., 2] * z


class Block(Region):
    """A block with faces across the axes.

    Args:
        low: Its least x, y and z. Any may be ``-math.inf``.
        high: Its greatest. Any may be ``math.inf``.
    """

    def __init__(self, low: Iterable[float], high: Iterable[float]) -> None:
        corner = converters.several(_limit, 3)
        self._key = (
            converters.checked("Block.low", corner, low),
            converters.checked("Block.high", corner, high),
        )
        if np.greater(*self._key).any():
            raise ValueError(f"A Block's low corner lies above its high one in {self}.")

    def _contains(self, points: _Points) -> Mask:
        low, high = self._key
        return np.all((points >= low) & (points <= high), axis=-1)


class Sphere(Region):
    """A ball; in two dimensions, a disc.

    Args:
        radius: Its radius.
        origin: Its centre.
    """

    def __init__(self, radius: float, origin: Iterable[float] = (0.0, 0.0, 0.0)) -> None:
        radius = converters.checked("Sphere.radius", converters.nonnegative, radius)
        self._key = _limit(radius), _point("Sphere.origin", origin)

    def _contains(self, points: _Points) -> Mask:
        radius, origin = self._key
        return np.square(points - origin).sum(axis=-1) <= radius * radius


class Cylinder(Region):
    """A solid circular cylinder.

    Args:
        radius: Its radius.
        axis: The direction of its axis.
        origin: A point on the axis.
        ends: Where it begins and ends, as distances from the origin along the axis.
    """

    def __init__(
        self,
        radius: float,
        axis: Iterable[float],
        origin: Iterable[float] = (0.0, 0.0, 0.0),
        ends: Iterable[float] = (-math.inf, math.inf),
    ) -> None:
        radius = converters.checked("Cylinder.radius", converters.nonnegative, radius)
        first, last = converters.checked("Cylinder.ends", converters.several(_limit, 2), ends)
        if first > last:
            raise ValueError(f"A Cylinder's ends must ascend, but they are {first} and {last}.")
        line = _direction("Cylinder.axis", axis), _point("Cylinder.origin", origin)
        self._key = _limit(radius), *line, (first, last)

    def _contains(self, points: _Points) -> Mask:
        radius, axis, origin, (first, last) = self._key
        height = _along(points - origin, axis)
        across = points - origin - np.multiply.outer(height, axis)
        within = np.square(across).sum(axis=-1) <= radius * radius
        return within & (first <= height) & (height <= last)


class HalfSpace(Region):
    """All that lies on one side of a plane.

    Args:
        origin: A point on the plane.
        normal: Points into the region.
    """

    def __init__(self, origin: Iterable[float], normal: Iterable[float]) -> None:
        self._key = _point("HalfSpace.origin", origin), _direction("HalfSpace.normal", normal)

    def _contains(self, points: _Points) -> Mask:
        origin, normal = self._key
        return _along(points - origin, normal) >= 0


class _Outside(Region):
    def __init__(self, region: Region) -> None:
        self._key = (region,)

    def _contains(self, points: _Points) -> Mask:
        return ~self._key[0]._contains(points)

    def __repr__(self) -> str:
        return f"~{self._key[0]}"


class _Joined(Region):
    """A union or an intersection. One of many parts is flat, so that a loop may build it."""

    def __init__(self, sign: str, *regions: Region) -> None:
        parts: list[Region] = []
        for region in regions:
            alike = isinstance(region, _Joined) and region._key[0] == sign
            parts += region._key[1:] if alike else [region]
        self._key = sign, *parts

    def _contains(self, points: _Points) -> Mask:
        sign, first, *others = self._key
        join, inside = np.logical_or if sign == "|" else np.logical_and, first._contains(points)
        for part in others:
            inside = join(inside, part._contains(points))
        return inside

    def __repr__(self) -> str:
        return "(" + f" {self._key[0]} ".join(map(repr, self._key[1:])) + ")"
