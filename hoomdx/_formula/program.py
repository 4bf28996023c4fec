"""Turns a formula and its gradient into instructions for cpp/force/formula/program.hpp."""

from __future__ import annotations

from typing import Any

import numpy as np

from .functions import BOX
from .graph import OPERATIONS, Node
from .parser import Formula

COORDINATES = tuple(f"{axis}{member + 1}" for member in range(6) for axis in "xyz")
UNWRAPPED = ("xu", "yu", "zu")
_INPUTS = (*COORDINATES, *UNWRAPPED, *BOX)
_CODES = ["input", "parameter", "constant", "output", *OPERATIONS]
_INSTRUCTION = np.dtype([("code", "u1"), ("result", "u1"), ("a", "u1"), ("b", "u1"), ("c", "u4")])
_REGISTERS = 256


def assemble(formula: Formula, members: int) -> tuple[Any, list[float]]:
    """The code as bytes, and its constants. Parameters start at 1 in a type's row."""
    graph = formula.graph
    gradient = graph.gradient(formula.energy, (*UNWRAPPED, *COORDINATES[: 3 * members]))
    results = [formula.energy, *(gradient[k] + gradient[k + 3] for k in range(3)), *gradient[6:]]
    order = graph.needed_by(results)
    last_user = {argument: node for node in order for argument in node.arguments}
    free, register = list(range(_REGISTERS))[::-1], dict[Node, int]()
    code: list[tuple[int, ...]] = []
    constants: list[float] = []
    for node in order:
        operation, (a, b, c, *_) = node.operation, [*(register[x] for x in node.arguments), 0, 0, 0]
        if operation == "constant":
            c = len(constants)
            constants.append(node.value)
        elif node.value in formula.parameters:
            operation, c = "parameter", 1 + formula.parameters.index(node.value)
        elif operation == "name":
            operation, c = "input", _INPUTS.index(node.value)
        free += [register[x] for x in dict.fromkeys(node.arguments) if last_user[x] is node]
        if not free:
            raise ValueError(
                f"The formula needs over {_REGISTERS} values at once. Split it in two."
            )
        register[node] = free.pop() if node in last_user else free[-1]
        code.append((_CODES.index(operation), register[node], a, b, c))
        code += [
            (_CODES.index("output"), 0, register[node], 0, k)
            for k, r in enumerate(results)
            if r is node
        ]
    return np.array(code, _INSTRUCTION).view(np.uint8), constants
