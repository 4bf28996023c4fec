"""What the forces from formulas share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .._base import converters
from .._component import Parameter, type_tables
from .._component.type_parameter import TypeParameter, TypeTable, real_fields
from .._formula import parser, program
from .._formula.functions import COORDINATES, UNWRAPPED
from .._system.bonded import KINDS, MEMBERS
from ..error import MutabilityError
from ._groups import OnGroups, Rows
from .force import Force

if TYPE_CHECKING:
    from .._engine import api
    from .._system.system import System

TORSION = dict.fromkeys(("phi", "theta"), "dihedral(p1, p2, p3, p4)")
#: A formula's names for the coordinates of a compound's members, and for the unwrapped coordinates
#: of a single particle.
_OF_MEMBERS = [f"{axis}{member + 1}" for member in range(6) for axis in "xyz"]
_UNWRAPPED = ("xu", "yu", "zu")


class _Once(Parameter[str]):
    """A parameter that can be set only once."""

    def store(self, instance: Any, value: str) -> None:
        if self.name in vars(instance):
            raise MutabilityError(self.name)
        super().store(instance, value)


class FromFormula(Force):
    """A force whose ``params`` have a field for each free name of a user's formula."""

    formula = _Once(converters.instance(str))
    params: Any = TypeParameter({})

    def _declare(self, names: list[str], **kind: Any) -> None:
        self._rules_of_params = TypeParameter(real_fields(*names), **kind)
        self.params = {}


def chosen_types(params: TypeTable) -> list[tuple[int, Any]]:
    """The index and the values of each type that has any. The force leaves other types alone."""
    types = type_tables.type_names(params)
    if unknown := sorted(type_tables.entries(params).keys() - set(types)):
        raise ValueError(
            f"{type_tables.label(params, unknown[0])} is set, but the state has no such type."
        )
    found = (type_tables.value_of(params, name) for name in types)
    return [(k, values) for k, values in enumerate(found) if values is not None]


class Programmed(FromFormula):
    """A force whose formula is compiled into a program that the engine interprets."""

    _section: ClassVar[str]
    _coordinates: ClassVar[dict[str, str]] = {}
    _members = 0
    _native: api.BondedForce | api.ProgramField

    def __init__(self, formula: str) -> None:
        self.formula = formula
        self._members = self._members or MEMBERS[self._section]
        names = self._compile()
        if self._section == "compounds" and (clash := [n for n in names if n in _OF_MEMBERS]):
            raise ValueError(f"The formula has {clash[0]}, which is kept for a compound's members.")
        self._declare(names, section=self._section)
        if not names and self._section != "compounds":
            self.params.default = {}

    def _compile(self) -> list[str]:
        """Compiles the formula into `_code`, and returns the names of its parameters."""
        names = {"particles": [*"xyz"], "compounds": _OF_MEMBERS[: 3 * self._members]}
        variables = dict(zip(names.get(self._section, ()), COORDINATES, strict=False))
        variables |= zip(_UNWRAPPED, UNWRAPPED, strict=True) if self._members == 1 else ()
        parsed = parser.parse(self.formula, variables, self._coordinates, self._members)
        self._code = program.assemble(parsed, self._members)
        return parsed.parameters

    def __setstate__(self, stored: dict[str, Any]) -> None:
        """Compiles the formula again, since a pickle's code may be for another version's engine."""
        vars(self).update(stored)
        if unknown := set(self._compile()) - self._rules_of_params.rule.keys():  # type: ignore[union-attr]
            raise ValueError(f"The formula {self.formula!r} has no value for {min(unknown)}.")

    def _rows_by_type(self, required: bool) -> Rows:
        """Each row begins with the number of members, or with 0 for a type that is left out."""
        names, types = type_tables.fields(self.params), type_tables.type_names(self.params)
        chosen = chosen_types(self.params) if types else []
        rows = np.zeros((len(types), 1 + len(names)))
        if required and types and not chosen:
            raise ValueError(f"{type(self).__name__}.params has not been set for any type.")
        for k, values in chosen:
            rows[k] = self._members, *(values[name] for name in names)
        return rows

    def _configure(self, system: System) -> None:
        self._native.program.load(*self._code)
        self._load_parameters(system)

    def _load_parameters(self, system: System) -> None:
        self._native.configure(self._rows_by_type(required=True))


class OfGroups(Programmed, OnGroups):
    """A user's formula on the groups of one bonded section."""

    _native: api.BondedForce

    def _open(self, system: System) -> None:
        self._native = system.module.BondedForce(
            f"Program{MEMBERS[self._section]}", KINDS[self._section]
        )

    def _load_parameters(self, system: System) -> None:
        rows = self._rows_by_type(required=not self._listings())
        self._install(system, rows, self._members, self._members)
