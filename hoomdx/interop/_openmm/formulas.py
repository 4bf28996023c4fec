"""Rewrites OpenMM's formulas so that every name means in hoomdx what it meant there.

In OpenMM a name is any run of characters between operators. It stands for the next definition of
it further on in the text; or else for a coordinate, a term's parameter or a global one, in that
order. hoomdx has one meaning for each name, and some names of its own.
"""

from __future__ import annotations

import bisect
import re
from collections.abc import Callable, Collection, Mapping

from ..._formula.parser import check_length

_TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"
    r"|(?P<name>[^\s\-+*/^(),]+)(?P<call>\s*\()?|\s+|.",
    re.ASCII,
)
#: The names that hoomdx gives a meaning in some kind of formula, or in ``group_params``.
_RESERVED = re.compile(r"pi|r|theta|phi|[xyz][u1-6]|p[1-6]|group")
#: The functions whose arguments are members, such as p1.
OF_MEMBERS = ("distance", "angle", "dihedral")

#: Takes a function's name and its rewritten arguments. Gives the call's text, or None to keep it.
Rewrite = Callable[[str, list[str]], str | None]


class Formula:
    """An OpenMM formula, translated into hoomdx's language as `text`.

    `parameters` maps each parameter of `text` to its name in OpenMM.

    Args:
        given: The text in OpenMM's language.
        coordinates: Maps OpenMM's names of coordinates to ours.
        declared: The names of the force's parameters.
        rewrite: May replace the text of each function call.
    """

    def __init__(
        self,
        given: str,
        coordinates: Mapping[str, str],
        declared: Collection[str],
        rewrite: Rewrite = lambda *_: None,
    ) -> None:
        check_length(given)
        self.parameters: dict[str, str] = {}
        self.uses_coordinates = False
        self._coordinates, self._declared, self._rewrite = coordinates, {*declared}, rewrite
        self._written = {token["name"] for token in _TOKEN.finditer(re.sub("[;=]", " ", given))}
        self._ours: dict[tuple[str, int], str] = {}
        self._taken = {*coordinates.values()}

        energy, *rest = given.split(";")
        self._bodies, self._defined = [energy], dict[str, list[int]]()
        for statement in filter(str.strip, rest):
            name, equals, body = statement.partition("=")
            if not equals:
                raise ValueError(
                    f"The formula has {statement.strip()[:60]!r}, which defines nothing."
                )
            self._defined.setdefault(name.strip(), []).append(len(self._bodies))
            self._bodies.append(body)

        self._wanted = [("", 0)]  # grows as definitions are met, so unused ones are left out
        parts = {k: (name, self._statement(k)) for name, k in self._wanted}
        self.text = ";".join(
            f" {name} ={body}" if k else body for k, (name, body) in sorted(parts.items())
        )

    def _definition(self, name: str, within: int) -> int:
        """The number of the statement that defines a name used in statement `within`, or 0."""
        places = self._defined.get(name, [])
        if (next_one := bisect.bisect(places, within)) < len(places):
            return places[next_one]
        # OpenMM refuses a definition that comes before its use, so that can mean only one thing.
        return (
            places[-1]
            if places and not (name in self._declared or name in self._coordinates)
            else 0
        )

    def _name(self, name: str, within: int) -> str:
        """Our name for what `name` means in statement `within`. It clashes with no other name."""
        definition = self._definition(name, within)
        if not definition and name in self._coordinates:
            self.uses_coordinates = True
            return self._coordinates[name]
        if not definition and name == "pi" and name not in self._declared:
            return name
        if (name, definition) not in self._ours:
            ours = re.sub(r"\W", "_", name, flags=re.ASCII)
            ours += f"_{len(self._ours)}" if ours in self._taken else ""
            while (
                _RESERVED.fullmatch(ours)
                or ours in self._taken
                or (ours != name and ours in self._written)
            ):
                ours += "_"
            self._taken.add(ours)
            self._ours[name, definition] = ours
            if definition:
                self._wanted.append((ours, definition))
            else:
                self.parameters[ours] = name
        return self._ours[name, definition]

    def _member(self, name: str, within: int) -> str:
        """Follows definitions such as "a = p1", which give a member another name."""
        while (definition := self._definition(name, within)) > within:
            name, within = self._bodies[definition].strip(), definition
        return name

    def _statement(self, k: int) -> str:
        # For each open parenthesis: the function's name, and the pieces of each argument so far.
        stack: list[tuple[str, list[list[str]]]] = [("", [[]])]
        for token in _TOKEN.finditer(self._bodies[k]):
            word, (function, arguments) = token[0], stack[-1]
            if token["call"] or word == "(":
                stack.append((token["name"] or "", [[]]))
            elif word == "," and len(stack) > 1:
                arguments.append([])
            elif word == ")" and len(stack) > 1:
                stack.pop()
                texts = ["".join(pieces) for pieces in arguments]
                call = self._rewrite(function, [*map(str.strip, texts)]) if function else None
                stack[-1][1][-1].append(call or f"{function}({','.join(texts)})")
            elif token["name"]:
                is_member = function in OF_MEMBERS and re.fullmatch(r"p\d+", self._member(word, k))
                arguments[-1].append(self._member(word, k) if is_member else self._name(word, k))
            else:
                arguments[-1].append(word)
        if len(stack) > 1:
            raise ValueError(f"The formula lacks a ')' in {self._bodies[k].strip()[:60]!r}.")
        return "".join(stack[0][1][0])
