"""Small values that are defined by their arguments, such as triggers, variants and walls."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any, ClassVar

from .._engine import base
from . import converters


class Record:
    """Checks, compares, prints and pickles the arguments listed in `_arguments`."""

    _arguments: ClassVar[dict[str, Callable[[Any], Any]]]
    #: What a pickle, a copy or a comparison leaves out.
    _transient: ClassVar[tuple[str, ...]] = ("_native",)

    def _start(self, *values: Any) -> None:
        """Sets the arguments, which come in the order of `_arguments`."""
        for name, value in zip(self._arguments, values, strict=True):
            setattr(self, name, value)

    def _accept(self, name: str, value: Any) -> None:
        """Called with a checked argument before it is stored. It may raise to refuse it."""

    def __setattr__(self, name: str, value: Any) -> None:
        label = type(self).__name__
        if name in self._arguments:
            value = converters.checked(f"{label}.{name}", self._arguments[name], value)
            self._accept(name, value)
        elif name[0] != "_" and type(self).__module__.startswith("hoomdx."):
            hint = converters.suggestion(name, self._arguments)
            raise AttributeError(f"{label} has no parameter {name!r}.{hint}")
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._transient}

    def __eq__(self, other: object) -> bool:
        same_kind = isinstance(other, Record) and type(other) is type(self)
        return same_kind and self.__getstate__() == other.__getstate__()

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={getattr(self, name)!r}" for name in self._arguments)
        return f"{type(self).__name__}({values})"


class Evaluated:
    """A trigger or a variant, which the step loop evaluates through a C++ object."""

    def _compile(self) -> Any:
        """The C++ object that stands for this one."""
        raise NotImplementedError


class BuiltIn(Record, Evaluated):
    """A trigger or a variant that is written in C++. Its arguments are copied to that object."""

    _native_class: ClassVar[str]
    _native: Any
    _transient = (*Record._transient, "_readers")
    _readers: weakref.WeakValueDictionary[int, Any] | None = None

    def _tell(self, reader: Any) -> None:
        """Registers a component, which is marked as changed whenever an argument here changes."""
        self._readers = self._readers or weakref.WeakValueDictionary()
        self._readers[id(reader)] = reader

    def _start(self, *values: Any) -> None:
        self._native = getattr(base, self._native_class)()
        super()._start(*values)

    def _accept(self, name: str, value: Any) -> None:
        setattr(self._native, name, _compiled(value))
        for reader in list(self._readers.values()) if self._readers else ():
            reader._changed()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start(*(state[name] for name in self._arguments))


def _compiled(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_compiled(item) for item in value]
    return value._compile() if isinstance(value, Evaluated) else value
