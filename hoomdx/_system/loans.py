"""``with`` blocks that lend a script this rank's arrays. None of them is collective."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _engine
from .._base import converters, schema
from ..box import Box
from . import bonded
from .guarded import DeviceArray, HostArray, Permit, Window

if TYPE_CHECKING:
    from .system import System


class Loan:
    """Lends views of the engine's arrays for one ``with`` block.

    If the block wants NumPy arrays of a GPU's, it gets host copies, and writable ones are uploaded
    when it ends.
    """

    def __init__(self, system: System, on_gpu: bool) -> None:
        if on_gpu and not system.on_gpu:
            raise RuntimeError("GPU arrays need a simulation on a GPU device.")
        self._system, self._on_gpu, self._permit = system, on_gpu, Permit()
        self._mirrors: dict[int, tuple[Any, Any, bool]] = {}

    def __enter__(self) -> Any:
        self._permit = Permit()
        self._permit.valid = True
        return self

    def __exit__(self, *exception: object) -> None:
        self._permit.valid = False
        self._system.activate()
        if self._on_gpu:
            _engine.cuda().synchronize_device()
        mirrors, self._mirrors = self._mirrors, {}
        for array, mirror, writable in mirrors.values():
            if writable:
                array.upload(mirror)

    def _lend(self, array: Any, field: schema.Field, rows: range, writable: bool) -> Any:
        self._permit.require()
        if self._on_gpu:
            window = Window(array, field, rows, writable)
            return DeviceArray(window, self._permit, self._system.device)
        if not self._system.on_gpu:
            return HostArray(Window(array, field, rows, writable).on_host(), self._permit)
        if id(array) not in self._mirrors:
            self._mirrors[id(array)] = array, field.from_bytes(array.download(len(array))), False
        _, mirror, written = self._mirrors[id(array)]
        self._mirrors[id(array)] = array, mirror, written or writable
        view = mirror[rows.start : rows.stop]
        view.flags.writeable = writable
        return HostArray(view, self._permit)

    def _lend_copy(self, values: Any) -> Any:
        """Lends a read-only copy of values that were computed on the host."""
        field = schema.Field(values.dtype.type, np.zeros(values.shape[1:]))
        self._system.activate()
        return self._lend(self._system.module.Array(values), field, range(len(values)), False)


class Columns:
    """Offers arrays as attributes, which are fetched when read. Assigning to one fills it."""

    def __init__(self, names: list[str], fetch: Callable[[str], Any]) -> None:
        vars(self).update(_names=names, _fetch=fetch)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._names:
            hint = "" if name.startswith("_") else converters.suggestion(name, self._names)
            raise AttributeError(f"There is no local array named {name!r}.{hint}")
        return self._fetch(name)

    def __setattr__(self, name: str, value: Any) -> None:
        getattr(self, name)[...] = value

    def __dir__(self) -> list[str]:
        return self._names


_FIELDS = {
    **schema.PARTICLES,
    "tag": schema.INDEX,
    "rtag": schema.INDEX,
    "net_force": schema.VECTOR,
    "net_torque": schema.VECTOR,
    "net_energy": schema.SCALAR,
    "net_virial": schema.TENSOR,
}
_WRITABLE = (*schema.STORED, "net_force")
_ENGINES_OWN = (*schema.STORED, "tag")
_WRAPPED = ("position", "image")
NOT_HERE = 2**32 - 1


def with_ghost_forms(names: Any) -> list[str]:
    return [form for name in names for form in (name, f"ghost_{name}", f"{name}_with_ghost")]


def split_ghost_form(form: str, owned: int, total: int) -> tuple[str, range]:
    """The array's name and the rows that a form such as "ghost_position" stands for."""
    name = form.removeprefix("ghost_").removesuffix("_with_ghost")
    return name, range(owned if form.startswith("ghost_") else 0, owned if form == name else total)


class LocalSnapshot(Loan):
    """This rank's particles, in the engine's order.

    ``particles`` has the arrays of a snapshot, and ``tag``, ``rtag``, ``net_force``,
    ``net_torque``, ``net_energy`` and ``net_virial``. Those of a snapshot can be written, except
    ``acceleration``. ``ghost_position``, ``position_with_ghost`` and so on are read-only. So are
    ``bonds``, ``angles`` and so on, which have ``group``, ``typeid``, ``tag`` and ``rtag``.
    """

    def __init__(self, system: System, on_gpu: bool) -> None:
        super().__init__(system, on_gpu)
        self.particles = Columns(with_ghost_forms(_FIELDS), self._fetch)
        (
            self.bonds,
            self.angles,
            self.dihedrals,
            self.impropers,
            self.pairs,
            self.compounds,
            self.constraints,
        ) = (
            Columns(
                [*with_ghost_forms([*bonded.columns_of(name), "tag"]), "rtag"],
                functools.partial(self._fetch_groups, name),
            )
            for name in bonded.SECTIONS
        )

    @property
    def global_box(self) -> Box:
        return self._system.box

    @property
    def local_box(self) -> Box:
        """The size and shape of this rank's domain."""
        return self._system.box.scale(self._system.engine.domains.share)

    def __enter__(self) -> LocalSnapshot:
        system = self._system
        if system.access.loan is not None:
            raise RuntimeError("A local snapshot cannot be opened inside another.")
        system.enter()
        self._arrays: dict[str, Any] = {}
        self._before: dict[str, Any] = {}  # copies, which tell whether the script wrote anything
        self._unwrapped: dict[str, Any] = {}
        self._lent_writable: set[str] = set()
        system.access.loan = self
        system.engine.begin_loan()
        return super().__enter__()

    def __exit__(self, *exception: object) -> None:
        system = self._system
        try:
            super().__exit__()
        finally:
            system.access.loan = None
            system.engine.end_loan()
        changed = {
            name for name, old in self._before.items() if not old.same_contents(self._arrays[name])
        }
        forbidden = changed - self._lent_writable
        for name in forbidden:
            self._arrays[name].assign(self._before[name])
        changed -= forbidden
        bad_type = "typeid" in changed and self._arrays["typeid"].largest_word() >= len(
            system.particle_types
        )
        if bad_type:
            changed.remove("typeid")
            self._arrays["typeid"].assign(self._before["typeid"])
        # Wrapping is undone unless the script wrote positions, so reading never alters a
        # trajectory.
        if changed.isdisjoint(_WRAPPED):
            for name, original in self._unwrapped.items():
                system.particles.use(name).assign(original)
        elif system.placement.is_watched:
            system.edits.moved += self._farthest_move(changed)
        for name in changed:
            if system.particles.find(name) is None:
                system.particles.use(name).assign(self._arrays[name])
        system.edits.pending |= changed
        self._arrays, self._before, self._unwrapped = {}, {}, {}
        if forbidden:
            raise ValueError(f"A read-only form of {min(forbidden)} was written, and is restored.")
        if bad_type:
            raise ValueError(f"A typeid was set beyond the types {system.particle_types}.")

    def _farthest_move(self, changed: set[str]) -> float:
        """The largest change of an unwrapped position, in least widths of the box."""
        edges, download = self._system.box.to_matrix().T, self._system.arrays.download
        move: Any = 0.0
        for name in changed.intersection(_WRAPPED):
            new, old = (
                download(each[name], _FIELDS[name]) for each in (self._arrays, self._before)
            )
            step = new.astype(float) - old
            move = move + (step @ edges if name == "image" else step)
        farthest = np.linalg.norm(np.nan_to_num(move, posinf=0, neginf=0), axis=1).max(initial=0)
        return float(farthest * np.linalg.norm(np.linalg.inv(edges), axis=0).max())

    @contextmanager
    def _as_the_engine_left_them(self) -> Iterator[None]:
        """Restores the positions from before the loan wrapped them, while the engine computes.

        Ghosts and bonds were not wrapped with them, and so agree only with those positions.
        """
        arrays = {name: self._system.particles.use(name) for name in self._unwrapped}
        lent = {name: array.clone() for name, array in arrays.items()}
        for name, array in arrays.items():
            array.assign(self._unwrapped[name])
        try:
            yield
        finally:
            for name, array in arrays.items():
                array.assign(lent[name])

    def _fetch(self, form: str) -> Any:
        self._permit.require()
        particles = self._system.particles
        self._system.activate()
        name, rows = split_ghost_form(form, particles.owned, len(particles.use("tag")))
        if name not in self._arrays:
            self._arrays[name] = self._find(name)
        array = self._arrays[name]
        if name == "rtag":
            rows = range(len(array))
        if rows.stop > len(array):
            raise RuntimeError(f"Ghosts do not carry {name}, so there is no {form}.")
        writable = form in _WRITABLE
        if writable:
            self._lent_writable.add(name)
            if name not in self._before:
                self._before[name] = array.clone()
        elif self._on_gpu and name in _ENGINES_OWN and name not in self._before:
            # GPU libraries have no read-only arrays, so the engine's own are watched instead.
            self._before[name] = _engine.cuda().first_rows(array, particles.owned)
        return self._lend(array, _FIELDS[name], rows, writable)

    def _fetch_groups(self, section: str, form: str) -> Any:
        """Lends a column of bonded groups. The ghost forms are empty, since a group that spans
        ranks counts as local on each of them."""
        name, _ = split_ghost_form(form, 0, 0)
        topology = self._system.topology
        columns = topology.local(section)
        if name == "rtag":
            columns[name] = np.full(topology.next_id[section], NOT_HERE, np.uint32)
            columns[name][columns["tag"]] = np.arange(len(columns["tag"]))
        return self._lend_copy(columns[name][: 0 if form.startswith("ghost_") else None])

    def _find(self, name: str) -> Any:
        """The engine's array of this name, or a temporary one if the engine keeps none."""
        system, particles = self._system, self._system.particles
        if name in _WRAPPED and not self._unwrapped:
            self._unwrapped = {each: particles.use(each).clone() for each in _WRAPPED}
            system.engine.wrap()
        is_observed = name in ("net_energy", "net_virial", "net_torque")
        if is_observed and (owner := system.owner) is not None and not owner.has_run:
            return system.module.Array(_FIELDS[name].defaults(particles.owned))  # no force acts yet
        if is_observed:
            kinds = system.module.Observed
            wanted = kinds.forces_and_torques if name == "net_torque" else kinds.energies
            observed = system.observe(system.engine.forces, wanted)
            return getattr(observed, name.removeprefix("net_")).clone()
        if name == "rtag":
            tags = schema.INDEX.from_bytes(particles.use("tag").download(NOT_HERE))
            values = np.full(system.particle_count, NOT_HERE, np.uint32)
            values[tags[::-1]] = np.arange(len(tags))[::-1]  # an owned particle wins over its ghost
        elif name == "acceleration":
            values = system.arrays.acceleration()
        elif particles.find(name) is None:
            values = _FIELDS[name].defaults(len(particles.use("tag")))
        else:
            return particles.find(name)
        return system.module.Array(values)
