"""Reads formulas such as "k*d^2; d = r - r0". No text is ever run as code."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import NamedTuple, NoReturn

from .._base import converters
from .functions import FUNCTIONS, GEOMETRY
from .graph import Graph, Node

_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|[A-Za-z_]\w*|\*\*|\S", re.ASCII)
#: The limits of a formula: its characters, its nesting, and the operations that it expands to.
#: A pair potential gets fewer, since making its spline evaluates it at some 100,000 distances.
LONGEST, _DEEPEST, _MOST_OPERATIONS, _MOST_FOR_PAIRS = 20_000, 100, 10_000, 2500
#: The variables of a pair potential.
RADIAL = {"r": "r"}


class Formula(NamedTuple):
    graph: Graph
    energy: Node
    parameters: list[str]  # in order of appearance


def check_length(text: str) -> None:
    if len(text) > LONGEST:
        raise ValueError(f"The formula has {len(text)} characters, and the limit is {LONGEST}.")


def parse(
    text: str,
    variables: Mapping[str, str],
    aliases: Mapping[str, str] | None = None,
    members: int = 0,
) -> Formula:
    """Reads a formula into a graph. Every name that is not otherwise known becomes a parameter.

    `variables` maps each variable to its name in the graph. `aliases` maps further names to the
    formulas that they stand for. `members` is the size of a group, whose particles the formula may
    call p1, p2 and so on; it is 0 for a pair potential.
    """
    check_length(text)
    parser = _Parser(text, Graph(), variables, aliases or {}, members)
    energy = parser.whole()
    names = [word for word in dict.fromkeys(parser.words) if word in parser.parameters]
    return Formula(parser.graph, energy, names)


class _Parser:
    """A recursive-descent parser. A definition is read when its name is first used."""

    def __init__(
        self,
        text: str,
        graph: Graph,
        variables: Mapping[str, str],
        aliases: Mapping[str, str],
        members: int,
    ) -> None:
        self.text, self.graph, self.variables = text, graph, variables
        self.aliases, self.members = aliases, members
        tokens = list(_TOKEN.finditer(text))
        self.words = [*(token[0] for token in tokens), ""]
        self.places = [*(token.start() for token in tokens), len(text)]
        self.next = self.depth = 0
        self.parameters: set[str] = set()
        self.starts: dict[str, int] = {}  # by defined name, the first token of its body
        self.values: dict[str, Node | None] = {}  # None while being read, which reveals a cycle

    def fail(self, cause: str, token: int | None = None) -> NoReturn:
        place = self.places[self.next if token is None else token]
        start = max(0, place - 60)
        excerpt = re.sub(r"\s", " ", self.text[start : place + 30])
        raise ValueError(
            f"The formula has a mistake at character {place + 1}: {cause}\n"
            f"    {excerpt}\n    {' ' * (place - start)}^"
        )

    def take(self, *choices: str) -> str:
        word = self.words[self.next]
        self.next += word in choices
        return word if word in choices else ""

    def expect(self, word: str) -> None:
        if not self.take(word):
            self.fail(f"{word!r} is missing.")

    def whole(self) -> Node:
        """The energy. Unused definitions are checked too, but add no parameters."""
        for k, word in enumerate(self.words[:-2]):
            if word == ";" and (name := self.words[k + 1]) != ";":
                if not _is_name(name) or self.words[k + 2] != "=":
                    self.fail("after ';' must come a definition, such as d = r - r0.", k + 1)
                if name in self.starts:
                    self.fail(f"{name} is defined twice.", k + 1)
                self.starts[name] = k + 3
        energy = self.statement(0)
        used = set(self.parameters)
        for name in self.starts:
            self.name(name)
        self.parameters = used
        return energy

    def statement(self, start: int) -> Node:
        resume, self.next = self.next, start
        value = self.sum()
        if self.words[self.next] not in (";", ""):
            self.fail(f"{self.words[self.next]!r} is out of place. An operator may be missing.")
        self.next = resume
        return value

    def sum(self) -> Node:
        value = self.product()
        while sign := self.take("+", "-"):
            value = value + self.product() if sign == "+" else value - self.product()
        return value

    def product(self) -> Node:
        value = self.signed()
        while sign := self.take("*", "/"):
            value = value * self.signed() if sign == "*" else value / self.signed()
        return value

    def signed(self) -> Node:
        self.depth += 1
        if self.depth > _DEEPEST:
            self.fail(f"it is nested over {_DEEPEST} deep.")
        if sign := self.take("-", "+"):
            value = -self.signed() if sign == "-" else self.signed()
        else:
            value = self.primary()
            value = value ** self.signed() if self.take("^", "**") else value
        self.depth -= 1
        if len(self.graph.nodes) > (most := _MOST_OPERATIONS if self.members else _MOST_FOR_PAIRS):
            self.fail(f"it takes over {most} operations up to here.", self.next - 1)
        if value.operation == "constant" and not math.isfinite(value.value):
            self.fail("this number is not finite.", self.next - 1)
        return value

    def primary(self) -> Node:
        word = self.words[self.next]
        if self.take("("):
            value = self.sum()
            self.expect(")")
            return value
        if not re.match(r"\.?\d|[A-Za-z_]", word, re.ASCII):
            self.fail("a number, a name or '(' must come here.")
        self.next += 1
        if not _is_name(word):
            return self.graph.node(float(word))
        return self.call(word) if self.take("(") else self.name(word)

    def name(self, name: str) -> Node:
        if name in self.starts:
            if name not in self.values:
                self.values[name] = None
                self.values[name] = self.statement(self.starts[name])
            return self.values[name] or self.fail(f"{name} is defined by itself.", self.next - 1)
        if name in self.aliases:
            if (value := self.values.get(name)) is None:
                meaning = _Parser(self.aliases[name], self.graph, {}, {}, self.members)
                value = self.values[name] = meaning.whole()
            return value
        if name == "pi":
            return self.graph.node(math.pi)
        if name not in self.variables:
            self.parameters.add(name)
        return self.graph.node(self.variables.get(name, name))

    def call(self, name: str) -> Node:
        start, known = self.next - 2, FUNCTIONS | (GEOMETRY if self.members else {})
        of_members = f"point{name}" in known
        if name not in known and not of_members:
            self.fail(f"there is no function {name!r}.{converters.suggestion(name, known)}", start)
        count, function = known[f"point{name}" if of_members else name]
        arguments: list[Node] = []
        while not arguments or self.take(","):
            arguments += self.member() if of_members else [self.sum()]
        self.expect(")")
        if len(arguments) != count:
            self.fail(f"{name} takes {count // 3 if of_members else count} arguments.", start)
        return function(*arguments)

    def member(self) -> list[Node]:
        if not (word := self.take(*(f"p{k + 1}" for k in range(self.members)))):
            self.fail(f"a member from p1 to p{self.members} must come here.")
        return [self.graph.node(f"{word}.{axis}") for axis in "xyz"]


def _is_name(word: str) -> bool:
    return word.isascii() and word.isidentifier()
