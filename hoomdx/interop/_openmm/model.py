"""Collects the groups, types and forces that an OpenMM system turns into."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np

from ... import md
from ..._base import schema, tables
from ...device import Device
from ...snapshot import Snapshot
from .groups import Groups
from .layout import Layout, pair_keys


def plain(value: Any) -> Any:
    """Strips OpenMM's units from a value, after converting it to nm, ps and kJ/mol."""
    if hasattr(value, "unit"):
        from openmm.unit import md_unit_system

        return value.value_in_unit_system(md_unit_system)
    return [plain(part) for part in value] if isinstance(value, list | tuple) else value


def rows(force: Any, getter: str, count: int) -> list[list[Any]]:
    """The results of a getter for the indices up to `count`, without units.

    OpenMM's getters answer in its own units, so the slow conversion of `plain` is not needed.
    """
    get = getattr(force, getter)
    return [[getattr(part, "_value", part) for part in get(k)] for k in range(count)]


def refuse(force: Any, feature: str = "") -> NoReturn:
    name, label = type(force).__name__, getattr(force, "getName", str)()
    called = f" ({label!r})" if label and label != name else ""
    raise NotImplementedError(
        f"hoomdx cannot run OpenMM's {name}{called}{feature and ' with '}{feature}."
    )


def global_parameters(force: Any) -> dict[str, float]:
    count = range(force.getNumGlobalParameters())
    return {force.getGlobalParameterName(k): force.getGlobalParameterDefaultValue(k) for k in count}


def table(force: Any, getter: str, count: int, width: int) -> Any:
    """As `rows`, but as an array, for getters that give only numbers."""
    return np.array(rows(force, getter, count), float).reshape(count, width)


class Model:
    """What has been translated so far. The reader of each OpenMM force adds to it.

    Work that depends on all forces waits in `once_laid_out` and `once_typed` until `finish`.
    """

    def __init__(self, system: Any, positions: Any) -> None:
        self.system, self.positions, self.count = system, positions, len(positions)
        self.masses = np.array([system.getParticleMass(k)._value for k in range(self.count)])
        self.forces: list[Any] = []
        self.constraints: list[Any] = []
        self.updaters: list[Any] = []
        self.charges, self.lengths = np.zeros(self.count), np.empty((0, 3))
        self.nlist = md.nlist.Cell(0.12, exclusions=["special_pair"])
        #: The keys of the pairs that the list leaves out, once a force has said which.
        self.excluded: Any = None
        #: AMOEBA's scale factors by pair of particles (None without AMOEBA), and by type of special
        #: pair.
        self.scaled: dict[tuple[int, int], Any] | None = None
        self.scale_types: dict[str, Any] = {}
        #: Per-particle columns. Particles that agree in all of them share a type.
        self.traits: list[Any] = []
        #: Pairs that hold molecules together, each with its rest length or NaN.
        self.bonds: list[Any] = [np.empty((0, 3))]
        #: Whether the box cuts any molecule. It is known after `finish`.
        self.has_cuts = False
        #: Called when the molecules are known.
        self.once_laid_out: list[Callable[[Layout], None]] = []
        #: Called with the types' names, and a particle of each.
        self.once_typed: list[Callable[[list[str], Any], None]] = []
        self._groups = {name: Groups(name) for name in schema.TYPED_SECTIONS[1:]}
        self.periodic = system.usesPeriodicBoundaryConditions()
        #: A length well beyond the system's extent, which is the cutoff of forces that have none.
        self.far = 4 * float(np.linalg.norm(np.ptp(positions, axis=0))) + 10 if self.count else 10.0
        self.edges = np.array(
            plain(system.getDefaultPeriodicBoxVectors())
            if self.periodic
            else np.eye(3) * 3 * self.far
        )

    def require_all_particles(self, force: Any, count: int) -> None:
        if count != self.count:
            raise ValueError(
                f"The {type(force).__name__} has {count} particles, and the system {self.count}."
            )

    def members(self, force: Any, indices: Any) -> Any:
        """The indices of terms' particles as integers, after checking that the system has them."""
        members = np.asarray(indices, int)
        if len(strays := members[(members < 0) | (members >= self.count)]):
            raise ValueError(
                f"The {type(force).__name__} has the particle {strays[0]}, and the system has only "
                f"{self.count}."
            )
        return members

    def isolate(self, nlist: Any, r_cut: float | None) -> float:
        """Sets up a list for a system that is not periodic, and returns the cutoff to use.

        The list raises before particles spread far enough to feel the box or, if `r_cut` is None,
        the cutoff `far`.
        """
        if r_cut is not None and self.edges[0, 0] < self.far + r_cut:
            self.edges = np.eye(3) * (self.far + r_cut)
        extent = self.far if r_cut is None else self.edges[0, 0]
        nlist.max_extent = min(extent, nlist.max_extent or extent)
        return self.far if r_cut is None else r_cut

    def add_groups(
        self, section: str, terms: Iterable[tuple[Sequence[int], Any]]
    ) -> dict[str, Any]:
        """Makes a type for each distinct value, and returns the values by the types' names."""
        return self._groups[section].add(terms)

    def add_force(self, force: Any, members: Any, columns: Mapping[str, Any]) -> None:
        """Each of the force's parameters has a value for each row of members, or one for all."""
        if len(members):
            self._groups[tables.section(force.params)].add_for(force, members, columns)
            self.forces.append(force)

    def separate(self, source: Any, force: Any, members: Any, short: float = np.inf) -> None:
        """Sets a force's ``separations`` by the periodic flag of its source in OpenMM."""
        if source.usesPeriodicBoundaryConditions():
            force.separations = "brick"
        else:
            self.take_plainly(source, force, members, short)

    def take_plainly(self, source: Any, force: Any, members: Any, short: float = np.inf) -> None:
        """Has a force take plain differences of positions, as OpenMM's do unless they are periodic.

        The rule is chosen once molecules are known. Terms longer than `short` are expected to grow.
        """

        def choose(layout: Layout) -> None:
            force.separations = layout.rule_for(members, short)
            if force.separations == "unwrapped":
                require_whole(source, layout, members)

        self.once_laid_out.append(choose)

    def _lay_out(self) -> Layout:
        layout, bonds = Layout(self.positions, self.edges), np.concatenate(self.bonds)
        excluded = pair_keys([*(self.scaled or ())]) if self.excluded is None else self.excluded
        layout.find_molecules(bonds, self.lengths, excluded)
        for work in self.once_laid_out:
            work(layout)
        return layout

    def finish(self, device: Device) -> Snapshot:
        if notice := self._lay_out().notice_of_cuts():
            self.has_cuts = True
            device.notice(notice)
        traits = np.column_stack([np.zeros(self.count), *self.traits])
        _, examples, typeid = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        if len(examples) > schema.MOST_TYPES:
            raise NotImplementedError(
                f"hoomdx cannot run nonbonded forces whose particles have {len(examples)} distinct "
                f"sets of parameters. Each needs a type, and the limit is {schema.MOST_TYPES}."
            )
        names = [f"t{k}" for k in range(len(examples))]
        for work in self.once_typed:
            work(names, examples)
        sections = {name: groups.finish() for name, groups in self._groups.items()}
        snapshot = Snapshot(device.communicator)
        if device.communicator.rank != 0:
            return snapshot
        p, (a, b, c) = snapshot.particles, self.edges
        snapshot.configuration.box = a[0], b[1], c[2], b[0] / b[1], c[0] / c[2], c[1] / c[2]
        p.N, p.types, p.typeid = self.count, names, typeid.ravel()
        p.position, p.charge, p.mass = self.positions, self.charges, self.masses
        for name, (types, members, typeids) in sections.items():
            section = getattr(snapshot, name)
            section.N, section.types = len(members), types
            section.group[:], section.typeid[:] = members, typeids
        held = snapshot.constraints
        held.N, held.group, held.value = len(self.lengths), self.lengths[:, :2], self.lengths[:, 2]
        return snapshot.wrap()


def require_whole(source: Any, layout: Layout, members: Any) -> None:
    if layout.has_cut(members):
        refuse(source, "both long terms and molecules that the box cuts; make those whole")
