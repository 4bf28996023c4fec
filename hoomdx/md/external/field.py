"""Forces from a field that fills the box."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from ..._base import converters
from ..._component import type_tables
from ..._component.type_parameter import TypeParameter
from .._expression import Programmed
from ..force import Force

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System


class Field(Force):
    """The base of external fields."""

    _formula: ClassVar[str]
    _external = True
    #: The attribute that holds the parameters of each particle type.
    _table = "params"

    _native: api.FieldForce

    def __init__(self) -> None:
        self._require_formula()
        setattr(self, self._table, {})

    def _open(self, system: System) -> None:
        self._native = system.module.FieldForce(self._formula)

    def _configure(self, system: System) -> None:
        if types := system.particle_types:
            self._native.configure(type_tables.array(getattr(self, self._table), types))


class Periodic(Field):
    """``p`` lamellae across edge ``i`` of the box, with interfaces of width ``w``.

    U = A tanh[cos(2 pi p s) / (2 pi p w)], where s runs from -1/2 to 1/2 along the edge.
    """

    _formula = "Periodic"
    params = TypeParameter(
        {
            "A": converters.real,
            "i": converters.integer(0, 2),
            "w": converters.positive,
            "p": converters.integer(1),
        }
    )


class Electric(Field):
    """U = -q E . r, with r inside the box. ``E`` is a vector for each type."""

    _formula, _table = "Electric", "E"
    E = TypeParameter(converters.vector)


class Magnetic(Field):
    """U = -mu . B. ``params`` has ``B`` and the moment ``mu``, in the particle's own frame."""

    _formula = "Magnetic"
    params = TypeParameter({"B": converters.vector, "mu": converters.vector})


class Expression(Programmed, Field):
    """A formula of the position: ``x``, ``y``, ``z`` inside the box, or ``xu``, ``yu``, ``zu``
    unwrapped. Its other names are parameters; types without any are left out."""

    _section, _members = "particles", 1

    _native: api.ProgramField  # type: ignore[assignment]

    def _open(self, system: System) -> None:
        self._native = system.module.ProgramField()
