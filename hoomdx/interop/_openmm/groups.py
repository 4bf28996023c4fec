"""Sorts the terms of one section of a snapshot into types."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._base import schema


def distinct_rows(rows: Any) -> tuple[Any, Any]:
    """Numbers the distinct rows in order of appearance.

    Returns the index of the first row of each kind, and the kind of every row.
    """
    order = np.lexsort([np.zeros(len(rows)), *rows.T])
    starts = np.append(True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1))[: len(rows)]
    firsts, kind = order[starts], np.empty(len(rows), int)
    kind[order] = np.argsort(np.argsort(firsts))[np.cumsum(starts) - 1]
    return np.sort(firsts), kind


def _occurrences(rows: Any) -> Any:
    """For each row, how many like it come before."""
    kind = distinct_rows(rows)[1]
    order, count = np.argsort(kind, kind="stable"), np.empty(len(rows), int)
    count[order] = np.arange(len(rows)) - np.searchsorted(kind[order], kind[order])
    return count


@dataclass
class _Batch:
    """Terms that were added together, and whose types are numbered consecutively."""

    members: Any
    kind: Any  # of each term
    first_number: int  # the types' names count on from it
    force: Any = None
    columns: Mapping[str, Any] = field(default_factory=dict)  # by term, or one number for all


class Groups:
    """Terms with the same values share a type, as long as the section has types enough. If it has
    not, each term's values go into its force's ``group_params``.

    Stored checkpoints depend on the order and the names of the types.
    """

    def __init__(self, section: str) -> None:
        self._section, self._batches, self._kinds = section, list[_Batch](), 0
        self._width = schema.TOPOLOGY[section]["group"].shape[0]

    def _names(self, first_number: int, count: int) -> list[str]:
        return [f"{self._section[0]}{first_number + k}" for k in range(count)]

    def add(self, terms: Iterable[tuple[Sequence[int], Any]]) -> dict[str, Any]:
        """Makes a type for each distinct value, and returns the values by the types' names."""
        numbers, members, kind = dict[Any, int](), [], []
        for group, value in terms:
            members.append([*group, *[group[-1]] * (self._width - len(group))])
            kind.append(numbers.setdefault(value, len(numbers)))
        if members:
            self._batches.append(_Batch(np.array(members), np.array(kind), self._kinds))
        self._kinds += len(numbers)
        return dict(
            zip(self._names(self._kinds - len(numbers), len(numbers)), numbers, strict=True)
        )

    def add_for(self, force: Any, members: Any, columns: Mapping[str, Any]) -> None:
        """Adds a force's terms. It gets its parameters in `finish`, once types are settled."""
        varying = [column for column in columns.values() if np.ndim(column)]
        firsts, kind = distinct_rows(np.column_stack([np.zeros(len(members)), *varying]))
        self._batches.append(_Batch(members, kind, self._kinds, force, columns))
        self._kinds += len(firsts)

    def finish(self) -> tuple[list[str], Any, Any]:
        """The types' names, and each group's members and type."""
        types: list[str] = []
        groups, typeids = [np.empty((0, self._width), int)], [np.empty(0, int)]
        for batch in self._batches:
            kind = batch.kind
            is_listed = self._kinds > schema.MOST_GROUP_TYPES and batch.force and kind.max() > 255
            if is_listed:
                kind = _occurrences(batch.members)  # terms on the same members need a type each
            names = self._names(batch.first_number, kind.max() + 1)
            if len(types) + len(names) > schema.MOST_GROUP_TYPES:
                raise NotImplementedError(
                    f"hoomdx cannot run over {schema.MOST_GROUP_TYPES} distinct maps, virtual "
                    f"sites or terms on the same particles among a system's {self._section}."
                )
            if is_listed:
                _list_terms(batch, kind, names)
            elif batch.force:
                for name, k in zip(names, np.unique(kind, return_index=True)[1], strict=True):
                    batch.force.params[name] = _values_of(batch, k)
            size = batch.members.shape[1]
            groups.append(batch.members[:, np.minimum(np.arange(self._width), size - 1)])
            typeids.append(len(types) + kind)
            types += names
        return types, np.concatenate(groups), np.concatenate(typeids)


def _values_of(batch: _Batch, terms: Any) -> dict[str, Any]:
    return {name: c[terms] if np.ndim(c) else c for name, c in batch.columns.items()}


def _list_terms(batch: _Batch, kind: Any, names: list[str]) -> None:
    """Gives each term its own values, through the force's ``group_params``."""
    by_kind = np.split(np.argsort(kind, kind="stable"), np.bincount(kind).cumsum()[:-1])
    for name, terms in zip(names, by_kind, strict=True):
        batch.force.group_params[name] = {"group": batch.members[terms], **_values_of(batch, terms)}
