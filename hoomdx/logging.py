"""Collects named quantities from objects, for writers to store."""

from __future__ import annotations

import abc
import enum
import functools
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping
from typing import Any, NamedTuple

from ._base import converters
from .error import DataAccessError

_Path = tuple[str, ...]


class LoggerCategories(enum.Flag):
    """The kinds of quantity. Each writer can store only some."""

    NONE = 0
    scalar = enum.auto()
    sequence = enum.auto()
    string = enum.auto()
    strings = enum.auto()
    object = enum.auto()
    angle = enum.auto()
    bond = enum.auto()
    constraint = enum.auto()
    dihedral = enum.auto()
    improper = enum.auto()
    pair = enum.auto()
    particle = enum.auto()
    ALL = (1 << 12) - 1

    @classmethod
    def any(cls, categories: Iterable[str | LoggerCategories] | None = None) -> LoggerCategories:
        """The union of categories given by name or value; by default, of all."""
        if categories is None:
            return cls.ALL
        if isinstance(categories, str | cls):
            return _category(categories)
        return functools.reduce(cls.__or__, map(_category, categories), cls.NONE)


def _category(value: str | LoggerCategories) -> LoggerCategories:
    if isinstance(value, LoggerCategories):
        return value
    if value not in LoggerCategories.__members__:
        hint = converters.suggestion(value, LoggerCategories.__members__)
        raise KeyError(f"No logger category is named {value!r}.{hint}")
    return LoggerCategories[value]


class _Mark(NamedTuple):
    """What the `log` decorator attaches to a method."""

    category: LoggerCategories
    default: bool
    named_after: type = object


def log(
    func: Callable[..., Any] | None = None,
    *,
    is_property: bool = True,
    category: str | LoggerCategories = "scalar",
    default: bool = True,
    requires_run: bool = False,
) -> Any:
    """Marks a method as a quantity that a Logger can add, and by default makes it a property.

    Args:
        func: The method, when the decorator is used without arguments.
        is_property: Turn the method into a property.
        category: One of LoggerCategories.
        default: Whether a Logger with ``only_default`` adds it unasked.
        requires_run: Raise DataAccessError until the object's simulation has run.
    """

    def decorate(method: Callable[..., Any]) -> Any:
        @functools.wraps(method)
        def getter(self: Any, *args: Any, **kwargs: Any) -> Any:
            if requires_run and not self._attached:
                raise DataAccessError(method.__name__)
            return method(self, *args, **kwargs)

        vars(getter)["_log_mark"] = _Mark(_category(category), default)
        return property(getter) if is_property else getter

    return decorate if func is None else decorate(func)


def _marks(obj: Any) -> dict[str, _Mark]:
    """An object's quantities, with those of the object that it wraps as `_log_delegate`."""
    marks = _marks(obj._log_delegate) if hasattr(type(obj), "_log_delegate") else {}
    for ancestor in reversed(type(obj).__mro__):
        for name, member in vars(ancestor).items():
            function = member.fget if isinstance(member, property) else member
            if isinstance(mark := getattr(function, "_log_mark", None), _Mark):
                marks[name] = mark._replace(named_after=type(obj))
    return marks


def _loggables(self: object) -> dict[str, str | None]:
    """The names of the quantities that can be logged, with their categories."""
    return {name: mark.category.name for name, mark in _marks(self).items()}


class Loggable(abc.ABCMeta):
    """The metaclass that gives a class its ``loggables`` property."""

    def __init__(cls, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not hasattr(cls, "loggables"):
            cls.loggables = property(_loggables)


def _namespace(kind: type) -> _Path:
    """The path under which a class's quantities are logged.

    For our classes it is the shortest import path, less "hoomdx". For users' it is their module.
    """
    parts = kind.__module__.split(".")
    if parts[0] == "hoomdx":
        for depth in range(1, len(parts) + 1):
            if vars(sys.modules[".".join(parts[:depth])]).get(kind.__name__) is kind:
                return (*parts[1:depth], kind.__name__)
    return (*parts, kind.__name__)


class _Entry(NamedTuple):
    obj: Any
    attr: str
    category: LoggerCategories

    def __call__(self) -> tuple[Any, str | None]:
        try:
            value = getattr(self.obj, self.attr)
            return (value() if callable(value) else value), self.category.name
        except DataAccessError:
            return None, self.category.name


class Logger(MutableMapping[Any, Any]):
    """A set of quantities, each under a path of names.

    Besides ``add``, ``logger[path] = (callable, category)`` and
    ``logger[path] = (obj, attribute, category)`` log anything.

    Args:
        categories: The categories to accept; by default, all.
        only_default: Add an object's non-default quantities only when they are named.
    """

    def __init__(self, categories: Any = None, only_default: bool = True) -> None:
        self._categories = LoggerCategories.any(categories)
        self._only_default = only_default
        self._entries: dict[_Path, _Entry] = {}

    @property
    def categories(self) -> LoggerCategories:
        return self._categories

    @property
    def string_categories(self) -> list[str]:
        members = LoggerCategories.__members__.items()
        return [n for n, c in members if n not in ("NONE", "ALL") and c in self._categories]

    @property
    def only_default(self) -> bool:
        return self._only_default

    def add(self, obj: Any, quantities: Any = None, user_name: str | None = None) -> None:
        """Adds an object's quantities, under ``user_name`` in place of the name of its class."""
        marks = _marks(obj)
        if quantities is None:
            names = [name for name, mark in marks.items() if mark.default or not self._only_default]
        else:
            names = [quantities] if isinstance(quantities, str) else list(quantities)
        for name in names:
            if name not in marks:
                raise ValueError(
                    f"{type(obj).__name__} has no loggable quantity {name!r}."
                    + converters.suggestion(name, marks)
                )
        for name in names:
            if marks[name].category not in self._categories:
                continue
            *modules, own_name = _namespace(marks[name].named_after)
            path, copies = (*modules, user_name or own_name, name), 0
            while path in self._entries and self._entries[path].obj is not obj:
                copies += 1
                path = (*modules, f"{user_name or own_name}_{copies}", name)
            self._insert(path, _Entry(obj, name, marks[name].category))

    def remove(self, obj: Any = None, quantities: Any = None, user_name: str | None = None) -> None:
        """Removes an object's quantities or, without an object, the given paths."""
        if obj is None and quantities is None:
            raise ValueError("Give an object, quantities, or both.")
        if isinstance(quantities, str) or (obj is None and isinstance(quantities, tuple)):
            quantities = [quantities]
        if obj is None:
            for path in quantities:
                self.pop(path, None)
            return
        for path, entry in list(self._entries.items()):
            named = quantities is None or entry.attr in quantities
            if entry.obj is obj and named and (user_name is None or user_name in path):
                del self._entries[path]

    def log(self) -> dict[str, Any]:
        """The current ``(value, category)`` of every quantity, in nested dicts."""
        return _nest(self._read())

    def _read(self) -> dict[_Path, tuple[Any, str | None]]:
        return {path: entry() for path, entry in self._entries.items()}

    def _insert(self, path: _Path, entry: _Entry) -> None:
        for other in self._entries:
            if other != path and all(a == b for a, b in zip(path, other, strict=False)):
                raise KeyError(f"{path} clashes with the logged quantity {other}.")
        self._entries[path] = entry

    def _under(self, key: Any) -> dict[_Path, _Entry]:
        path = _path(key)
        found = {p: entry for p, entry in self._entries.items() if p[: len(path)] == path}
        if not found:
            raise KeyError(key)
        return found

    def __setitem__(self, key: Any, value: Any) -> None:
        if not isinstance(value, tuple | list) or len(value) not in (2, 3):
            raise ValueError("Log (callable, category) or (object, attribute, category).")
        obj, attr = (value[0], "__call__") if len(value) == 2 else value[:2]
        if attr not in dir(obj) and not hasattr(obj, attr):
            raise ValueError(f"{obj!r} has no attribute {attr!r} to log.")
        if _category(value[-1]) not in self._categories:
            raise ValueError(f"This logger takes {self.string_categories}, not {value[-1]!r}.")
        if _path(key) in self._entries:
            raise KeyError(f"{key!r} is already logged. Remove it first.")
        self._insert(_path(key), _Entry(obj, attr, _category(value[-1])))

    def __getitem__(self, key: Any) -> Any:
        nested = _nest(self._under(key))
        return functools.reduce(dict.__getitem__, _path(key), nested)

    def __delitem__(self, key: Any) -> None:
        for path in self._under(key):
            del self._entries[path]

    def __iter__(self) -> Iterator[_Path]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __iadd__(self, objects: Any) -> Logger:
        for obj in _each(objects):
            self.add(obj)
        return self

    def __isub__(self, value: Any) -> Logger:
        for item in [value] if _is_path(value) else _each(value):
            if _is_path(item):
                self.remove(quantities=item)
            else:
                self.remove(item)
        return self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Logger) and vars(self) == vars(other)


def _each(objects: Any) -> list[Any]:
    """The members of a collection, such as an integrator's forces, or else the one object."""
    return list(objects) if isinstance(objects, Iterable) and not _marks(objects) else [objects]


def _is_path(key: Any) -> bool:
    parts = key if isinstance(key, tuple) else (key,)
    return bool(parts) and all(isinstance(part, str) for part in parts)


def _path(key: Any) -> _Path:
    if not _is_path(key):
        raise KeyError(f"A log key is a string or a tuple of strings, not {key!r}.")
    return (key,) if isinstance(key, str) else key


def _nest(flat: Mapping[_Path, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for path, value in flat.items():
        functools.reduce(lambda d, name: d.setdefault(name, {}), path[:-1], nested)[path[-1]] = (
            value
        )
    return nested
