"""Turns a formula and its gradient into instructions for cpp/force/formula/program.hpp."""

from __future__ import annotations

from typing import Any

import numpy as np

from .functions import BOX, COORDINATES, UNWRAPPED
from .graph import OPERATIONS, Node
from .parser import Formula

_INPUTS = (*BOX, *UNWRAPPED, *COORDINATES)
_CODES = ["input", "parameter", "constant", "output", *OPERATIONS]
_INSTRUCTION = np.dtype([("code", "u1"), ("result", "u1"), ("a", "u1"), ("b", "u1"), ("c", "u4")])
_REGISTERS = 256


def _results(formula: Formula, members: int) -> list[Node]:
    """A program's outputs: the energy, six components of virial, and the gradient by coordinate.

    That virial is only the part from the formula's own dependence on the box, as in
    `periodicdistance`.
    """
    graph, coordinates = formula.graph, COORDINATES[: 3 * members]
    if members == 1:  # a field has no virial
        by = graph.gradient(formula.energy, (*coordinates, *UNWRAPPED))
        return [formula.energy, *[graph.node(0)] * 6, *(by[k] + by[k + 3] for k in range(3))]
    by = graph.gradient(formula.energy, (*BOX, *coordinates))
    upper = [(a, b) for a in range(3) for b in range(a, 3)]
    slope, edge = dict(zip(upper, by, strict=False)), dict(zip(upper, BOX, strict=True))
    virial = [
        -sum((slope[a, c] * edge[b, c] for c in range(b, 3)), graph.node(0)) for a, b in upper
    ]
    return [formula.energy, *virial, *by[len(BOX) :]]


def _suits_floats(nodes: list[Node]) -> bool:
    """Whether the constants are moderate, and coordinates enter only as differences along an axis.

    A float cannot hold a coordinate in a large box as finely as a force needs it, so the engine
    then puts the group's first member at the origin.
    """
    for node in nodes:
        if node.operation == "constant" and node.value and not 1e-15 < abs(node.value) < 1e15:
            return False
        axes = [COORDINATES.index(x.value) % 3 for x in node.arguments if x.value in COORDINATES]
        apart = node.operation == "subtract" and len(axes) == 2 and axes[0] == axes[1]
        if node.value in UNWRAPPED or (axes and not apart):
            return False
    return True


def assemble(formula: Formula, members: int) -> tuple[Any, list[float], bool]:
    """The instructions as bytes, their constants, and whether floats may run them.

    A register is reused once its value's last user has run. Parameters start at column 1 of a
    type's row, since column 0 has the number of members.
    """
    outputs: dict[Node, list[int]] = {}
    for k, result in enumerate(_results(formula, members)):
        if k == 0 or not result.equals(0):  # the engine starts them at zero
            outputs.setdefault(result, []).append(k)
    column = {name: k for k, name in enumerate(formula.parameters, 1)}
    order = formula.graph.needed_by(list(outputs))
    last_user = {argument: node for node in order for argument in node.arguments}
    free, register = list(range(_REGISTERS))[::-1], dict[Node, int]()
    code: list[tuple[int, ...]] = []
    constants: list[float] = []
    for node in order:
        operation, (a, b, c, *_) = node.operation, [*(register[x] for x in node.arguments), 0, 0, 0]
        if operation == "constant":
            c = len(constants)
            constants.append(node.value)
        elif node.value in column:
            operation, c = "parameter", column[node.value]
        elif operation == "name":
            operation, c = "input", _INPUTS.index(node.value)
        free += [register[x] for x in dict.fromkeys(node.arguments) if last_user[x] is node]
        if not free:
            raise ValueError(
                f"The formula needs over {_REGISTERS} values at once. Split it in two."
            )
        register[node] = free.pop() if node in last_user else free[-1]
        code.append((_CODES.index(operation), register[node], a, b, c))
        code += [(_CODES.index("output"), 0, register[node], 0, k) for k in outputs.get(node, ())]
    doubles = formula.graph.needs_doubles or any(node.value in COORDINATES for node in outputs)
    return (
        np.array(code, _INSTRUCTION).view(np.uint8),
        constants,
        not doubles and _suits_floats(order),
    )
