"""Saves all that a simulation needs to resume, and restores it. `_formats` has the file itself."""

from __future__ import annotations

import collections
import hashlib
import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from .._base import converters, schema, snapshots
from .._base.rows import Rows
from .._component import Component
from .._formats import checkpoint as checkpoint_file
from .._formats.gsd.writer import Frame
from .._system import copies, loading
from .._system.outline import Outline
from .._system.system import System, system_of
from ..error import CheckpointError
from ..filter import All, ParticleFilter
from ..md._groups import OnGroups
from ..md.force import Force
from ..md.special_pair import LJCoulomb
from ..snapshot import Snapshot
from ..state import State
from . import fingerprint

if TYPE_CHECKING:
    from ..communicator import Communicator
    from ..operations import Operations

_T = TypeVar("_T")
_HISTORY, _NET = "history/", ("net_force", "net_torque")


class Loaded(NamedTuple):
    """A checkpoint that has been read, and found to suit the simulation."""

    snapshot: Snapshot
    outline: Outline
    notes: dict[str, Any]
    further: dict[str, Rows]  # arrays that no snapshot has; only rank 0 holds them
    is_renumbered: bool  # whether the particles' types were given other numbers


def save(
    system: System,
    operations: Operations,
    seed: int | None,
    filename: Any,
    restored_with: list[str] | None,
) -> None:
    """`restored_with` is as in `Assembly`."""
    path = converters.checked("path", converters.path, filename)
    system.access.require_idle("save_checkpoint")
    system.enter()
    if _force_has_a_past(operations) and (owner := system.owner) is not None:
        # The net force is stored only if it is current, so the engine must hear of all changes.
        system.absorb_edits()
        owner.current()
    ranks, folder = system.ranks, os.path.dirname(os.path.realpath(path))
    particles = system.by_tag(system.given_arrays(schema.STORED), folder=folder)
    further: dict[str, Any] = {
        name: system.groups.members(filter).view(np.uint8)
        for name, filter in _filters(operations).items()
        if filter in system.groups
    }
    force_parameters = None
    if _force_has_a_past(operations) and system.engine.has_net_force:
        force_parameters = restored_with or [fingerprint.of_net_force(operations.integrator)]
        system.engine.remember_net_virials()
        for name in _NET:
            if (array := system.particles.find(name)) is not None:
                further[name] = system.arrays.download(array, schema.VECTOR)
    further |= {_HISTORY + name: rows for name, rows in system.histories.download().items()}
    further = system.by_tag(further, folder=folder)
    notes = {
        "seed": seed,
        "walls": system.histories.walls,
        "operations": {name: part._memory(system) for name, part in _parts(operations).items()},
        "force parameters": force_parameters,
        "placement": _placement(system, operations),
    }
    topology = system.topology.collect(folder=folder)
    header = system.native.step, system.box, system.outline.types, system.particle_count

    def write() -> None:
        for writer in operations.writers:
            if writer._is_open:
                writer._end_run()  # no trajectory may end before the checkpoint
        checkpoint_file.write(path, Frame(*header, particles, topology, {}), notes, further)

    ranks.on_root("save_checkpoint", write)


def read(
    communicator: Communicator,
    operations: Operations,
    state: State | None,
    filename: Any,
    made_up_typeid: Any,
) -> Loaded:
    """Reads a checkpoint and checks that it suits the simulation, which it does not change."""
    path, ranks = converters.checked("path", converters.path, filename), communicator._ranks
    if state is not None:
        system_of(state).access.require_idle("load_checkpoint")
    snapshot = Snapshot(communicator)
    further: dict[str, Rows] = {}
    notes = ranks.on_root("load_checkpoint", lambda: checkpoint_file.read(path, snapshot, further))
    parts = _parts(operations)
    ranks.meet(f"load_checkpoint into {', '.join(parts)}")
    _require_match(path, notes["operations"].keys(), parts.keys())
    is_renumbered = ranks.on_root(
        "load_checkpoint", lambda: _renumber_types(snapshot, made_up_typeid)
    )
    outline = loading.inspect(ranks, snapshot)
    if state is not None:
        try:
            copies.require_same_kind(system_of(state), outline)
        except (RuntimeError, ValueError) as error:
            raise CheckpointError(f"{path} does not match this simulation. {error}") from None
    return Loaded(snapshot, outline, notes, further, is_renumbered)


def load_particles(system: System, loaded: Loaded) -> dict[str, Any]:
    """Replaces the system's particles, and returns this rank's rows of `loaded.further`."""
    return copies.load(system, loaded.snapshot, loaded.outline, loaded.further)


def recall(
    system: System, operations: Operations, notes: dict[str, Any], further: dict[str, Any]
) -> None:
    """Restores the step, the seed, groups, histories, the net force and each component's memory."""
    system.native.step, system.native.seed = notes["step"], notes["seed"] or 0
    for name, filter in _filters(operations).items():
        if name in further:
            system.groups.native(filter, further[name])
    system.histories.upload(
        {k.removeprefix(_HISTORY): rows for k, rows in further.items() if k.startswith(_HISTORY)}
    )
    system.histories.walls = notes.get("walls", {})
    for name in further.keys() & _NET:
        system.particles.use(name).upload(further[name])
        system.engine.keep_restored_net_force()
    for name, part in _parts(operations).items():
        part._recall(system, notes["operations"][name])
    if system.placement.is_watched:
        _recall_placement(system, operations, notes.get("placement"))
    for writer in operations.writers:
        if writer._is_open:
            writer._rewind(notes["step"])


def parameters_of_force(
    operations: Operations, loaded: Loaded, further: dict[str, Any]
) -> list[str] | None:
    """The fingerprints with which a checkpoint's net force holds, or None if it has no such force.

    Older files have none, and renumbered types change it. The parameters at the time of loading
    are then taken to be those of the saved job.
    """
    if further.keys().isdisjoint(_NET):
        return None
    stored = loaded.notes.get("force parameters") or []
    if stored and not loaded.is_renumbered:
        return stored
    return [*stored, fingerprint.of_net_force(operations.integrator)]


def _on_groups(operations: Operations) -> dict[str, OnGroups]:
    return {name: part for name, part in _parts(operations).items() if isinstance(part, OnGroups)}


def _placement(system: System, operations: Operations) -> dict[str, Any] | None:
    """What reviews of the particles' placement have found, so that a resumed job need not gather
    the particles for another."""
    if not system.placement.is_watched:
        return None
    forces = _on_groups(operations)
    unwrapped = [name for name, force in forces.items() if force.separations == "unwrapped"]
    return {"moved": system.placement.moved, "unwrapped": unwrapped}


def _recall_placement(system: System, operations: Operations, memory: Any) -> None:
    if memory is None:
        system.placement.note()
        return
    system.placement.moved = memory["moved"]
    for name, force in _on_groups(operations).items():
        if name in memory["unwrapped"] and force.separations in ("bounded", "all-bounded"):
            force.separations = "unwrapped"
            if isinstance(force, LJCoulomb):
                system.placement.note()  # beside a mesh, long exceptions need more than that


def _renumber_types(snapshot: Snapshot, ours: Any) -> bool:
    """Gives a checkpoint's particles the type numbers `ours`, if it differs only in numbering.

    The types that `from_openmm` invents may be numbered differently in each process, because
    OpenMM's ForceField orders its tables of Lennard-Jones parameters anew each time.
    Returns whether any number changed.
    """
    if ours is None or len(ours) == 0 or snapshot.particles.N % len(ours):
        return False
    # A row for each copy, if the system was replicated.
    stored = snapshots.rows_of(snapshot.particles, "typeid")[:].reshape(-1, len(ours))
    if len(stored) == 0:
        return False
    theirs = stored[0, np.unique(ours, return_index=True)[1]]
    if len({*theirs}) == len(theirs) and (stored == theirs[ours]).all():
        snapshots.adopt_arrays(snapshot.particles, {"typeid": np.tile(ours, len(stored))})
        return bool((stored[0] != ours).any())
    return False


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


def _force_has_a_past(operations: Operations) -> bool:
    """Whether the net force must be stored, because it cannot be computed again from the state.

    Friction and constraint forces came from the velocities of half a step ago, and a half-step hook
    may have changed the force.
    """
    integrator = operations.integrator
    return getattr(integrator, "half_step_hook", None) is not None or any(
        isinstance(part, Force) and part._has_a_past for part in _in_order(operations)
    )


def _in_order(operations: Operations) -> list[Component]:
    """The components that a checkpoint covers, in the order in which they are numbered.

    The integrator's come first, so that adding or removing other operations does not renumber them.
    Forces in `computes` move nothing, and are left out.
    """
    family = [] if operations.integrator is None else operations.integrator._family()
    others = [*operations.updaters, *operations.writers, *operations.computes]
    own = [part for part in others if not isinstance(part, Force)]
    return list({id(part): part for part in (*family, *own)}.values())


def _parts(operations: Operations) -> dict[str, Component]:
    """The components whose memory a checkpoint keeps, by their names in the file."""
    return _numbered((_name_of(part), part) for part in _in_order(operations) if part._checkpointed)


def _name_of(part: Component) -> str:
    """A component's name in a checkpoint, such as "bond.Harmonic". Stored files depend on it."""
    package, *modules = type(part).__module__.split(".")
    name = type(part).__name__
    return f"{modules[modules[0] == 'md']}.{name}" if package == "hoomdx" else name


def _filters(operations: Operations) -> dict[str, ParticleFilter]:
    """The filters in use, by their names in a checkpoint.

    A filter keeps the particles that it first chose, and might choose others now, so its members
    are stored.
    """
    parts = _in_order(operations)
    used = (f for p in parts for f in (getattr(p, "filter", None), *getattr(p, "groups", ())))
    filters = dict.fromkeys(f for f in used if isinstance(f, ParticleFilter) and f != All())
    return _numbered(
        (f"filter/{hashlib.sha256(f._identity()).hexdigest()[:16]}", f) for f in filters
    )


def _numbered(items: Iterable[tuple[str, _T]]) -> dict[str, _T]:
    """The items by name. A name that repeats gets " #2", " #3" and so on."""
    seen: collections.Counter[str] = collections.Counter()
    named = {}
    for name, item in items:
        seen[name] += 1
        named[name if seen[name] == 1 else f"{name} #{seen[name]}"] = item
    return named
