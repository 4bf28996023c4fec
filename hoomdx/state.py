"""The particles and the box of a simulation, spread over its ranks."""

from __future__ import annotations

import functools
import operator
import platform
import weakref
import zlib
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from . import _convert, _loading, _schema, _topology
from ._decomposition import choose_cuts, place_ranks
from ._local import LocalSnapshot
from ._replication import replicate
from ._streams import Rows, gather_in_order
from ._system import histories
from ._system.listeners import FittedToBox, RemembersParticles
from ._system.succession import GONE, Succession, find_successors
from .box import Box
from .error import _also_runtime_error
from .filter import All, Null, ParticleFilter, Rigid, SetDifference, _Derived
from .snapshot import Snapshot

if TYPE_CHECKING:
    from .simulation import Simulation

_Array = npt.NDArray[Any]
_SCRATCH_GROUP = 0
_ALL, _CONSTITUENTS = All(), Rigid(["constituent"])


def _types_of(section: str) -> Any:
    return property(lambda state: list(state._outline.types[section]))


def _count_of(section: str) -> Any:
    return property(lambda state: state._topology.counts[section])


def _editors(section: str) -> tuple[Any, Any]:
    def add(state: State, group: Any, typeid: Any = None) -> None:
        """Adds groups, between runs or from an updater. All ranks must give the same ones.

        Args:
            group: The tags of one group, or a row for each.
            typeid: A type's name or index, or one for each row. Optional if there is one type.
        """
        rows, types = _topology.read_groups(section, group), state._outline.types[section]
        typeids = _topology.read_types(section, typeid, len(rows), types)
        _topology.check_groups(section, rows, typeids, state.N_particles, types)
        state._edit_topology(f"the addition of {section}", np.column_stack([rows, typeids]))
        state._topology.add(section, rows, typeids)

    def remove(state: State, group: Any) -> None:
        """Removes every group with these tags, in this order or, except impropers, its reverse."""
        rows = _topology.read_groups(section, group)
        _topology.check_groups(section, rows, np.zeros(len(rows)), state.N_particles, [""])
        state._edit_topology(f"the removal of {section}", rows)
        state._topology.remove(section, rows)

    return add, remove


class State:
    """Made by ``Simulation.create_state_from_snapshot`` or ``create_state_from_gsd``.

    Methods are collective: every rank must call them.
    """

    particle_types = _types_of("particles")
    bond_types = _types_of("bonds")
    angle_types = _types_of("angles")
    dihedral_types = _types_of("dihedrals")
    improper_types = _types_of("impropers")
    special_pair_types = _types_of("pairs")
    compound_types = _types_of("compounds")

    N_bonds = _count_of("bonds")
    N_angles = _count_of("angles")
    N_dihedrals = _count_of("dihedrals")
    N_impropers = _count_of("impropers")
    N_special_pairs = _count_of("pairs")
    N_constraints = _count_of("constraints")
    N_compounds = _count_of("compounds")

    add_bonds, remove_bonds = _editors("bonds")
    add_angles, remove_angles = _editors("angles")
    add_dihedrals, remove_dihedrals = _editors("dihedrals")
    add_impropers, remove_impropers = _editors("impropers")
    add_special_pairs, remove_special_pairs = _editors("pairs")
    add_compounds, remove_compounds = _editors("compounds")
    add_pairs, remove_pairs = add_special_pairs, remove_special_pairs

    def __init__(self, simulation: Simulation, box: Box, domain_decomposition: Any) -> None:
        self._link = weakref.ref(simulation)
        self._device = device = simulation.device
        self._ranks, self._module = device.communicator, device._module
        self._precision = getattr(self._module.Precision, device.precision)
        domains = self._ranks.num_ranks - simulation._mesh_ranks
        cuts = choose_cuts(self._module, box, domains, domain_decomposition)
        label = f"a state in {device.precision} precision with domains cut at {cuts}"
        nodes = self._ranks._combine_on_root(label, [platform.node()], operator.add)
        grid = [len(axis) - 1 for axis in cuts]
        placement = self._ranks._on_root(label, lambda: place_ranks(grid, box, nodes[:domains]))
        device._activate()
        self._engine = self._module.Engine(self._ranks._native, self._precision, cuts, placement)
        self._native = self._engine.state
        self._native.mesh_ranks = simulation._mesh_ranks
        self._particles = self._native.particles
        self._histories = histories.Histories(self._particles)
        self._loan: LocalSnapshot | None = None
        self._in_callback, self._is_shared = False, self._ranks.num_ranks > 1

    @property
    def _simulation(self) -> Simulation | None:
        return self._link()

    @property
    def types(self) -> dict[str, list[str]]:
        """The names of all kinds of type."""
        kinds = ("particle", "bond", "angle", "dihedral", "improper", "special_pair")
        return {f"{kind}_types": getattr(self, f"{kind}_types") for kind in kinds}

    @property
    def N_particles(self) -> int:
        return self._outline.particles

    @property
    def box(self) -> Box:
        """A copy of the box. Change it with ``set_box``."""
        return self._box

    @property
    def _box(self) -> Box:
        return Box(*self._native.box)

    @property
    def domain_decomposition(self) -> tuple[int, ...]:
        """The number of domains along each axis."""
        return tuple(len(cuts) - 1 for cuts in self._engine.domains.cuts)

    @property
    def domain_decomposition_split_fractions(self) -> tuple[list[float], ...]:
        """Where the domains meet along each axis, in fractions of the box."""
        return tuple(cuts[1:-1] for cuts in self._engine.domains.cuts)

    @property
    def cpu_local_snapshot(self) -> LocalSnapshot:
        """For a ``with`` block: this rank's particles as NumPy views; on a GPU, as copies."""
        return LocalSnapshot(self, on_gpu=False)

    @property
    def gpu_local_snapshot(self) -> LocalSnapshot:
        """For a ``with`` block: this rank's particles by ``__cuda_array_interface__``."""
        return LocalSnapshot(self, on_gpu=True)

    def set_box(self, box: Any) -> None:
        """Replaces the box and moves no particles, so all must lie inside the new one."""
        self._engine.set_box(self._accept_box(box, "set_box"))
        self._box_changed()

    def _scale_box(self, values: tuple[float, ...], group: Any) -> None:
        self._engine.scale_box(values, group)
        self._box_changed()

    def _box_changed(self) -> None:
        """Has what was fitted to another box, such as a mesh, fitted again."""
        simulation = self._simulation
        for part in [] if simulation is None else list(simulation._components):
            edges = part._edge_range() if isinstance(part, FittedToBox) else None
            if edges and self._engine.box_outgrown(*edges).compute(0):
                part._changed()

    def _accept_box(self, box: Any, what: str) -> tuple[float, ...]:
        box = Box.from_box(box)
        box._require_volume()
        self._require_same_dimensions(box)
        self._require_no_loan(what)
        self._enter()
        self._absorb_edits()
        self._ranks._meet(f"{what}({box})")
        return box._values

    def get_snapshot(self) -> Snapshot:
        """Copies the whole system to rank 0."""
        self._enter()
        arrays = self._collect(_schema.STORED)
        arrays |= self._by_tag({"acceleration": self._acceleration()})
        topology = self._topology.collect()
        snapshot = Snapshot(self._ranks)
        snapshot.configuration.box = self._box
        if self._ranks.rank == 0:
            for name, types in self._outline.types.items():
                getattr(snapshot, name).types = types
            snapshot.particles.N = self.N_particles
            snapshot.particles._arrays.update(arrays)
            for name, columns in topology.items():
                getattr(snapshot, name).N = len(columns["group"])
                getattr(snapshot, name)._arrays.update(columns)
        return snapshot

    @_also_runtime_error()
    def set_snapshot(self, snapshot: Snapshot) -> None:
        """Replaces the box and the particles. The types must stay the same.

        A particle that still has its position, or else its tag and velocity, counts as the same
        one even if others have come or gone. It keeps its contacts and its restraint's reference.
        """
        self._require_no_loan("set_snapshot")
        outline = _loading.inspect(self._ranks, snapshot)
        self._require_same_kind(outline)
        contacts, parts = self._histories.contacts(), self._components_by_particle()
        if not (contacts or parts):
            self._load(snapshot, outline, {})
            return
        succession, contacts = self._succession(snapshot, outline), self._by_tag(contacts)
        rows: dict[str, Rows] = {}  # they stay on rank 0 until they are dealt out
        self._ranks._on_root(
            "set_snapshot",
            lambda: rows.update(
                histories.renumbered(contacts, succession.successors, outline.particles)
            ),
        )
        self._histories.upload(self._load(snapshot, outline, rows))
        for part in parts:
            part._succeed(self, succession)

    def replicate(self, nx: int, ny: int, nz: int = 1) -> None:
        """Repeats the system like ``Snapshot.replicate``, but no rank holds more than its part."""
        self._require_no_loan("replicate")
        self._enter()
        self._absorb_edits()
        outline, share = replicate(self, nx, ny, nz, self._histories.contacts())
        for part in self._components_by_particle():
            part._replicate(self, (nx, ny, nz))
        self._install(outline, share)
        self._histories.upload(share.arrays)

    def update_group_dof(self) -> None:
        """Recounts degrees of freedom. That also happens by itself whenever it is needed."""
        self._stale_groups: set[ParticleFilter] = {
            filter for filter in self._groups if isinstance(filter, _Derived)
        }
        if (simulation := self._simulation) is not None:
            simulation._reconfigure_all()

    def thermalize_particle_momenta(self, filter: ParticleFilter, kT: float) -> None:
        """Draws velocities and angular momenta from Maxwell's distribution, and zeroes the group's
        total momentum. The constituents of rigid bodies are left to follow their centres."""
        filter = _convert.checked("filter", _convert.instance(ParticleFilter), filter)
        kT = _convert.checked("kT", _convert.nonnegative, kT)
        self._enter()
        if (simulation := self._simulation) is not None:
            simulation._agree_on_seed(f"thermalize_particle_momenta(kT={kT})")
        self._absorb_edits()
        if "body" in self._outline.arrays:
            filter = Null() if filter == _CONSTITUENTS else SetDifference(filter, _CONSTITUENTS)
        group = self._mark_for_now(filter)
        self._module.thermalize(self._native, group, kT)
        if self._can_turn():
            self._module.thermalize_spins(self._native, group, kT)

    def _random(self, step: int, purpose: str) -> np.random.Generator:
        """The same numbers on every rank."""
        key = self._native.seed << 32 | zlib.crc32(purpose.encode())
        return np.random.Generator(np.random.Philox(key=key << 64 | step))

    # Loading.

    def _require_same_kind(self, outline: _loading.Outline) -> None:
        for name, types in outline.types.items():
            if types != self._outline.types[name]:
                raise RuntimeError(
                    f"The types of {name} are {self._outline.types[name]}, and cannot be {types}."
                )
        self._require_same_dimensions(outline.box)

    def _require_same_dimensions(self, box: Box) -> None:
        if box.dimensions != self._box.dimensions:
            raise ValueError(f"A {self._box.dimensions}D state cannot take the box {box}.")

    def _components_by_particle(self) -> list[Any]:
        """Those that remember something of single particles, whether or not they have run."""
        simulation = self._simulation
        family = [] if simulation is None else simulation.operations._family()
        return list(
            {id(part): part for part in family if isinstance(part, RemembersParticles)}.values()
        )

    def _succession(self, snapshot: Snapshot, outline: _loading.Outline) -> Succession:
        names = "position", "velocity"
        old = self._by_tag({name: self._local(name) for name in names})
        successors = [np.empty(0, int)]

        def compare() -> tuple[bool, bool]:
            new = {name: snapshot.particles._rows_of(name)[:] for name in names}
            found = successors[0] = find_successors(old, new)
            remains = found != GONE
            renumbers = (remains & (found != np.arange(len(found)))).any()
            return bool(renumbers), bool(2 * remains.sum() > len(found))

        renumbers, continues = self._ranks._on_root("set_snapshot", compare)
        reshapes = outline.particles != self.N_particles and outline.box != self._box
        return Succession(successors[0], renumbers, continues, reshapes)

    def _load(
        self, snapshot: Snapshot, outline: _loading.Outline, extra: dict[str, Rows]
    ) -> dict[str, _Array]:
        """Returns this rank's rows of the further arrays that rank 0 gives."""
        owners_of = functools.partial(
            self._engine.domains.owners, self._module.Box(outline.box._values)
        )
        share = _loading.share_out(self._ranks, snapshot, outline, owners_of, extra)
        self._install(outline, share)
        return share.arrays

    def _install(self, outline: _loading.Outline, share: _loading.Share) -> None:
        self._device._activate()
        owned = len(share.arrays["tag"])
        self._engine.reset_particles(outline.box._values, outline.particles, owned)
        if "mass" not in outline.arrays:
            self._particles.use("mass").upload(np.ones(owned))
        for name in ("tag", *outline.arrays):
            self._particles.use(name).upload(np.ascontiguousarray(share.arrays.pop(name)))
        self._outline = outline
        self._topology = _topology.Topology(self, outline.groups, share.records)
        self._groups: dict[ParticleFilter, Any] = {}
        self._provide("velocity")
        self._edited: set[str] = set()  # by local snapshots, and not yet known to other ranks
        self.update_group_dof()

    def _edit_topology(self, what: str, rows: _Array) -> None:
        self._require_no_loan(what)
        self._enter()
        self._ranks._meet(f"{what} (checksum {zlib.crc32(rows.tobytes()):08x})")
        self.update_group_dof()

    # Local snapshots.

    def _mid_step(self, work: Callable[[int], None]) -> Callable[[int], None]:
        """Wraps a user's function that the engine calls while it is computing."""
        alive = weakref.ref(self)

        def call(step: int) -> None:
            state = alive()
            assert state is not None
            previous, state._in_callback = state._in_callback, True
            try:
                work(step)
            finally:
                state._in_callback = previous
                state._device._activate()  # the function may have chosen another GPU
                # The step takes these up as it goes on, so nothing has to follow them later.
                state._edited -= {"velocity", "angmom"} & {*state._outline.arrays}

        return call

    def _require_no_loan(self, what: str) -> None:
        if self._loan is not None:
            raise RuntimeError(f"{what} cannot be used inside a local snapshot's block.")
        if self._in_callback:
            raise RuntimeError(f"{what} cannot be used by a custom force or a half-step hook.")

    def _absorb_edits(self) -> None:
        """Acts on what any rank has written to a local snapshot. Collective."""
        label = "a reading of the state"
        if self._loan is not None or self._in_callback:
            return
        if not (self._ranks._any(label, self._edited) if self._is_shared else self._edited):
            return
        names: set[str] = self._ranks._combine(label, self._edited, operator.or_)
        self._edited = set()
        self._provide(*sorted(names - {"net_force"}))
        source = self._module.Source
        if names - {"velocity", "angmom", "net_force"}:
            self._engine.changed(source.positions if "position" in names else source.properties)
        elif "net_force" in names or (self._simulation is not None and self._simulation._running):
            self._engine.changed(source.velocity_adjustments)
        else:
            self._engine.changed(source.velocities)
        if "typeid" in names:
            counts = np.bincount(self._local("typeid"), minlength=len(self.particle_types))
            self._outline.type_counts[:] = self._ranks._sum(label, counts)
        if "body" in names:
            self._topology.forget_derived()
        if names & {"typeid", "body", "mass", "moment_inertia", "charge", "diameter"}:
            self.update_group_dof()

    def _provide(self, *names: str) -> None:
        """Gives every rank these arrays, with default values where it lacks them."""
        for name in names:
            if name not in self._outline.arrays:
                if self._particles.find(name) is None:
                    defaults = self._local(name)
                    self._particles.use(name).upload(defaults)
                self._outline.arrays.append(name)

    def _can_turn(self) -> bool:
        """Whether there are moments of inertia. If so, there now are orientations too."""
        if found := "moment_inertia" in self._outline.arrays:
            self._provide("orientation", "angmom")
        return found

    # Reading.

    def _enter(self) -> None:
        self._device._activate()
        self._engine.settle()

    def _download(self, array: Any, field: _schema.Field) -> _Array:
        return field.from_bytes(array.download(self._particles.owned))

    def _local(self, name: str) -> _Array:
        """A copy of one array of this rank's particles, in the engine's order."""
        field = _schema.INDEX if name == "tag" else _schema.PARTICLES[name]
        wrapped = name in ("position", "image")
        array = self._engine.wrapped(name) if wrapped else self._particles.find(name)
        return (
            field.defaults(self._particles.owned) if array is None else self._download(array, field)
        )

    def _acceleration(self) -> _Array:
        force = self._download(self._particles.find("net_force"), _schema.VECTOR)
        mass = self._local("mass")[:, None]
        with np.errstate(all="ignore"):
            return np.where(mass > 0, force / mass, 0)

    def _observe(self, forces: list[Any], wanted: Any) -> Any:
        """Per-particle energies and virials. `wanted` is one of the engine's `Observed`."""
        if self._loan is not None:
            with self._loan._as_the_engine_left_them():
                return self._engine.observe(forces, wanted)
        self._absorb_edits()
        if (simulation := self._simulation) is not None:
            simulation._synchronize()
        return self._engine.observe(forces, wanted)

    def _locals(self, names: Iterable[str]) -> dict[str, _Array]:
        """Leaves out the arrays that were never given values. Collective."""
        self._absorb_edits()
        return {name: self._local(name) for name in names if self._particles.find(name) is not None}

    def _collect(self, names: Iterable[str]) -> dict[str, _Array]:
        return self._by_tag(self._locals(names))

    def _by_tag(
        self, local: dict[str, _Array], filter: ParticleFilter = _ALL, folder: str | None = None
    ) -> dict[str, Any]:
        """Gathers per-particle arrays on rank 0, as `gather_in_order` does."""
        tags = self._local("tag")
        if filter != _ALL:
            chosen = self._members(filter)
            tags, local = tags[chosen], {name: local.pop(name)[chosen] for name in list(local)}
        return gather_in_order(self._ranks, tags, local, folder)

    # Groups.

    def _mark(self, filter: ParticleFilter, number: int, chosen: _Array | None = None) -> Any:
        if isinstance(filter, All):
            return self._module.Group.everything()
        group = self._module.Group(number)
        self._particles.assign(group, filter._select(self) if chosen is None else chosen)
        return group

    def _mark_for_now(self, filter: ParticleFilter) -> Any:
        return self._mark(filter, _SCRATCH_GROUP)

    def _group(self, filter: ParticleFilter, chosen: _Array | None = None) -> Any:
        """The engine's name for a filter's particles, chosen when it is first used on them."""
        if filter not in self._groups:
            if chosen is None and isinstance(filter, _Derived):
                chosen = filter._select(self)  # which may give numbers to other groups first
            number = _SCRATCH_GROUP + 1 + len(self._groups)
            self._groups[filter] = self._mark(filter, number, chosen)
        elif filter in self._stale_groups:
            self._stale_groups.remove(filter)
            self._refresh_group(filter)
        return self._groups[filter]

    def _members(self, filter: ParticleFilter) -> _Array:
        """A flag for each of this rank's particles."""
        flags = self._particles.flags(self._group(filter))
        return flags.download(len(flags)).reshape(-1).view(bool)

    def _refresh_group(self, filter: ParticleFilter) -> None:
        if filter in self._groups:
            self._mark(filter, _SCRATCH_GROUP + 1 + list(self._groups).index(filter))

    def _count(self, first: ParticleFilter, second: ParticleFilter | None = None) -> int:
        """The number of particles that the filters have in common."""
        groups = self._group(first), self._group(All() if second is None else second)
        return self._module.count_common(self._native, *groups)
