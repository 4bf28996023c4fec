"""Reads what a table by type, such as a force's ``params``, declares and holds.

These are in the base layer so that fronts may use them. `_component/type_tables.py` has the rest.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, Protocol


class _Table(Protocol):
    """The type of a TypeTable, which this layer cannot import."""

    _entries: dict[Any, Any]

    @property
    def _rules(self) -> Any: ...


def section(table: _Table) -> str:
    """The section of a snapshot whose types are the keys, such as "particles" or "bonds"."""
    return table._rules.section


def fields(table: _Table) -> Mapping[str, Callable[[Any], Any]]:
    """The converters of a table whose values are dicts, by field and in the engine's order."""
    return table._rules.rule


def entries(table: _Table) -> Mapping[Any, Any]:
    """What has been set, without defaults. Keys may name types that the system lacks."""
    return table._entries
