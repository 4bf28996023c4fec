"""The functions that a formula may call, in terms of the engine's operations."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .graph import Graph, Node

# The names of a program's inputs have a dot, so no name in a formula can be taken for one.
COORDINATES = tuple(f"p{member + 1}.{axis}" for member in range(6) for axis in "xyz")
UNWRAPPED = ("unwrapped.x", "unwrapped.y", "unwrapped.z")
BOX = ("box.xx", "box.xy", "box.xz", "box.yy", "box.yz", "box.zz")


def _less(a: Node, b: Any) -> Node:
    """1 where a < b, and otherwise 0."""
    return -a.graph("step", a - b) + 1


def _cathetus(x: Node) -> Node:
    """sqrt(1 - x^2)."""
    x.graph.needs_doubles = True  # near 1, a float keeps few digits of this
    return (-x * x + 1) ** 0.5


def _operation(name: str) -> Callable[..., Node]:
    return lambda *arguments: arguments[0].graph(name, *arguments)


_exp, _atan2, _select, _floor = map(_operation, ("exp", "atan2", "select", "floor"))
_sin, _cos = map(_operation, ("sin", "cos"))

#: By name: the number of arguments, and the function.
FUNCTIONS: dict[str, tuple[int, Callable[..., Node]]] = {
    **{n: (1, _operation(n)) for n in ("sqrt", "exp", "log", "sin", "cos", "erf", "erfc", "tanh")},
    "floor": (1, _floor),
    "step": (1, _operation("step")),
    "atan2": (2, _atan2),
    "select": (3, _select),
    "tan": (1, lambda x: _sin(x) / _cos(x)),
    "cot": (1, lambda x: _cos(x) / _sin(x)),
    "sec": (1, lambda x: _cos(x) ** -1),
    "csc": (1, lambda x: _sin(x) ** -1),
    "asin": (1, lambda x: _atan2(x, _cathetus(x))),
    "acos": (1, lambda x: _atan2(_cathetus(x), x)),
    "atan": (1, lambda x: _atan2(x, 1)),
    "sinh": (1, lambda x: (_exp(x) - _exp(-x)) / 2),
    "cosh": (1, lambda x: (_exp(x) + _exp(-x)) / 2),
    "abs": (1, lambda x: _select(_less(x, 0), -x, x)),
    "min": (2, lambda a, b: _select(_less(a, b), a, b)),
    "max": (2, lambda a, b: _select(_less(a, b), b, a)),
    "ceil": (1, lambda x: -_floor(-x)),
    "delta": (1, lambda x: _select(x, 0, 1)),
    "square": (1, lambda x: x**2),
    "cube": (1, lambda x: x**3),
    "recip": (1, lambda x: x**-1),
    "pow": (2, lambda x, n: x**n),
}


def _cross(a: Any, b: Any) -> Any:
    return np.roll(a, -1) * np.roll(b, 1) - np.roll(a, 1) * np.roll(b, -1)


def _norm(a: Any) -> Node:
    return a.dot(a) ** 0.5


def _angle(first: Any, second: Any) -> Node:
    return _atan2(_norm(_cross(first, second)), -first.dot(second))


def _dihedral(first: Any, axis: Any, last: Any) -> Node:
    normal = _cross(axis, last)
    return _atan2(_norm(axis) * first.dot(normal), _cross(first, axis).dot(normal))


def _nearest_image(d: Any) -> Any:
    graph: Graph = d[0].graph
    xx, xy, xz, yy, yz, zz = map(graph.node, BOX)
    for axis, edge in ((2, (xz, yz, zz)), (1, (xy, yy, 0)), (0, (xx, 0, 0))):
        images = _floor(d[axis] * graph("reciprocal_or_zero", edge[axis]) + 0.5)
        d = d - np.array([images * length for length in edge])
    return d


def _of_points(function: Callable[..., Node]) -> Callable[..., Node]:
    """Makes a function of the vectors between consecutive points into one of their coordinates."""
    return lambda *coordinates: function(*np.diff(np.reshape(coordinates, (-1, 3)), axis=0))


def _of_images(function: Callable[..., Node]) -> Callable[..., Node]:
    """As `_of_points`, with each vector taken to its nearest periodic image."""
    return _of_points(lambda *separations: function(*map(_nearest_image, separations)))


#: As FUNCTIONS, but only for formulas of groups. The parser also offers the first three without
#: "point", as in distance(p1, p2), where they take members in place of coordinates.
GEOMETRY: dict[str, tuple[int, Callable[..., Node]]] = {
    "pointdistance": (6, _of_points(_norm)),
    "pointangle": (9, _of_points(_angle)),
    "pointdihedral": (12, _of_points(_dihedral)),
    "periodicdistance": (6, _of_images(_norm)),
    "periodicangle": (9, _of_images(_angle)),
    "periodicdihedral": (12, _of_images(_dihedral)),
}
