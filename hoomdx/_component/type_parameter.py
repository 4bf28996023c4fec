"""Parameters that have a value for each type, or for each pair of types."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass
from typing import Any

from .._base import converters
from ..error import IncompleteSpecificationError, TypeConversionError
from .component import Component, Parameter

Converter = Callable[[Any], Any]
Key = Any  # a name, or a sorted tuple of two


class UnknownFieldError(TypeConversionError, KeyError):
    __str__ = ValueError.__str__


@dataclass
class Optional:
    """The converter of a field that has a default."""

    convert: Converter
    default: Any

    def __call__(self, value: Any) -> Any:
        return self.convert(value)


@dataclass
class Nested:
    """The converter of a field that is itself a dict of numbers."""

    rules: Mapping[str, Converter]

    def __call__(self, value: Any) -> Any:
        if not isinstance(value, Mapping) or value.keys() != self.rules.keys():
            raise TypeError(f"it must be a dict of {', '.join(self.rules)}.")
        return {name: rule(value[name]) for name, rule in self.rules.items()}


def real_fields(*names: str, **special: Converter) -> dict[str, Converter]:
    """The rule of a table with these fields, in the order in which they are named. They are real
    numbers, unless `special` gives a converter."""
    return {**dict.fromkeys(names, converters.real), **special}


class Record(MutableMapping[str, Any]):
    """The named values of one key. Changing one in place reaches the simulation.

    Giving the key a new dict leaves this with the old values, so a script can restore them.
    """

    def __init__(self, table: TypeTable, key: Key) -> None:
        self._table, self._key, self._entry = table, key, table._entries.get(key)

    def _values(self) -> dict[str, Any]:
        return self._table._completed(self._entry or {})

    def __getitem__(self, field: str) -> Any:
        value = self._values()[field]
        return _Inner(self, field) if isinstance(value, dict) else value

    def __setitem__(self, field: str, value: Any) -> None:
        table, key = self._table, self._key
        current = table._entries.get(key)
        table[key] = {**(table._resolve(key) or {}), field: value}
        # Other Records of this key hold the old dict, so it is updated in place.
        if current is not None:
            current.update(table._entries[key])
            table._entries[key] = current
        self._entry = table._entries[key]

    def __delitem__(self, field: str) -> None:
        raise TypeError("A parameter cannot be deleted.")

    def __iter__(self) -> Iterator[str]:
        return iter(self._values())

    def __len__(self) -> int:
        return len(self._values())

    def __repr__(self) -> str:
        return repr(self._values())

    def __eq__(self, other: object) -> bool:
        return converters.same(self._values(), other)

    def to_base(self) -> dict[str, Any]:
        """A plain copy."""
        return dict(self._values())


class _Inner(Record):
    """A view of a Record's field that is itself a dict. Changes go through the outer Record."""

    def __init__(self, outer: Record, field: str) -> None:
        self._outer, self._field = outer, field

    def _values(self) -> dict[str, Any]:
        return dict(self._outer._values()[self._field])

    def __setitem__(self, field: str, value: Any) -> None:
        self._outer[self._field] = {**self._values(), field: value}


class TypeTable(MutableMapping[Key, Any]):
    """Maps types to values. A list of keys reads or sets them all, and so does a pair of lists."""

    def __init__(self, owner: Component, name: str) -> None:
        self._owner, self._name = owner, name
        self._entries: dict[Key, Any] = {}
        self._default: Any = None

    @property
    def _rules(self) -> TypeParameter:
        """The TypeParameter that declares this table."""
        # An instance may have rules of its own, as when a formula decides the names of the fields.
        own = vars(self._owner).get(f"_rules_of_{self._name}")
        return own or getattr(type(self._owner), self._name)

    def _label(self, key: Key = None) -> str:
        label = f"{type(self._owner).__name__}.{self._name}"
        return f"{label}.default" if key is None else f"{label}[{key!r}]"

    def _types(self) -> list[str] | None:
        """The names of the system's types, or None while the owner is not linked."""
        owner = self._owner
        return owner._linked.system.outline.types[self._rules.section] if owner._attached else None

    def _expand(self, keys: Any) -> list[Key]:
        """The single keys that a key, a list of keys or a pair of lists stands for."""

        def names(part: Any) -> list[str]:
            found = (
                [part] if isinstance(part, str) or not isinstance(part, Iterable) else list(part)
            )
            if not all(isinstance(name, str) for name in found):
                raise KeyError(f"{self._label(keys)}: types are named by strings.")
            return [str(name) for name in found]

        if not self._rules.pairs:
            return names(keys)
        if isinstance(keys, tuple) and len(keys) == 2:
            return [tuple(sorted(pair)) for pair in itertools.product(*map(names, keys))]
        if isinstance(keys, str | tuple) or not isinstance(keys, Iterable):
            raise KeyError(
                f"{self._label(keys)}: the key must be a pair of types, like ('A', 'B')."
            )
        return [key for item in keys for key in self._expand(item)]

    def _converted(self, key: Key, value: Any) -> Any:
        rule, label = self._rules.rule, self._label(key)
        if not isinstance(rule, Mapping):
            return converters.checked(label, rule, value)
        if not isinstance(value, Mapping):
            raise TypeConversionError(f"{label} must be a dict of {', '.join(rule)}.")
        for field in value:
            if field not in rule:
                raise UnknownFieldError(
                    f"{label} has no parameter {field!r}, only {', '.join(rule)}."
                    + converters.suggestion(field, rule)
                )
        return {
            f: converters.checked(f"{label}[{f!r}]", rule[f], value[f]) for f in rule if f in value
        }

    def _resolve(self, key: Key) -> Any:
        """A key's value with defaults filled in, or None if it has neither entry nor default."""
        value = self._entries.get(key, self._default)
        return self._completed(value) if isinstance(value, dict) else value

    def _completed(self, entry: dict[str, Any]) -> dict[str, Any]:
        return {**self._rules.defaults, **(self._default or {}), **entry}

    def _require_known(self, key: Key) -> None:
        if (types := self._types()) is not None:
            for name in self._names_in(key):
                if name not in types:
                    raise KeyError(f"{self._label(key)}: the state has no type {name!r}.")

    def _require_complete(self, key: Key, value: Any) -> None:
        rule = self._rules.rule
        if value is None:
            raise IncompleteSpecificationError(f"{self._label(key)} has not been set.")
        if isinstance(rule, Mapping) and (missing := [f for f in rule if f not in value]):
            raise IncompleteSpecificationError(f"{self._label(key)} lacks {', '.join(missing)}.")

    @property
    def default(self) -> Any:
        """The value of every key that has not been set."""
        return self._completed({}) if isinstance(self._default, dict) else self._default

    @default.setter
    def default(self, value: Any) -> None:
        value = None if value is None else self._converted(None, value)
        if isinstance(value, dict):  # required fields that it leaves out keep their defaults
            before = (self._default or {}).items()
            value = {name: old for name, old in before if name not in self._rules.defaults} | value
        self._default = value
        self._owner._changed()

    def __getitem__(self, keys: Any) -> Any:
        def one(key: Key) -> Any:
            if key not in self._entries:
                self._require_known(key)
            if isinstance(self._rules.rule, Mapping):
                return Record(self, key)
            if (value := self._resolve(key)) is None and not self._rules.may_be_none:
                raise UnknownFieldError(f"{self._label(key)} has not been set.")
            return value

        values = {key: one(key) for key in self._expand(keys)}
        return next(iter(values.values())) if len(values) == 1 else values

    def __setitem__(self, keys: Any, value: Any) -> None:
        entries = {key: self._converted(key, value) for key in self._expand(keys)}
        if self._types() is not None:
            for key, entry in entries.items():
                self._require_known(key)
                if isinstance(entry, dict):
                    self._require_complete(key, self._completed(entry))
        self._entries.update(entries)
        self._owner._changed()

    def __delitem__(self, keys: Any) -> None:
        for key in self._expand(keys):
            del self._entries[key]
        self._owner._changed()

    def __iter__(self) -> Iterator[Key]:
        types = self._types()
        return iter(self._entries if types is None else self._all_keys(types))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, keys: object) -> bool:
        return set(self._expand(keys)) <= set(self)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, TypeTable):
            return converters.same(self._entries, other._entries) and converters.same(
                self._default, other._default
            )
        return converters.same(self.to_base(), other)

    def __repr__(self) -> str:
        return f"{dict(sorted(self._entries.items()))!r}, by default {self._default!r}"

    def setdefault(self, keys: Any, default: Any = None) -> None:
        """Sets those of the keys that have no value of their own."""
        self[[key for key in self._expand(keys) if key not in self._entries]] = default

    def to_base(self) -> dict[Key, Any]:
        """A plain copy."""
        values = {key: self._resolve(key) for key in self}
        return {k: dict(v) if isinstance(v, dict) else v for k, v in values.items()}

    def _names_in(self, key: Key) -> Sequence[str]:
        return key if self._rules.pairs else [key]

    def _all_keys(self, types: Sequence[str]) -> Iterable[Key]:
        return (
            itertools.combinations_with_replacement(sorted(types), 2)
            if self._rules.pairs
            else types
        )


class TypeParameter(Parameter[TypeTable]):
    """Declares a TypeTable. `rule` converts a value, or maps the names of fields to converters."""

    def __init__(
        self,
        rule: Converter | Mapping[str, Converter],
        *,
        pairs: bool = False,
        section: str = "particles",
        may_be_none: bool = False,
    ) -> None:
        super().__init__(dict)  # type: ignore[arg-type]
        self.rule, self.pairs, self.section = rule, pairs, section
        self.may_be_none = may_be_none
        fields = rule.items() if isinstance(rule, Mapping) else ()
        self.defaults = {name: how.default for name, how in fields if isinstance(how, Optional)}

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is None:
            return self
        if self.name not in instance.__dict__:
            instance.__dict__[self.name] = TypeTable(instance, self.name)
        return instance.__dict__[self.name]

    def __set__(self, instance: Component, values: Any) -> None:
        self.__get__(instance, type(instance)).update(self.adapt(instance, values))
