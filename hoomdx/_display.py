"""What a notebook shows for a Simulation or a Snapshot: a summary beside a picture.

Nothing here is collective, since a script may display on one rank alone.
"""

from __future__ import annotations

import base64
import html
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _schema
from ._picture import COLORS, MOST_DRAWN, Scene, draw

if TYPE_CHECKING:
    from .simulation import Simulation
    from .snapshot import Snapshot
    from .state import State

_MOST_LISTED, _LONGEST_NAME = 10, 60


class _Markup(str):
    """HTML of our own. All other text is escaped."""


def snapshot_html(snapshot: Snapshot) -> str:
    if snapshot.communicator.rank != 0:
        return _page("Snapshot", {"particles": "held by rank 0"}, None)

    def peek(name: str) -> Any:
        """Reading an attribute would leave the snapshot holding the array."""
        field = _schema.PARTICLES[name]
        default = np.broadcast_to(field.defaults(1), (particles.N, *field.shape))
        return particles._arrays.get(name, default)

    particles, box = snapshot.particles, snapshot.configuration._box
    scene = Scene(box, peek("position"), peek("typeid"), peek("diameter"), snapshot.bonds.group)
    known = len(particles.types)
    counts = np.bincount(np.minimum(scene.typeid, known), minlength=known)
    rows = _system_rows(scene, particles.N, particles.types, counts)
    for name in _schema.TOPOLOGY:
        section = getattr(snapshot, name)
        rows |= _topology_row(name, section.N, section.types)
    return _page("Snapshot", rows, scene)


def simulation_html(simulation: Simulation) -> str:
    device, state = simulation.device, simulation.state
    ranks = device.communicator
    rows = {"device": f"{type(device).__name__}, {device.precision} precision"}
    if ranks.num_ranks > 1:
        rows["ranks"] = f"{ranks.num_ranks}; the picture is of rank {ranks.rank}'s particles"
    scene = None
    if state is None:
        rows["state"] = "not created yet"
    else:
        scene = _local_scene(state)
        rows["timestep"] = f"{simulation.timestep:,}"
        counts = state._outline.type_counts
        rows |= _system_rows(scene, state.N_particles, state.particle_types, counts)
        for name in _schema.TOPOLOGY:
            count = getattr(state, "N_special_pairs" if name == "pairs" else f"N_{name}")
            rows |= _topology_row(name, count, state._outline.types.get(name, []))
    operations = simulation.operations
    if (integrator := operations.integrator) is not None:
        dt = f", dt = {integrator.dt:g}" if hasattr(integrator, "dt") else ""
        rows["integrator"] = type(integrator).__name__ + dt
    for owner, names in (
        (integrator, ("methods", "forces", "constraints")),
        (operations, ("tuners", "updaters", "writers", "computes")),
    ):
        for name in names:
            if parts := getattr(owner, name, ()):
                rows[name] = _listed(type(part).__name__ for part in parts)
    if simulation.tps:
        rows["last run"] = f"{simulation.tps:,.1f} steps per second"
    return _page("Simulation", rows, scene)


def _local_scene(state: State) -> Scene:
    state._device._activate()
    bonds = np.empty((0, 2), int)
    if state._ranks.num_ranks == 1 and state.N_bonds:
        bonds = np.argsort(state._local("tag"))[state._topology.collect()["bonds"]["group"]]
    position, typeid, diameter = map(state._local, ("position", "typeid", "diameter"))
    return Scene(state._box, position, typeid, diameter, bonds)


def _system_rows(scene: Scene, particles: int, types: list[str], counts: Any) -> dict[str, str]:
    box = scene.box
    rows = {"particles": f"{particles:,}"}
    if len(scene.position) > MOST_DRAWN:
        rows["particles"] += f" ({MOST_DRAWN:,} drawn)"
    if types:
        entries = (
            _Markup(
                f'<span style="color:rgb{COLORS[index % len(COLORS)]}">&#9679;</span> '
                f"{_escaped(name)}: {counts[index]:,}"
            )
            for index, name in enumerate(types)
        )
        rows["types"] = _listed(entries, "<br>")
    if box.volume == 0:
        return rows | {"box": "not set"}
    rows["box"] = " \N{MULTIPLICATION SIGN} ".join(f"{n:.5g}" for n in box.L[: box.dimensions])
    tilts = zip(("xy", "xz", "yz"), box.tilts, strict=True)
    if box.tilts.any():
        rows["tilts"] = ", ".join(f"{name} = {tilt:.4g}" for name, tilt in tilts if tilt)
    return rows | {"number density": f"{particles / box.volume:.4g}"}


def _topology_row(name: str, count: int, types: list[str]) -> dict[str, str]:
    if types:
        return {name: _Markup(f"{count:,} ({_listed(types)})")}
    return {name: f"{count:,}"} if count else {}


def _escaped(text: str) -> str:
    if isinstance(text, _Markup):
        return text
    text = text if len(text) <= _LONGEST_NAME else text[:_LONGEST_NAME] + "..."
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    # Notebooks typeset what lies between dollar signs, but not across elements.
    return html.escape(text).replace("$", "<span>$</span>")


def _listed(texts: Iterable[str], separator: str = ", ") -> _Markup:
    entries = list(map(_escaped, texts))
    if len(entries) > _MOST_LISTED:
        entries[_MOST_LISTED:] = [f"and {len(entries) - _MOST_LISTED:,} more"]
    return _Markup(separator.join(entries))


def _page(title: str, rows: dict[str, str], scene: Scene | None) -> str:
    left = 'style="text-align:left;vertical-align:top"'
    cells = "".join(
        f"<tr><th {left}>{name}</th><td {left}>{_escaped(text)}</td></tr>"
        for name, text in rows.items()
    )
    picture = ""
    if scene is not None and (scene.box.volume or len(scene.position)):
        data = base64.b64encode(draw(scene)).decode()
        picture = (
            f'<img alt="The particles in their box" src="data:image/png;base64,{data}" '
            'style="max-width:400px;max-height:400px">'
        )
    return (
        '<div style="display:flex;flex-wrap:wrap;gap:2em;align-items:flex-start">'
        f"<div><b>hoomdx.{title}</b><table>{cells}</table></div>{picture}</div>"
    )
