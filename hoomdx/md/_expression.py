"""What the forces from formulas share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .. import _convert
from .._component import Parameter
from .._formula import parser, program
from .._topology import KINDS, MEMBERS
from .._type_parameter import TypeParameter, TypeTable
from ..error import MutabilityError
from .force import Force

if TYPE_CHECKING:
    from ..state import State

TORSION = dict.fromkeys(("phi", "theta"), "dihedral(p1, p2, p3, p4)")


class _Once(Parameter[str]):
    def store(self, instance: Any, value: str) -> None:
        if self.name in vars(instance):
            raise MutabilityError(self.name)
        super().store(instance, value)


class FromFormula(Force):
    formula = _Once(_convert.instance(str))
    params: Any = TypeParameter({})

    def _declare(self, names: list[str], **kind: Any) -> None:
        self._rules_of_params = TypeParameter(dict.fromkeys(names, _convert.real), **kind)
        self.params = {}


def chosen_types(params: TypeTable) -> list[tuple[int, Any]]:
    """The number and the values of each type that has any."""
    types = params._types() or []
    if unknown := sorted(params._entries.keys() - set(types)):
        raise ValueError(f"{params._label(unknown[0])} is set, but the state has no such type.")
    chosen = [(k, name, params._resolve(name)) for k, name in enumerate(types)]
    for _, name, values in chosen:
        if values is not None:
            params._require_complete(name, values)
    return [(k, values) for k, _, values in chosen if values is not None]


class Programmed(FromFormula):
    _section: ClassVar[str]
    _coordinates: ClassVar[dict[str, str]] = {}
    _members = 0

    def __init__(self, formula: str) -> None:
        self.formula = formula
        self._members = members = self._members or MEMBERS[self._section]
        variables = (
            program.COORDINATES[: 3 * members]
            if self._section in ("particles", "compounds")
            else ()
        )
        variables += program.UNWRAPPED if members == 1 else ()
        parsed = parser.parse(self.formula, variables, self._coordinates, members)
        if clash := [name for name in parsed.parameters if name in program.COORDINATES]:
            raise ValueError(f"The formula has {clash[0]}, which is kept for a compound's members.")
        self._code = program.assemble(parsed, members)
        self._declare(parsed.parameters, section=self._section)
        if not parsed.parameters and self._section != "compounds":
            self.params.default = {}

    def _configure(self, state: State) -> None:
        names, types = self.params._rules.rule, self.params._types()
        if types and not (chosen := chosen_types(self.params)):
            raise ValueError(f"{type(self).__name__}.params has not been set for any type.")
        rows = np.zeros((len(types), 1 + len(names)))
        for k, values in chosen if types else ():
            rows[k] = self._members, *(values[name] for name in names)
        self._native.program.load(*self._code)
        self._native.configure(rows)
        state._engine.forces_changed()


class OfGroups(Programmed):
    def _open(self, state: State) -> None:
        self._native = state._module.BondedForce(
            f"Program{MEMBERS[self._section]}", KINDS[self._section]
        )
