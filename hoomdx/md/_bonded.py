"""What the forces on bonds, angles, dihedrals, impropers and special pairs share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from .._base import converters
from .._component import Parameter, type_tables
from .._component.type_parameter import TypeParameter, real_fields
from .._system.bonded import KINDS, MEMBERS
from ._groups import OnGroups, Rows

if TYPE_CHECKING:
    from .._engine import api
    from .._system.system import System

SPICA_POWERS = {"lj9_6": (9, 6), "lj12_4": (12, 4), "lj12_5": (12, 5), "lj12_6": (12, 6)}


def params(section: str, *names: str, **special: Any) -> TypeParameter:
    """Declares ``params`` for a section's types, with fields as for `real_fields`."""
    return TypeParameter(real_fields(*names, **special), section=section)


class Bonded(OnGroups):
    """A built-in formula on bonded groups. Members share a group's energy and virial equally."""

    #: The formula's name in the engine. The fields of `params` follow its order.
    _formula: ClassVar[str]
    params: Any

    _native: api.BondedForce

    def __init__(self) -> None:
        self._require_formula()
        self.params = {}

    def _open(self, system: System) -> None:
        self._native = system.module.BondedForce(
            self._formula, KINDS[type_tables.section(self.params)]
        )

    def _configure(self, system: System) -> None:
        if types := type_tables.type_names(self.params):
            self._install(system, self._by_type(types), MEMBERS[type_tables.section(self.params)])

    def _by_type(self, types: list[str]) -> Rows:
        """The engine's row for each type. Types with ``group_params`` need no ``params``: theirs
        are 0."""
        if not (listed := self._listings()):
            return self._coefficients(types)
        if type(self)._coefficients is not Bonded._coefficients:
            raise NotImplementedError(f"{type(self).__name__} cannot take group_params.")
        rows = np.zeros((len(types), len(type_tables.fields(self.params))))
        if others := [k for k, name in enumerate(types) if name not in listed]:
            rows[others] = self._coefficients([types[k] for k in others])
        return rows

    def _coefficients(self, types: list[str]) -> Rows:
        """The rows that the engine's formula takes, which by default are just ``params``."""
        return type_tables.array(self.params, types)


class Tabulated(Bonded):
    """A bonded force that interpolates tables of `width` energies and forces."""

    width = Parameter(converters.integer(2, 1 << 24), frozen=True)

    #: The ends of an angle's table. Those of a bond's are parameters.
    _range: ClassVar[tuple[float, float] | None] = None

    def __init__(self, width: int) -> None:
        super().__init__()
        self.width = width

    def _coefficients(self, types: list[str]) -> Rows:
        rows = []
        for _, key, entry in type_tables.each(self.params, types):
            label = type_tables.label(self.params, key)
            energy, force = entry["U"], entry["tau" if self._range else "F"]
            low, high = self._range or (entry["r_min"], entry["r_max"])
            if not len(energy) == len(force) == self.width:
                raise ValueError(f"{label} needs {self.width} values in each table.")
            if low >= high:
                raise ValueError(f"{label} needs r_min below r_max.")
            rows.append(np.append((low, high, self.width), np.column_stack([energy, force])))
        return np.array(rows)
