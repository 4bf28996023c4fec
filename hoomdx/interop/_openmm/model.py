"""Collects the groups, types and forces that an OpenMM system turns into."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn

import numpy as np

from ... import _schema, md
from ...communicator import Communicator
from ...snapshot import Snapshot


def plain(value: Any) -> Any:
    """Without units, in nm, ps and kJ/mol."""
    if hasattr(value, "unit"):
        from openmm.unit import md_unit_system

        return value.value_in_unit_system(md_unit_system)
    return [plain(part) for part in value] if isinstance(value, list | tuple) else value


def rows(force: Any, getter: str, count: int) -> list[list[Any]]:
    """OpenMM's getters answer in its own units, so they need no slow conversion."""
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


class Model:
    def __init__(self, system: Any, positions: Any) -> None:
        self.system, self.positions, self.count = system, positions, len(positions)
        self.forces: list[Any] = []
        self.constraints: list[Any] = []
        self.updaters: list[Any] = []
        self.charges, self.lengths = np.zeros(self.count), np.empty((0, 3))
        self.nlist = md.nlist.Cell(0.12, exclusions=["special_pair"])
        self.excluded: set[frozenset[int]] | None = None
        #: AMOEBA's factors by pair of particles, and by type of special pair.
        self.scaled: dict[tuple[int, int], Any] = {}
        self.scale_types: dict[str, Any] = {}
        #: Particles that are alike in all of these have one type.
        self.traits: list[Any] = []
        #: Called with the types' names, and a particle of each.
        self.once_typed: list[Callable[[list[str], Any], None]] = []
        self._groups: dict[str, list[Any]] = {name: [] for name in _schema.TYPED_SECTIONS[1:]}
        self._types: dict[str, list[str]] = {name: [] for name in self._groups}
        self.periodic = system.usesPeriodicBoundaryConditions()
        #: Without a cutoff, this stands for one.
        self.far = 4 * float(np.linalg.norm(np.ptp(positions, axis=0))) + 10 if self.count else 10.0
        a, b, c = (
            plain(system.getDefaultPeriodicBoxVectors())
            if self.periodic
            else np.eye(3) * 3 * self.far
        )
        self.box = a[0], b[1], c[2], b[0] / b[1], c[0] / c[2], c[1] / c[2]

    def add_groups(
        self, section: str, terms: Iterable[tuple[Sequence[int], Any]]
    ) -> dict[str, Any]:
        """Makes a type for each distinct value, and returns the values by the types' names."""
        types, numbers = self._types[section], dict[Any, int]()
        for members, value in terms:
            self._groups[section].append(
                (members, numbers.setdefault(value, len(types) + len(numbers)))
            )
        names = {f"{section[0]}{number}": value for value, number in numbers.items()}
        types += names
        return names

    def add_force(
        self, force: Any, terms: Iterable[tuple[Sequence[int], Any]], **shared: float
    ) -> None:
        """A term has its members, and the force's parameters in their order, less the `shared`."""
        fields = [name for name in force.params._rules.rule if name not in shared]
        values = self.add_groups(force.params._rules.section, ((m, tuple(v)) for m, v in terms))
        for name, row in values.items():
            force.params[name] = dict(zip(fields, row, strict=True), **shared)
        if values:
            self.forces.append(force)

    def finish(self, communicator: Communicator) -> Snapshot:
        traits = np.column_stack([np.zeros(self.count), *self.traits])
        _, examples, typeid = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        names = [f"t{k}" for k in range(len(examples))]
        for work in self.once_typed:
            work(names, examples)
        snapshot = Snapshot(communicator)
        if communicator.rank != 0:
            return snapshot
        p, snapshot.configuration.box = snapshot.particles, self.box
        p.N, p.types, p.typeid = self.count, names, typeid.ravel()
        p.position, p.charge = self.positions, self.charges
        p.mass = [self.system.getParticleMass(k)._value for k in range(self.count)]
        for name, groups in self._groups.items():
            section = getattr(snapshot, name)
            section.N, section.types = len(groups), self._types[name]
            if groups:
                section.group, section.typeid = zip(*groups, strict=True)
        held = snapshot.constraints
        held.N, held.group, held.value = len(self.lengths), self.lengths[:, :2], self.lengths[:, 2]
        return snapshot.wrap()
