"""Forces from a field that fills the box."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

from ... import _convert
from ..._type_parameter import TypeParameter
from .._expression import Programmed
from ..force import Force

if TYPE_CHECKING:
    from ...state import State


class Field(Force):
    """The base of external fields."""

    _formula: ClassVar[str]
    _external = True
    #: The attribute that holds the parameters of each particle type.
    _table = "params"

    def __init__(self) -> None:
        self._require_formula()
        setattr(self, self._table, {})

    def _open(self, state: State) -> None:
        self._native = state._module.FieldForce(self._formula)

    def _configure(self, state: State) -> None:
        if types := state.particle_types:
            self._native.configure(getattr(self, self._table)._array(types))
        state._engine.parameters_changed(self._native)


class Periodic(Field):
    """``p`` lamellae across edge ``i`` of the box, with interfaces of width ``w``.

    U = A tanh[cos(2 pi p s) / (2 pi p w)], where s runs from -1/2 to 1/2 along the edge.
    """

    _formula = "Periodic"
    params = TypeParameter(
        {
            "A": _convert.real,
            "i": _convert.integer(0, 2),
            "w": _convert.positive,
            "p": _convert.integer(1),
        }
    )


class Electric(Field):
    """U = -q E . r, with r inside the box. ``E`` is a vector for each type."""

    _formula, _table = "Electric", "E"
    E = TypeParameter(_convert.vector)


class Magnetic(Field):
    """U = -mu . B. ``params`` has ``B`` and the moment ``mu``, in the particle's own frame."""

    _formula = "Magnetic"
    params = TypeParameter({"B": _convert.vector, "mu": _convert.vector})


class Expression(Programmed, Field):
    """A formula of the position: ``x``, ``y``, ``z`` inside the box, or ``xu``, ``yu``, ``zu``
    unwrapped. Its other names are parameters; types without any are left out."""

    _section, _members = "particles", 1

    def _open(self, state: State) -> None:
        self._native = state._module.ProgramField()
