"""Copies a whole system to a snapshot, replaces it by one, or repeats it. All are collective."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import numpy.typing as npt

from .._base import geometry, schema, snapshots
from .._base.rows import Rows
from ..snapshot import Snapshot
from . import boxes, histories, loading, replication
from .listeners import FollowsCopies, RemembersParticles
from .outline import Outline
from .succession import GONE, Succession, find_successors
from .system import System


def take_snapshot(system: System) -> Snapshot:
    system.enter()
    arrays = system.collect(schema.STORED)
    arrays |= system.by_tag({"acceleration": system.arrays.acceleration()})
    topology = system.topology.collect()
    snapshot = Snapshot(system.device.communicator)
    snapshot.configuration.box = system.box
    if system.ranks.rank == 0:
        for name, types in system.outline.types.items():
            getattr(snapshot, name).types = types
        snapshot.particles.N = system.particle_count
        snapshots.adopt_arrays(snapshot.particles, arrays)
        for name, columns in topology.items():
            getattr(snapshot, name).N = len(columns["group"])
            snapshots.adopt_arrays(getattr(snapshot, name), columns)
    return snapshot


def load(
    system: System, snapshot: Snapshot, outline: Outline, extra: dict[str, Rows]
) -> dict[str, npt.NDArray[Any]]:
    """Replaces the particles, and drops their groups and histories.

    `extra` holds further arrays on rank 0, in order of tag. This rank's rows of them are returned.
    """
    box = system.module.Box(geometry.parameters(outline.box))
    owners_of = functools.partial(system.engine.domains.owners, box)
    share = loading.share_out(system.ranks, snapshot, outline, owners_of, extra)
    system.install(outline, share)
    return share.arrays


def require_same_kind(system: System, outline: Outline) -> None:
    for name, types in outline.types.items():
        if types != system.outline.types[name]:
            raise RuntimeError(
                f"The types of {name} are {system.outline.types[name]}, and cannot be {types}."
            )
    boxes.require_same_dimensions(system, outline.box)


def replace(system: System, snapshot: Snapshot) -> None:
    """As `load`, but the particles that remain keep their contacts and restraints' references."""
    system.access.require_idle("set_snapshot")
    outline = loading.inspect(system.ranks, snapshot)
    require_same_kind(system, outline)
    system.activate()  # not `enter`, whose half kick would raise if the particles are a wreck
    system.placement.note()
    contacts, parts = system.histories.contacts(), _remembering(system)
    if not (contacts or parts):
        load(system, snapshot, outline, {})
        return
    succession, contacts = _succession(system, snapshot, outline), system.by_tag(contacts)
    rows: dict[str, Rows] = {}  # filled only on rank 0, and distributed by `load`

    def renumber() -> None:
        rows.update(histories.renumbered(contacts, succession.successors, outline.particles))

    system.ranks.on_root("set_snapshot", renumber)
    system.histories.upload(load(system, snapshot, outline, rows))
    for part in parts:
        part._succeed(system, succession)


def replicate(system: System, nx: int, ny: int, nz: int) -> None:
    system.access.require_idle("replicate")
    system.enter()
    system.absorb_edits()
    outline, share = replication.replicate(system, nx, ny, nz, system.histories.contacts())
    for part in () if (owner := system.owner) is None else owner.family(FollowsCopies):
        part._replicate(system, (nx, ny, nz))
    system.install(outline, share)
    system.histories.upload(share.arrays)


def _remembering(system: System) -> list[RemembersParticles]:
    owner = system.owner
    return [] if owner is None else owner.family(RemembersParticles)


def _succession(system: System, snapshot: Snapshot, outline: Outline) -> Succession:
    """Matches the system's particles with those of the snapshot that is about to replace them."""
    names = "position", "velocity"
    old = system.by_tag({name: system.arrays.local(name) for name in names})
    successors = np.empty(0, int)

    def compare() -> tuple[bool, bool]:
        nonlocal successors
        new = {name: snapshots.rows_of(snapshot.particles, name)[:] for name in names}
        successors = find_successors(old, new)
        remains = successors != GONE
        renumbers = (remains & (successors != np.arange(len(successors)))).any()
        return bool(renumbers), bool(2 * remains.sum() > len(successors))

    renumbers, continues = system.ranks.on_root("set_snapshot", compare)
    reshapes = outline.particles != system.particle_count and outline.box != system.box
    return Succession(successors, renumbers, continues, reshapes)
