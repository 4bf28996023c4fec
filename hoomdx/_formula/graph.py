"""A formula as a list of the engine's operations, in which nothing is computed twice."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._base.optional import require

#: The operations, with NumPy's equivalents. Their order gives the engine's instruction codes, which
#: start with four more that load and store.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "negate": np.negative,
    "reciprocal": lambda a: np.divide(1, a),
    "reciprocal_or_zero": lambda a: np.where(a == 0, 0, np.divide(1, a)),
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "atan2": np.arctan2,
    "power": np.power,
    "erf": np.vectorize(math.erf, otypes=[float]),
    "erfc": np.vectorize(math.erfc, otypes=[float]),
    "tanh": np.tanh,
    "floor": np.floor,
    "step": lambda a: np.where(a < 0, 0.0, 1.0),
    "select": lambda a, b, c: np.where(a != 0, b, c),
}


class Node:
    """One value of a formula. A "constant" or a "name" has a `value`; an operation, `arguments`."""

    def __init__(
        self, graph: Graph, operation: str, arguments: tuple[Node, ...], value: Any
    ) -> None:
        self.graph, self.operation, self.arguments, self.value = graph, operation, arguments, value
        self.number = len(graph.nodes)

    def equals(self, number: float) -> bool:
        return self.operation == "constant" and self.value == number

    def __add__(self, other: Any) -> Node:
        return self.graph("add", self, other)

    def __sub__(self, other: Any) -> Node:
        return self.graph("subtract", self, other)

    def __mul__(self, other: Any) -> Node:
        return self.graph("multiply", self, other)

    def __truediv__(self, other: Any) -> Node:
        return self * self.graph("reciprocal", other)

    def __neg__(self) -> Node:
        return self.graph("negate", self)

    def __pow__(self, other: Any) -> Node:
        power = self.graph.node(other)
        if power.operation != "constant" or abs(n := power.value) > 64 or (2 * n) % 1:
            return self.graph("power", self, power)
        if n < 0:
            return self.graph("reciprocal", self) ** -n
        if n % 1:
            return self ** (n - 0.5) * self.graph("sqrt", self)
        if n < 2:
            return self if n else self.graph.node(1)
        half = self ** (n // 2)
        return half * half * self ** (n % 2)

    __radd__, __rmul__ = __add__, __mul__


class Graph:
    """The nodes of a formula. Equal subexpressions share a node, and constants are folded."""

    def __init__(self) -> None:
        self.nodes: dict[Any, Node] = {}
        self.needs_doubles = False

    def _intern(self, operation: str, arguments: tuple[Node, ...], value: Any = None) -> Node:
        key = operation, value, *(argument.number for argument in arguments)
        if key not in self.nodes:
            self.nodes[key] = Node(self, operation, arguments, value)
        return self.nodes[key]

    def node(self, value: Any) -> Node:
        """The node for a name or a number. A node is returned as it is."""
        if isinstance(value, Node):
            return value
        return (
            self._intern("name", (), value)
            if isinstance(value, str)
            else self._intern("constant", (), float(value))
        )

    def __call__(self, operation: str, *values: Any) -> Node:
        arguments = tuple(map(self.node, values))
        if all(argument.operation == "constant" for argument in arguments):
            with np.errstate(all="ignore"):
                return self.node(OPERATIONS[operation](*(np.float64(a.value) for a in arguments)))
        if operation == "select" and arguments[1] is arguments[2]:
            return arguments[1]
        if operation in ("add", "multiply"):
            for one, other in (arguments, arguments[::-1]):
                if one.equals(0):
                    return other if operation == "add" else one
                if operation == "multiply" and (one.equals(1) or one.equals(-1)):
                    return other if one.equals(1) else -other
            arguments = tuple(sorted(arguments, key=lambda argument: argument.number))
        return self._intern(operation, arguments)

    def needed_by(self, results: Sequence[Node]) -> list[Node]:
        """The results and all nodes that they depend on, with arguments before their users."""
        needed = set(results)
        for node in reversed(self.nodes.values()):
            needed.update(node.arguments if node in needed else ())
        return [node for node in self.nodes.values() if node in needed]

    def gradient(self, result: Node, names: Sequence[str]) -> list[Node]:
        """The derivatives of `result` by each of the names, by reverse-mode differentiation."""
        order, varying, by = self.needed_by([result]), set(), {result: self.node(1)}
        for node in order:
            if node.value in names or any(argument in varying for argument in node.arguments):
                varying.add(node)
        branches = any(node.operation == "select" for node in order)
        for node in reversed(order):
            for k, argument in enumerate(node.arguments if node in by else ()):
                if argument in varying:
                    term = by[node] * self._partial(node, k)
                    if branches:  # a branch that is not taken may hold NaN, and 0 * NaN is not 0
                        term = self("select", by[node], term, 0)
                    by[argument] = by.get(argument, self.node(0)) + term
        return [by.get(self.node(name), self.node(0)) for name in names]

    def _partial(self, node: Node, k: int) -> Node:
        """The derivative of an operation by its argument number k."""
        if node.operation == "select" and k > 0:
            return self("select", node.arguments[0], 2 - k, k - 1)
        if node.operation in ("floor", "step", "select"):
            return self.node(0)
        if node.operation.startswith("reciprocal"):
            return -(node * node)
        if node.operation == "power" and k == 0:  # SymPy's form would divide by the base
            return node.arguments[1] * node.arguments[0] ** (node.arguments[1] - 1)
        return self._lowered(_derivative(node.operation, k), node.arguments)

    def _lowered(self, expression: Any, arguments: tuple[Node, ...]) -> Node:
        """Turns a SymPy expression in a and b into nodes, with `arguments` in their place.

        A derivative is taken as 0 where it divides by 0, as at a straight angle.
        """
        if expression.is_number:
            return self.node(float(expression))
        if expression.is_Symbol:
            return arguments["ab".index(expression.name)]
        parts = [self._lowered(part, arguments) for part in expression.args]
        if expression.is_Pow and expression.exp.is_negative:
            return self("reciprocal_or_zero", parts[0] ** -parts[1])
        joins = {"Add": operator.add, "Mul": operator.mul, "Pow": operator.pow}
        name = type(expression).__name__
        return functools.reduce(joins[name], parts) if name in joins else self(name, *parts)

    def evaluate(self, results: Sequence[Node], names: Mapping[str, Any]) -> list[Any]:
        values: dict[Node, Any] = {}
        order = self.needed_by(results)
        last_user = {argument: node for node in order for argument in node.arguments}
        with np.errstate(all="ignore"):
            for node in order:
                if node.arguments:
                    values[node] = OPERATIONS[node.operation](*(values[a] for a in node.arguments))
                else:
                    values[node] = names[node.value] if node.operation == "name" else node.value
                for argument in node.arguments:  # a long formula's arrays would fill the memory
                    if last_user[argument] is node and argument not in results:
                        values.pop(argument, None)
        return [values[result] for result in results]


@functools.cache
def _derivative(operation: str, k: int) -> Any:
    sympy = require("sympy", "A force from a formula")
    a, b = sympy.symbols("a b")
    others = {"add": a + b, "subtract": a - b, "multiply": a * b, "negate": -a, "power": a**b}
    others["atan2"] = sympy.atan2(a, b)
    return sympy.diff(
        others[operation] if operation in others else getattr(sympy, operation)(a), (a, b)[k]
    )
