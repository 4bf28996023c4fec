"""What all forces on bonded groups share: the rule for separations, and groups' own parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from .._base import converters, schema
from .._component import Defaulted, type_tables
from .._component.type_parameter import TypeParameter
from .._system.bonded import MEMBERS
from .._system.listeners import FollowsCopies
from .force import Force

if TYPE_CHECKING:
    from .._engine import api
    from .._system.system import System

Rows = npt.NDArray[np.float64]
_SEPARATIONS = ("nearest", "bounded", "all-bounded", "brick", "unwrapped")


def _listing(given: Any) -> dict[str, Any]:
    """A converter for one type's entry in ``group_params``."""
    if not isinstance(given, Mapping) or "group" not in given:
        raise TypeError("it must be a dict of 'group' and the force's parameters.")
    group = np.array(given["group"])
    if group.ndim != 2 or group.dtype.kind not in "iu":
        raise ValueError("its 'group' must have a row of whole tags for each group.")
    if ((group < 0) | (group >= schema.MOST_PARTICLES)).any():
        raise ValueError("its 'group' has a tag that no particle can have.")
    listing = {name: np.array(given[name], float) for name in given if name != "group"}
    for name, column in listing.items():
        if column.shape not in ((), (len(group),)) or not np.isfinite(column).all():
            raise ValueError(f"its {name!r} must be a finite number, or one for each group.")
    listing["group"] = group.astype(np.uint32)
    for array in listing.values():
        array.flags.writeable = False
    return listing


class _GroupParameter(TypeParameter):
    """Declares ``group_params``, which takes its section of types from the force's ``params``."""

    def __get__(self, instance: Any, owner: type) -> Any:
        if instance is not None and self.name not in vars(instance):
            rules = TypeParameter(_listing, section=type_tables.section(instance.params))
            vars(instance)[f"_rules_of_{self.name}"] = rules
        return super().__get__(instance, owner)


class OnGroups(Force, FollowsCopies):
    """``separations`` says how the vector from one member to the next is taken:

    - "nearest", the default: by the nearest image.
    - "bounded": the same, but a run raises when one exceeds 0.45 of the box's least width.
    - "all-bounded": that check also covers the section's groups on which the force does not act.
    - "brick": by the image within (Lx, Ly, Lz) / 2, as in OpenMM. That differs from "nearest" only
      for long groups in a tilted box.
    - "unwrapped": between unwrapped positions, at any length. The particles' images must be right.

    ``group_params[type]`` takes the place of ``params[type]`` where each group has values of its
    own. It is a dict of ``group``, with a row of tags for every group of that type, and of each
    parameter as a column or one number. A run raises if a group of that type is not listed.
    ``state.replicate`` lists the copies of each group, with the same values.
    """

    params: Any
    separations = Defaulted(converters.one_of(*_SEPARATIONS), "nearest")
    group_params = _GroupParameter(_listing)

    _native: api.BondedForce

    def _listings(self) -> Mapping[str, Any]:
        return type_tables.entries(self.group_params) if "group_params" in vars(self) else {}

    def _replicate(self, system: System, counts: tuple[int, int, int]) -> None:
        copies, count = math.prod(counts), system.particle_count
        for name, listing in list(self._listings().items()):
            group = listing["group"]
            if group.max(initial=0) >= count:
                continue  # the script has listed the copies itself
            columns = {
                field: np.tile(column, copies) if column.ndim == 1 else column
                for field, column in listing.items()
            }
            columns["group"] = np.concatenate(group + count * np.arange(copies)[:, None, None])
            self.group_params[name] = columns

    def _install(self, system: System, by_type: Rows, members: int, *leading: float) -> None:
        """Gives the engine the types' rows, and then a row for each listed group, which has the
        `leading` numbers before its parameters."""
        types = type_tables.type_names(self.params)
        width = MEMBERS[type_tables.section(self.params)]
        index = {name: k for k, name in enumerate(types)} if self._listings() else {}
        is_listed = np.zeros(len(index), np.uint8)
        keys, rows = [np.empty((0, width + 1), np.uint32)], [by_type[:0]]
        for name, listing in self._listings().items():
            label, group = type_tables.label(self.group_params, name), listing["group"]
            if name not in index:
                raise ValueError(f"{label} is set, but the state has no such type.")
            if group.shape[1] != members or group.max(initial=0) >= max(system.particle_count, 1):
                raise ValueError(f"{label} needs {members} tags of particles for each group.")
            is_listed[index[name]] = 1
            padded = group[:, np.minimum(np.arange(width), members - 1)]
            keys.append(np.column_stack([padded, np.full(len(group), index[name], np.uint32)]))
            columns = (*leading, *self._columns(label, listing))
            rows.append(np.column_stack([np.broadcast_to(c, len(group)) for c in columns]))
        key = np.concatenate(keys)
        order = np.lexsort(key.T[::-1])
        key = key[order]
        if len(twice := key[1:][(key[1:] == key[:-1]).all(axis=1)]):
            raise ValueError(
                f"{type_tables.label(self.group_params, types[twice[0, -1]])} lists the group "
                f"{twice[0, :members]} twice. Give the second another type."
            )
        self._native.configure(np.concatenate([by_type, np.concatenate(rows)[order]]))
        self._native.list_groups(is_listed, np.append(0, np.bincount(key[:, 0]).cumsum()), key)
        self._native.separations = getattr(
            system.module.ImageRule, self.separations.replace("-", "_")
        )

    def _columns(self, label: str, listing: dict[str, Any]) -> list[Any]:
        rules = type_tables.fields(self.params)
        if "group" in rules or listing.keys() != {"group", *rules}:
            raise ValueError(f"{label} must have 'group' and, beside it, {list(rules)}.")
        for name, rule in rules.items():
            for value in () if rule is converters.real else np.unique(listing[name]):
                converters.checked(f"{label}[{name!r}]", rule, value)
        return [listing[name] for name in rules]
