"""What components do with their TypeTables.

Users hold those tables, so these are functions: a method would be a public name.
"""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from .._base.tables import entries, fields, section
from .type_parameter import Key, TypeTable

__all__ = [
    "array",
    "each",
    "entries",
    "fields",
    "given_default",
    "impose",
    "label",
    "naming_singular",
    "section",
    "type_names",
    "value_of",
]


def label(table: TypeTable, key: Key) -> str:
    """How a message names a key's value, such as ``LJ.params[('A', 'B')]``."""
    return table._label(key)


def type_names(table: TypeTable) -> list[str]:
    """The system's types in the table's section. There are none until the owner is linked."""
    return table._types() or []


def given_default(table: TypeTable) -> Any:
    """The default as it was set, without the defaults of optional fields."""
    return table._default


def value_of(table: TypeTable, key: Key) -> Any:
    """A key's value with defaults filled in, or None if it has none. Raises if it lacks a field."""
    if (value := table._resolve(key)) is not None:
        table._require_complete(key, value)
    return value


def impose(table: TypeTable, value: Any) -> None:
    """Gives all keys one value. It is not checked, and the owner is not marked as outdated."""
    table._entries, table._default = {}, value


def each(table: TypeTable, types: Sequence[str]) -> Iterator[tuple[tuple[int, ...], Key, Any]]:
    """Yields the type indices, the key and the value for every key. Raises if one is unset."""
    index = {name: i for i, name in enumerate(types)}
    for key in table._all_keys(types):
        table._require_complete(key, value := table._resolve(key))
        yield tuple(index[name] for name in table._names_in(key)), key, value


@contextlib.contextmanager
def naming_singular(table: TypeTable, types: Sequence[str]) -> Iterator[None]:
    """Rewrites the engine's refusal of singular parameters so that it names their types.

    The engine raises ZeroDivisionError, with only the number of the table's row as its text.
    """
    try:
        yield
    except ZeroDivisionError as error:
        first, second = divmod(int(str(error)), len(types))
        key = tuple(sorted((types[first], types[second]))) if table._rules.pairs else types[second]
        raise ValueError(
            f"{table._label(key)} is {table._resolve(key)}, which makes it singular."
        ) from None


def array(table: TypeTable, types: Sequence[str]) -> npt.NDArray[np.float64]:
    """The values as an array, indexed by type or pair of types and then by field.

    Raises if one is unset.
    """
    rule, index = table._rules.rule, {name: i for i, name in enumerate(types)}

    def numbers(key: Key) -> Any:
        value = table._resolve(key)
        table._require_complete(key, value)
        if not isinstance(rule, Mapping):
            return value
        parts = (value[field] for field in rule)
        return np.hstack([[*p.values()] if isinstance(p, dict) else p for p in parts])

    unknown = sorted({n for key in table._entries for n in table._names_in(key)} - index.keys())
    shape = (len(types),) * (2 if table._rules.pairs else 1)
    unset = next((key for key in table._all_keys(types) if key not in table._entries), None)
    values = np.zeros(
        (*shape, *(np.shape(numbers(next(iter(table._all_keys(types))))) if types else ()))
    )
    if unset is not None:
        values[...] = numbers(unset)
        # Keys for types that do not exist are harmless, unless another key takes the default:
        # then they may be misspellings of it.
        if unknown:
            warnings.warn(
                f"{table._label(unset)} takes the default, while values are set for {unknown}, "
                "which are not types of the state.",
                stacklevel=2,
            )
    for key in table._entries:
        if all(name in index for name in table._names_in(key)):
            where = tuple(index[name] for name in table._names_in(key))
            values[where] = values[where[::-1]] = numbers(key)
    return values
