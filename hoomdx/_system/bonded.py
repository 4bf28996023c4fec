"""Bonded groups between snapshots and the engine, where each member has a record of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from .._base import converters, schema, snapshots
from .._base.ranks import matches
from .._engine import base
from .gathering import gather_in_order, ranges_of

if TYPE_CHECKING:
    from .._base.ranks import Ranks
    from .._engine import Bound, api
    from ..snapshot import Snapshot

_Array = npt.NDArray[Any]

#: The kinds of group in the engine's order, with their numbers of members. The last four are not in
#: snapshots: they are derived when a neighbour list or a Rigid asks for them.
MEMBERS = {"bonds": 2, "angles": 3, "dihedrals": 4, "impropers": 4, "pairs": 2, "compounds": 6}
MEMBERS |= {"constraints": 2, "1-3": 2, "1-4": 2, "body": 2, "constituent": 2}
#: The engine's name for each. Records hold their numbers.
KINDS = {
    "bonds": base.GroupKind.bond,
    "angles": base.GroupKind.angle,
    "dihedrals": base.GroupKind.dihedral,
    "impropers": base.GroupKind.improper,
    "pairs": base.GroupKind.pair,
    "compounds": base.GroupKind.compound,
    "constraints": base.GroupKind.constraint,
    "1-3": base.GroupKind.one_three,
    "1-4": base.GroupKind.one_four,
    "body": base.GroupKind.same_body,
    "constituent": base.GroupKind.constituent,
}
SECTIONS = tuple(MEMBERS)[:7]
#: The pairs that are the ends of paths, with the bonds in each.
_PATHS = {"1-3": 2, "1-4": 3}
#: One member's record of a group. "id" numbers the group within its kind, "tag" lists all members,
#: and "place" is this member's index in that list. A constraint keeps its length, as a double, in
#: place of the last two tags.
_RECORD = np.dtype(
    [("id", "u4"), ("type", "u2"), ("kind", "u1"), ("place", "u1"), ("tag", "u4", 6)]
)


def columns_of(section: str) -> tuple[str, str]:
    """The names of a section's two arrays. Constraints have lengths in place of types."""
    return "group", "value" if section == "constraints" else "typeid"


def check_groups(
    section: str, group: _Array, typeid: _Array, particles: int, types: list[str], first: int = 0
) -> None:
    """Raises an exception that names the first fault."""
    ordered = np.sort(group, axis=1)
    padding = np.cumprod(group[:, :-1][:, ::-1] == group[:, -1:], axis=1).sum(axis=1)
    repeats = (ordered[:, 1:] == ordered[:, :-1]).sum(axis=1)
    faults = {
        f"but there are {particles} particles": (ordered[:, -1] >= particles) | (ordered[:, 0] < 0),
        "which repeats a particle": repeats > padding * (section == "compounds"),
    }
    if section == "constraints":
        faults["whose length is not positive"] = ~((typeid > 0) & np.isfinite(typeid))
    else:
        faults[f"with a typeid beyond the types {types[:20]}"] = (typeid >= len(types)) | (
            typeid < 0
        )
    for fault, rows in faults.items():
        if rows.any():
            row = int(rows.argmax())
            raise ValueError(f"Row {first + row} of {section} has the tags {group[row]}, {fault}.")


def _records(name: str, group: _Array, typeid: Any, first_id: int) -> _Array:
    """A record for each member of each group. For constraints, `typeid` holds the lengths."""
    records = np.zeros(group.shape, _RECORD)
    records["id"] = first_id + np.arange(len(group))[:, None]
    records["kind"] = KINDS[name].value
    if name == "constraints":
        records["tag"][..., 4:] = np.array(typeid, float).reshape(-1, 1, 1).view(np.uint32)
    else:
        records["type"] = np.reshape(typeid, (-1, 1))
    records["place"] = np.arange(group.shape[1])
    records["tag"][..., : group.shape[1]] = group[:, None]
    return records.ravel()


def _owners(records: _Array) -> _Array:
    """The tag of the particle that each record belongs to."""
    return records["tag"][np.arange(len(records)), records["place"]]


def owner_indices(records: _Array, tags: _Array) -> _Array:
    """For each record, the index in `tags` of the particle that it belongs to."""
    by_tag = np.argsort(tags)
    return by_tag[np.searchsorted(tags[by_tag], _owners(records))]


def share_out(ranks: Ranks, snapshot: Snapshot, counts: dict[str, int], tags: _Array) -> _Array:
    """Distributes rank 0's groups, and returns the records of this rank's `tags`. Collective."""

    def read(rank: int) -> Iterator[tuple[str, _Array, _Array, int]]:
        for name, count in counts.items():
            group, typeid = (
                snapshots.rows_of(getattr(snapshot, name), each) for each in columns_of(name)
            )
            for span in ranges_of(rank, count, ranks.num_ranks):
                yield name, group[span], typeid[span], span.start

    records = np.empty(0, _RECORD)
    if not any(counts.values()):
        return records
    records = np.concatenate(
        [records, *(_records(*p) for p in ranks.hand_out("a new state", read))]
    )
    if ranks.num_ranks == 1:
        return records
    members, member_of_record = np.unique(_owners(records), return_inverse=True)
    homes = np.column_stack([tags, np.full(len(tags), ranks.rank, tags.dtype)])
    homes = ranks.look_up("a new state", members, tags, homes)
    home_of_member = homes[np.argsort(homes[:, 0]), 1]
    return ranks.deliver("a new state", home_of_member[member_of_record], records)


def _keys(group: _Array, name: str) -> _Array:
    """A sortable key for each group. A group and its reverse share one, except for impropers and
    compounds."""
    backwards = (group[:, :1] > group[:, -1:]) & (name not in ("impropers", "compounds"))
    rows = np.ascontiguousarray(np.where(backwards, group[:, ::-1], group), np.uint32)
    return rows.view(f"V{4 * rows.shape[1]}").ravel()


def _distinct(pairs: _Array) -> _Array:
    """Sorts pairs of tags and drops repeats, far more quickly than `np.unique` does rows."""
    keys = np.unique(pairs[:, 0].astype(np.int64) << 32 | pairs[:, 1])
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def _ends_of_paths(bonds: _Array, length: int) -> _Array:
    """The distinct pairs of particles at the two ends of a path of `length` bonds."""
    edges = _distinct(np.concatenate([bonds, bonds[:, ::-1]]))
    paths = edges
    for _ in range(length - 1):
        path, edge = matches(paths[:, -1], edges[:, 0])
        paths = np.column_stack([paths[path], edges[edge, 1]])
        paths = paths[paths[:, -1] != paths[:, -3]]
    return _distinct(paths[paths[:, 0] < paths[:, -1]][:, [0, -1]])


class Topology:
    """A system's bonded groups. Methods that change or gather them are collective."""

    def __init__(self, bound: Bound, ranks: Ranks, counts: dict[str, int], records: _Array) -> None:
        self._ranks, self._engine = ranks, bound.engine
        self._particles = bound.engine.state.particles
        self._source = bound.module.Source
        self.counts, self.next_id = dict(counts), dict.fromkeys(counts, 0)
        if not any(counts.values()):
            return
        ids = {name: records["id"][records["kind"] == KINDS[name].value] for name in counts}
        ends = np.array([int(ids[name].max()) + 1 if len(ids[name]) else 0 for name in counts])
        ends = self._ranks.combine("a new state", ends, np.maximum)
        self.next_id = dict(zip(counts, ends.tolist(), strict=True))
        self._store(records, self._source.topology)

    def records(self) -> _Array:
        """This rank's records, without those of derived pairs."""
        records = self._fetch()
        return records[records["kind"] < len(SECTIONS)]

    def require_room(self, copies: int) -> None:
        """Raises if this many copies of the system would run out of ids for their groups."""
        for name in SECTIONS:
            _require_ids(name, copies * self.next_id[name])

    def in_copies(self, records: _Array, copy: _Array, particles: int) -> _Array:
        """Shifts each record's id and tags, in place, to those of its `copy` of the system."""
        ids_in_a_copy = np.array([self.next_id[name] for name in SECTIONS])
        records["id"] += (copy * ids_in_a_copy[records["kind"]]).astype(np.uint32)
        is_tag = np.arange(6) < np.array([*MEMBERS.values()])[records["kind"], None]
        records["tag"] += (copy * particles).astype(np.uint32)[:, None] * is_tag
        return records

    def local(self, name: str) -> dict[str, _Array]:
        """The groups in which this rank's particles take part, in order of id."""
        records = self._fetch()
        records = records[records["kind"] == KINDS[name].value]
        return self._columns(name, records[np.unique(records["id"], return_index=True)[1]])

    def collect(
        self, names: Iterable[str] = SECTIONS, folder: str | None = None
    ) -> dict[str, dict[str, Any]]:
        """Gathers groups on rank 0, in the order of their creation.

        `folder` is as for `gather_in_order`.
        """
        records, sections = self._fetch(), {}
        for name in names:
            mine = records[(records["place"] == 0) & (records["kind"] == KINDS[name].value)]
            columns = self._columns(name, mine)
            ids = columns.pop("tag")
            if self.counts[name]:
                columns = gather_in_order(self._ranks, ids, columns, folder)
            sections[name] = columns
        return sections

    def add(self, name: str, group: _Array, typeid: Any) -> None:
        first = self.next_id[name]
        _require_ids(name, first + len(group))
        self.next_id[name] = first + len(group)
        self.counts[name] += len(group)
        added = _records(name, group, typeid, first)
        self._amend(name, group, lambda records: np.concatenate([records, added]))

    def remove(self, name: str, group: _Array) -> None:
        wanted = _keys(group, name)

        def keys_of(records: _Array) -> _Array:
            return _keys(records["tag"][:, : MEMBERS[name]], name)

        def is_doomed(records: _Array) -> _Array:
            return (records["kind"] == KINDS[name].value) & np.isin(keys_of(records), wanted)

        records = self._fetch(np.flatnonzero(np.isin(self._tags(), group)))
        doomed = records[is_doomed(records)]
        mine = np.isin(wanted, keys_of(doomed)), int((doomed["place"] == 0).sum())
        found, count = self._ranks.combine(
            f"the removal of {name}", mine, lambda a, b: (a[0] | b[0], a[1] + b[1])
        )
        if len(missing := group[~found]):
            raise ValueError(f"None of the {name} has the tags {missing[0]}. Nothing was removed.")
        self.counts[name] -= count
        self._amend(name, group, lambda records: records[~is_doomed(records)])

    def derive(self, name: str) -> None:
        """Makes one of the derived kinds of pair, unless it is up to date.

        "1-3" and "1-4" are the ends of paths of two and three bonds. "body" is every pair within a
        body. "constituent" pairs a centre with each constituent, whose index in the body is the
        type.
        """
        if name in self.counts:
            return
        typeid: Any = 0
        if name == "constituent":
            pairs = self.bodies()[:, :2]
            pairs = pairs[(pairs[:, 0] >= 0) & (pairs[:, 0] != pairs[:, 1])]
            typeid = np.arange(len(pairs)) - np.searchsorted(pairs[:, 0], pairs[:, 0])
        else:
            pairs = self._pairs_in_bodies() if name == "body" else self._pairs_along_bonds(name)
        self.counts[name] = int(self._ranks.any(name, len(pairs)))  # only whether there are any
        records = np.concatenate([self._fetch(), _records(name, pairs, typeid, 0)])
        self._store(records, self._source.implied_pairs)

    def forget_derived(self) -> None:
        if len(self.counts) > len(SECTIONS):
            self.counts = {section: self.counts[section] for section in SECTIONS}
            self._store(self.records(), self._source.topology)

    def _amend(self, name: str, group: _Array, change: Callable[[_Array], _Array]) -> None:
        """Applies an edit of some groups, touching only the particles that it concerns.

        `change` turns any particles' records into their new ones, to which it may add others'.
        """
        own, concerned = self._tags(), np.unique(group)

        def changed(tags: _Array) -> tuple[_Array, _Array]:
            index = np.flatnonzero(np.isin(own, tags))
            records = change(self._fetch(index))
            return index, records[np.isin(_owners(records), own[index])]

        # A path of n bonds through an edited one ends within n - 1 bonds of it. All paths from
        # those particles are found again, which takes the bonds within n more.
        paths = [kind for kind in _PATHS if kind in self.counts and name == "bonds"]
        longest, reached = max((_PATHS[kind] for kind in paths), default=0), concerned
        for steps in range(2 * longest - 1):
            if steps == longest - 1:
                concerned = reached
            records = changed(reached)[1]
            mine = records["tag"][records["kind"] == KINDS["bonds"].value, :2]
            bonds = self._ranks.combine("an edit of bonds", mine, lambda *both: np.vstack(both))
            reached = np.union1d(reached, bonds)
        index, records = changed(concerned)
        for kind in paths:
            pairs = _ends_of_paths(bonds, _PATHS[kind])
            others = records[records["kind"] != KINDS[kind].value]
            records = np.concatenate([others, _records(kind, pairs, 0, 0)])
            self.counts[kind] |= int(len(pairs) > 0)
        self._particles.replace_memberships(index, *self._arranged(records, own[index]))
        self._engine.changed(self._source.topology)

    def _pairs_along_bonds(self, name: str) -> _Array:
        length, local = _PATHS[name], self.local("bonds")["group"]
        if self._ranks.num_ranks == 1:
            return _ends_of_paths(local, length)
        bonds, by_end = local, np.concatenate([local, local[:, ::-1]])
        for _ in range(length - 1):
            bonds = self._ranks.look_up(name, bonds, by_end[:, 0], by_end)
        return _ends_of_paths(bonds, length)

    def bodies(self) -> _Array:
        """Sorted rows of (body, tag, typeid), for the whole of each body with a member here."""
        mine = np.empty((0, 3), np.int32)
        if self._particles.find("body") is not None:
            arrays = map(self._particles.use, ("body", "tag", "typeid"))
            mine = np.hstack([a.download(self._particles.owned) for a in arrays]).view(np.int32)
            mine = mine[mine[:, 0] != -1]
        return np.unique(self._ranks.look_up("body", mine[:, 0], mine[:, 0], mine), axis=0)

    def _pairs_in_bodies(self) -> _Array:
        body, tag, _ = self.bodies().T
        most = np.unique(body, return_counts=True)[1].max(initial=1)
        pairs = [
            np.column_stack([tag[:-k], tag[k:]])[body[:-k] == body[k:]] for k in range(1, most)
        ]
        return np.concatenate([np.empty((0, 2), int), *pairs])

    @staticmethod
    def _columns(name: str, records: _Array) -> dict[str, _Array]:
        columns = {
            "group": records["tag"][:, : MEMBERS[name]],
            "typeid": records["type"],
            "tag": records["id"],
        }
        arrays = {key: np.ascontiguousarray(values, np.uint32) for key, values in columns.items()}
        if name == "constraints":
            del arrays["typeid"]
            arrays["value"] = np.ascontiguousarray(records["tag"][:, 4:]).view(float)[:, 0]
        return arrays

    def _tags(self) -> _Array:
        return schema.INDEX.from_bytes(self._particles.use("tag").download(self._particles.owned))

    def _fetch(self, index: _Array | None = None) -> _Array:
        """The records of this rank's particles, or of those with these indices."""
        if index is not None:
            return np.frombuffer(self._particles.memberships_of(index), _RECORD)
        array = self._particles.memberships
        return array.download(len(array)).reshape(-1).view(_RECORD)

    def _store(self, records: _Array, source: api.Source) -> None:
        """Gives the engine the records of this rank's particles, and marks `source` as changed."""
        self._particles.set_memberships(*self._arranged(records, self._tags()))
        self._engine.changed(source)

    def _arranged(
        self, records: _Array, tags: _Array
    ) -> tuple[_Array, _Array, list[base.GroupKind]]:
        """The records of these particles in the engine's order, their counts, and the kinds."""
        previous = records["tag"][np.arange(len(records)), records["place"].astype(int) - 1]
        is_padding = (records["place"] > 0) & (previous == _owners(records))
        records = records[np.isin(_owners(records), tags) & ~is_padding]
        index = owner_indices(records, tags)
        records = records[np.lexsort((records["id"], records["kind"], index))]
        kinds = [KINDS[name] for name, count in self.counts.items() if count]
        return records.view(np.uint8), np.bincount(index, minlength=len(tags)), kinds


def _require_ids(name: str, count: int) -> None:
    if count > schema.MOST_PARTICLES:
        raise ValueError(f"A state can be given at most {schema.MOST_PARTICLES} {name}.")


def read_groups(name: str, group: Any) -> _Array:
    """Converts a user's group, or list of groups, to rows of tags."""

    def convert(value: Any) -> _Array:
        value = schema.padded(value) if name == "compounds" else value
        rows = np.atleast_2d(value) if np.size(value) else np.empty((0, MEMBERS[name]), int)
        if rows.ndim != 2 or rows.shape[1] != MEMBERS[name] or rows.dtype.kind not in "iu":
            raise ValueError(f"each must be {MEMBERS[name]} whole tags.")
        return rows.astype(np.int64)

    return converters.checked(name, convert, group)


def read_types(name: str, value: Any, rows: int, types: list[str]) -> _Array:
    """Converts a user's type names or indices to a typeid for each of `rows` groups."""

    def one(item: Any) -> int:
        if not isinstance(item, str):
            return converters.integer(0, schema.MOST_GROUP_TYPES)(item)
        if item not in types:
            raise ValueError(f"the types are {types}.")
        return types.index(item)

    def convert(given: Any) -> _Array:
        if given is None and len(types) != 1:
            raise ValueError(f"the types are {types}.")
        if given is None or np.ndim(given) == 0:
            return np.full(rows, 0 if given is None else one(given))
        return np.array(converters.several(one, rows)(given), int)

    return converters.checked(f"The type of the {name}", convert, value)
