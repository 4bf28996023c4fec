"""Keeps OpenMM's meaning of separations after a script has moved the particles.

Short terms, virtual sites and AMOEBA's frames take nearest images, and the engine raises if one
grows towards half the box. A script can move a particle past that point in one jump, after which
the nearest image is short again. So the layout is then examined anew, as it was at the start.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np

from ... import md
from ..._base import tables
from ...box import Box
from ...simulation import Simulation
from ...snapshot import Snapshot
from .layout import BOUNDED, Layout, pair_keys


class Review:
    """Gives unwrapped separations to the forces that now have long terms, or raises. Collective."""

    def __init__(self, has_told_of_cuts: bool) -> None:
        self._has_told_of_cuts = has_told_of_cuts

    def __call__(self, simulation: Simulation) -> None:
        parts, snapshot = simulation.operations._family(), simulation.state.get_snapshot()
        forces = [*{id(p): p for p in parts if isinstance(p, md.force.Force)}.values()]
        stretched, notice = simulation.device.communicator._ranks.on_root(
            "the lengths of OpenMM's terms", lambda: _examine(snapshot, forces)
        )
        if notice and not self._has_told_of_cuts:
            self._has_told_of_cuts = True
            simulation.device.notice(notice)
        for k in stretched:
            force: Any = forces[k]
            force.separations = "unwrapped"
            simulation.device.notice(
                f"A term of {_name(force)} now spans about half of the box or more. As in OpenMM "
                "it keeps its full length, by the particles' positions and images."
            )


def _name(force: Any) -> str:
    return force.label or type(force).__name__


def _refuse(force: Any, what: str, tags: Any) -> NoReturn:
    raise NotImplementedError(
        f"hoomdx cannot run OpenMM's {_name(force)} with {what}, as the particles with tags "
        f"{', '.join(map(str, dict.fromkeys(tags.tolist())))} now are. If they are meant to be "
        "close, set their images to match their positions."
    )


def _groups(snapshot: Snapshot, section: str, types: Iterable[str]) -> Any:
    """The members of the section's groups that have these types."""
    groups = getattr(snapshot, section)
    wanted = np.isin(groups.types, [*types])
    return groups.group[wanted[groups.typeid]].astype(int)


def _terms(snapshot: Snapshot, force: Any) -> Any:
    types = [*tables.entries(force.params), *force._listings()]
    return _groups(snapshot, tables.section(force.params), types)


def _long(layout: Layout, members: Any) -> Any:
    return members[layout.lengths(members) >= BOUNDED * layout.least_width]


def _examine(snapshot: Snapshot, forces: list[Any]) -> tuple[list[int], str]:
    """The indices of the forces that need unwrapped separations, and any notice of cuts."""
    layout, stretched = _lay_out(snapshot, forces), []
    has_mesh = any(isinstance(force, md.long_range.MeshEwald) for force in forces)
    for k, force in enumerate(forces):
        rule = getattr(force, "separations", "")
        if isinstance(force, md.constrain.Distance):
            if len(long := _long(layout, snapshot.constraints.group.astype(int))):
                _refuse(force, "a constraint across half of the box", long[0])
        elif isinstance(force, md.amoeba.Multipoles | md.amoeba.VanDerWaals):
            _check_frames(snapshot, layout, force)
        elif has_mesh and isinstance(force, md.special_pair.LJCoulomb):
            _check_exceptions(snapshot, layout, force, forces)
        if rule in ("bounded", "all-bounded") and len(
            long := _long(layout, members := _terms(snapshot, force))
        ):
            if layout.has_cut(members):
                _refuse(force, "molecules that the box cuts, and a long term", long[0])
            stretched.append(k)
    return stretched, layout.notice_of_cuts()


def _lay_out(snapshot: Snapshot, forces: list[Any]) -> Layout:
    """Finds the molecules and places the virtual sites, as `Model` does at the start."""
    edges = Box(*snapshot.configuration.box).to_matrix().T
    layout = Layout(snapshot.particles.position + snapshot.particles.image @ edges, edges)
    sites = next((f for f in forces if isinstance(f, md.constrain.VirtualSites)), None)
    weights = {} if sites is None else tables.entries(sites.weights)
    members = _groups(snapshot, "compounds", weights)[:, :4]
    bonds = np.concatenate([snapshot.bonds.group, members[:, :2]]).astype(int)
    rest = _rest_lengths(snapshot.bonds.types, forces)[snapshot.bonds.typeid]
    layout.find_molecules(
        np.column_stack([bonds, np.append(rest, np.full(len(members), np.nan))]),
        np.column_stack([snapshot.constraints.group, snapshot.constraints.value]),
        pair_keys(snapshot.pairs.group),
    )
    by_type = np.array([weights.get(name, (np.nan,) * 3) for name in snapshot.compounds.types])
    own = by_type.reshape(-1, 3)[snapshot.compounds.typeid]
    if (site := layout.place_sites(members, own[~np.isnan(own[:, 0])])) is not None:
        parents = members[members[:, 0] == site][0, 1:]
        _refuse(sites, "parents half of the box apart", parents)
    return layout


def _rest_lengths(types: list[str], forces: list[Any]) -> Any:
    """By type of bond, or NaN. The mean stands for bonds that each have their own."""
    known: dict[str, float] = {}
    for force in forces:
        if isinstance(force, md.bond.Harmonic):
            entries = {**tables.entries(force.params), **force._listings()}
            known |= {name: np.mean(entry.get("r0", np.nan)) for name, entry in entries.items()}
    return np.array([known.get(name, np.nan) for name in types])


def _check_frames(snapshot: Snapshot, layout: Layout, force: Any) -> None:
    table = force.frames if isinstance(force, md.amoeba.Multipoles) else force.reductions
    members = _groups(snapshot, "compounds", tables.entries(table))
    if len(long := _long(layout, members[:, [[0, 1], [0, 2], [0, 3]]].reshape(-1, 2))):
        _refuse(force, "a frame or a reduced site that spans half of the box", long[0])


def _check_exceptions(snapshot: Snapshot, layout: Layout, force: Any, forces: list[Any]) -> None:
    """Raises if a long exception lacks the correction of the mesh, which only `from_openmm` can
    add, since it needs a new type of compound."""
    pairs = snapshot.pairs.group.astype(int)
    is_charged = snapshot.particles.charge[pairs].all(axis=1)
    if force.separations in ("nearest", "brick") or not is_charged.any():
        return
    if force.separations == "unwrapped":
        corrected = [
            pair_keys(_terms(snapshot, other)[:, :2])
            for other in forces
            if isinstance(other, md.compound.Expression) and other.label == force.label
        ]
        pairs = pairs[is_charged & ~np.isin(pair_keys(pairs), np.concatenate([[-1], *corrected]))]
    if len(long := _long(layout, pairs)):
        _refuse(force, "a mesh and an exception that was moved half of the box apart", long[0])
