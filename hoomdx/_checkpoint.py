"""Takes from a simulation all that it needs to go on, and gives it back."""

from __future__ import annotations

import collections
import hashlib
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from . import _checkpoint_file, _convert, _loading, _schema
from ._component import Component
from ._streams import Rows
from .error import CheckpointError
from .filter import All, ParticleFilter
from .md.force import Force
from .snapshot import Snapshot
from .state import State
from .write._gsd_file import Frame

if TYPE_CHECKING:
    from .simulation import Simulation

_T = TypeVar("_T")
_HISTORY, _NET = "history/", ("net_force", "net_torque")


def save(simulation: Simulation, filename: Any) -> None:
    path, state = _convert.checked("path", _convert.path, filename), simulation.state
    state._require_no_loan("save_checkpoint")
    state._enter()
    ranks, folder = state._ranks, os.path.dirname(os.path.realpath(path))
    particles = state._by_tag(state._locals(_schema.STORED), folder=folder)
    further: dict[str, Any] = {
        name: state._members(filter).view(np.uint8)
        for name, filter in _filters(simulation).items()
        if filter in state._groups
    }
    if _force_has_a_past(simulation) and state._engine.has_net_force:
        for name in _NET:
            if (array := state._particles.find(name)) is not None:
                further[name] = state._download(array, _schema.VECTOR)
    further |= {_HISTORY + name: rows for name, rows in state._histories.download().items()}
    further = state._by_tag(further, folder=folder)
    notes = {
        "seed": simulation.seed,
        "walls": state._histories.walls,
        "operations": {name: part._memory(state) for name, part in _parts(simulation).items()},
    }
    topology = state._topology.collect(folder=folder)
    header = state._native.step, state._box, state._outline.types, state.N_particles

    def write() -> None:
        for writer in simulation.operations.writers:
            if writer._is_open:
                writer._end_run()  # no trajectory may end before the checkpoint
        _checkpoint_file.write(path, Frame(*header, particles, topology, {}), notes, further)

    ranks._on_root("save_checkpoint", write)


def load(simulation: Simulation, filename: Any, domain_decomposition: Any) -> None:
    path, ranks = _convert.checked("path", _convert.path, filename), simulation.device.communicator
    state = simulation._state
    if state is not None:
        state._require_no_loan("load_checkpoint")
    snapshot = Snapshot(ranks)
    arrays: dict[str, Rows] = {}
    notes = ranks._on_root("load_checkpoint", lambda: _checkpoint_file.read(path, snapshot, arrays))
    parts = _parts(simulation)
    ranks._meet(f"load_checkpoint into {', '.join(parts)}")
    _require_match(path, notes["operations"].keys(), parts.keys())
    ranks._on_root("load_checkpoint", lambda: _renumber_types(snapshot, simulation._made_up_typeid))
    outline = _loading.inspect(ranks, snapshot)
    if state is None:
        state = State(simulation, outline.box, domain_decomposition)
    else:
        try:
            state._require_same_kind(outline)
        except (RuntimeError, ValueError) as error:
            raise CheckpointError(f"{path} does not match this simulation. {error}") from None

    further = state._load(snapshot, outline, arrays)
    simulation._state, simulation._seed = state, notes["seed"]
    state._native.step, state._native.seed = notes["step"], notes["seed"] or 0
    for name, filter in _filters(simulation).items():
        if name in further:
            state._group(filter, further[name])
    state._histories.upload(
        {k.removeprefix(_HISTORY): rows for k, rows in further.items() if k.startswith(_HISTORY)}
    )
    state._histories.walls = notes.get("walls", {})
    for name in further.keys() & _NET:
        state._particles.use(name).upload(further[name])
        state._engine.keep_restored_net_force()
    for name, part in parts.items():
        part._recall(state, notes["operations"][name])
    simulation._is_resumed = True
    for writer in simulation.operations.writers:
        if writer._is_open:
            writer._rewind(notes["step"])


def _renumber_types(snapshot: Snapshot, ours: Any) -> None:
    """Types that a translation made up may be numbered otherwise in each process: OpenMM's
    ForceField orders its tables of Lennard-Jones parameters anew each time. If the file sorts the
    same particles into the same classes, it gets this process's numbers."""
    if ours is None or len(ours) == 0 or snapshot.particles.N % len(ours):
        return
    stored = snapshot.particles._rows_of("typeid")[:].reshape(-1, len(ours))  # by replicated copy
    if len(stored) == 0:
        return
    theirs = stored[0, np.unique(ours, return_index=True)[1]]
    if len({*theirs}) == len(theirs) and (stored == theirs[ours]).all():
        snapshot.particles._arrays["typeid"] = np.tile(ours, len(stored))


def _require_match(path: str, stored: Iterable[str], present: Iterable[str]) -> None:
    faults = [
        f"{owner} has {', '.join(sorted(names))}, which {other} lacks"
        for owner, other, names in (
            ("the file", "the simulation", {*stored} - {*present}),
            ("the simulation", "the file", {*present} - {*stored}),
        )
        if names
    ]
    if faults:
        raise CheckpointError(
            f"{path} does not match this simulation: {'; '.join(faults)}. Set up the same "
            "operations first, or take only the particles with create_state_from_gsd."
        )


def _force_has_a_past(simulation: Simulation) -> bool:
    """Whether the state alone does not determine the net force: friction was worked out from the
    velocities of half a step ago, as were constraint forces, and a hook may have changed it."""
    integrator = simulation.operations.integrator
    return getattr(integrator, "half_step_hook", None) is not None or any(
        isinstance(part, Force) and part._has_a_past for part in _in_order(simulation)
    )


def _in_order(simulation: Simulation) -> list[Component]:
    """The integrator's family, then other operations, which may come and go. Forces that are only
    read are left out."""
    operations = simulation.operations
    family = [] if operations.integrator is None else operations.integrator._family()
    others = [*operations.updaters, *operations.writers, *operations.computes]
    own = [part for part in others if not isinstance(part, Force)]
    return list({id(part): part for part in (*family, *own)}.values())


def _parts(simulation: Simulation) -> dict[str, Component]:
    return _numbered((_name_of(part), part) for part in _in_order(simulation) if part._checkpointed)


def _name_of(part: Component) -> str:
    """Such as "bond.Harmonic". Stored files depend on it."""
    package, *modules = type(part).__module__.split(".")
    name = type(part).__name__
    return f"{modules[modules[0] == 'md']}.{name}" if package == "hoomdx" else name


def _filters(simulation: Simulation) -> dict[str, ParticleFilter]:
    """A filter keeps the particles that it once chose, so a checkpoint must too."""
    parts = _in_order(simulation)
    used = (f for p in parts for f in (getattr(p, "filter", None), *getattr(p, "groups", ())))
    filters = dict.fromkeys(f for f in used if isinstance(f, ParticleFilter) and f != All())
    return _numbered(
        (f"filter/{hashlib.sha256(f._identity()).hexdigest()[:16]}", f) for f in filters
    )


def _numbered(items: Iterable[tuple[str, _T]]) -> dict[str, _T]:
    seen: collections.Counter[str] = collections.Counter()
    named = {}
    for name, item in items:
        seen[name] += 1
        named[name if seen[name] == 1 else f"{name} #{seen[name]}"] = item
    return named
