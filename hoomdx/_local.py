"""``with`` blocks that lend a script this rank's arrays. None of them is collective."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _convert, _schema, _topology
from ._guarded import DeviceArray, HostArray, Permit, Window
from .box import Box

if TYPE_CHECKING:
    from .state import State


class Loan:
    """Hands out views of engine arrays. A GPU's are mirrored for a block that wants NumPy."""

    def __init__(self, state: State, on_gpu: bool) -> None:
        if on_gpu and not state._device._is_gpu:
            raise RuntimeError("GPU arrays need a simulation on a GPU device.")
        self._state, self._on_gpu, self._permit = state, on_gpu, Permit()
        self._mirrors: dict[int, tuple[Any, Any, bool]] = {}

    def __enter__(self) -> Any:
        self._permit = Permit()
        self._permit.valid = True
        return self

    def __exit__(self, *exception: object) -> None:
        self._permit.valid = False
        self._state._device._activate()
        if self._on_gpu:
            self._state._module.synchronize_device()
        mirrors, self._mirrors = self._mirrors, {}
        for array, mirror, writable in mirrors.values():
            if writable:
                array.upload(mirror)

    def _lend(self, array: Any, field: _schema.Field, rows: range, writable: bool) -> Any:
        self._permit.require()
        if self._on_gpu:
            window = Window(array, field, rows, writable)
            return DeviceArray(window, self._permit, self._state._device)
        if not self._state._device._is_gpu:
            return HostArray(Window(array, field, rows, writable).on_host(), self._permit)
        if id(array) not in self._mirrors:
            self._mirrors[id(array)] = array, field.from_bytes(array.download(len(array))), False
        _, mirror, written = self._mirrors[id(array)]
        self._mirrors[id(array)] = array, mirror, written or writable
        view = mirror[rows.start : rows.stop]
        view.flags.writeable = writable
        return HostArray(view, self._permit)

    def _lend_copy(self, values: Any) -> Any:
        """Lends what the host has worked out."""
        field = _schema.Field(values.dtype.type, np.zeros(values.shape[1:]))
        self._state._device._activate()
        return self._lend(self._state._module.Array(values), field, range(len(values)), False)


class Columns:
    """Named arrays. Assigning to one fills it."""

    def __init__(self, names: list[str], fetch: Callable[[str], Any]) -> None:
        vars(self).update(_names=names, _fetch=fetch)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._names:
            hint = "" if name.startswith("_") else _convert.suggestion(name, self._names)
            raise AttributeError(f"There is no local array named {name!r}.{hint}")
        return self._fetch(name)

    def __setattr__(self, name: str, value: Any) -> None:
        getattr(self, name)[...] = value

    def __dir__(self) -> list[str]:
        return self._names


_FIELDS = {
    **_schema.PARTICLES,
    "tag": _schema.INDEX,
    "rtag": _schema.INDEX,
    "net_force": _schema.VECTOR,
    "net_torque": _schema.VECTOR,
    "net_energy": _schema.SCALAR,
    "net_virial": _schema.TENSOR,
}
_WRITABLE = (*_schema.STORED, "net_force")
_ENGINES_OWN = (*_schema.STORED, "tag")
_WRAPPED = ("position", "image")
NOT_HERE = 2**32 - 1


def with_ghost_forms(names: Any) -> list[str]:
    return [form for name in names for form in (name, f"ghost_{name}", f"{name}_with_ghost")]


def split_ghost_form(form: str, owned: int, total: int) -> tuple[str, range]:
    name = form.removeprefix("ghost_").removesuffix("_with_ghost")
    return name, range(owned if form.startswith("ghost_") else 0, owned if form == name else total)


class LocalSnapshot(Loan):
    """This rank's particles, in the engine's order.

    ``particles`` has the arrays of a snapshot, and ``tag``, ``rtag``, ``net_force``,
    ``net_torque``, ``net_energy`` and ``net_virial``. Those of a snapshot can be written, except
    ``acceleration``. ``ghost_position``, ``position_with_ghost`` and so on are read-only. So are
    ``bonds``, ``angles`` and so on, which have ``group``, ``typeid``, ``tag`` and ``rtag``.
    """

    def __init__(self, state: State, on_gpu: bool) -> None:
        super().__init__(state, on_gpu)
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
                [*with_ghost_forms([*_topology.columns_of(name), "tag"]), "rtag"],
                functools.partial(self._fetch_groups, name),
            )
            for name in _topology.SECTIONS
        )

    @property
    def global_box(self) -> Box:
        return self._state.box

    @property
    def local_box(self) -> Box:
        """The size and shape of this rank's domain."""
        return self._state.box.scale(self._state._engine.domains.share)

    def __enter__(self) -> LocalSnapshot:
        state = self._state
        if state._loan is not None:
            raise RuntimeError("A local snapshot cannot be opened inside another.")
        state._enter()
        self._arrays: dict[str, Any] = {}
        self._before: dict[str, Any] = {}  # copies, which tell whether the script wrote anything
        self._unwrapped: dict[str, Any] = {}
        self._lent_writable: set[str] = set()
        state._loan = self
        state._engine.begin_loan()
        return super().__enter__()

    def __exit__(self, *exception: object) -> None:
        state = self._state
        try:
            super().__exit__()
        finally:
            state._loan = None
            state._engine.end_loan()
        changed = {
            name for name, old in self._before.items() if not old.same_contents(self._arrays[name])
        }
        forbidden = changed - self._lent_writable
        for name in forbidden:
            self._arrays[name].assign(self._before[name])
        changed -= forbidden
        bad_type = "typeid" in changed and self._arrays["typeid"].largest_word() >= len(
            state.particle_types
        )
        if bad_type:
            changed.remove("typeid")
            self._arrays["typeid"].assign(self._before["typeid"])
        if changed.isdisjoint(_WRAPPED):  # looking must not disturb the run
            for name, original in self._unwrapped.items():
                state._particles.find(name).assign(original)
        for name in changed:
            if state._particles.find(name) is None:
                state._particles.use(name).assign(self._arrays[name])
        state._edited |= changed
        self._arrays, self._before, self._unwrapped = {}, {}, {}
        if forbidden:
            raise ValueError(f"A read-only form of {min(forbidden)} was written, and is restored.")
        if bad_type:
            raise ValueError(f"A typeid was set beyond the types {state.particle_types}.")

    @contextmanager
    def _as_the_engine_left_them(self) -> Iterator[None]:
        """Undoes the wrapping for a while, since ghosts and bonds do not follow it."""
        arrays = {name: self._state._particles.find(name) for name in self._unwrapped}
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
        particles = self._state._particles
        self._state._device._activate()
        name, rows = split_ghost_form(form, particles.owned, len(particles.find("tag")))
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
            self._before[name] = self._state._module.first_rows(array, particles.owned)
        return self._lend(array, _FIELDS[name], rows, writable)

    def _fetch_groups(self, section: str, form: str) -> Any:
        """A group that spans ranks is among each one's own, so there are no ghost groups."""
        name, _ = split_ghost_form(form, 0, 0)
        topology = self._state._topology
        columns = topology.local(section)
        if name == "rtag":
            columns[name] = np.full(topology._next_id[section], NOT_HERE, np.uint32)
            columns[name][columns["tag"]] = np.arange(len(columns["tag"]))
        return self._lend_copy(columns[name][: 0 if form.startswith("ghost_") else None])

    def _find(self, name: str) -> Any:
        state, particles = self._state, self._state._particles
        if name in _WRAPPED and not self._unwrapped:
            self._unwrapped = {each: particles.find(each).clone() for each in _WRAPPED}
            state._engine.wrap()
        is_observed = name in ("net_energy", "net_virial", "net_torque")
        if is_observed and state._simulation is not None and not state._simulation._has_run:
            return state._module.Array(_FIELDS[name].defaults(particles.owned))  # no force acts yet
        if is_observed:
            kinds = state._module.Observed
            wanted = kinds.forces_and_torques if name == "net_torque" else kinds.energies
            observed = state._observe(state._engine.forces, wanted)
            return getattr(observed, name.removeprefix("net_")).clone()
        if name == "rtag":
            tags = _schema.INDEX.from_bytes(particles.find("tag").download(NOT_HERE))
            values = np.full(state.N_particles, NOT_HERE, np.uint32)
            values[tags[::-1]] = np.arange(len(tags))[::-1]  # an owned particle wins over its ghost
        elif name == "acceleration":
            values = state._acceleration()
        elif particles.find(name) is None:
            values = _FIELDS[name].defaults(len(particles.find("tag")))
        else:
            return particles.find(name)
        return state._module.Array(values)
