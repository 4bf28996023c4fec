"""Summaries and pictures for notebooks, as HTML with inline SVG."""

from __future__ import annotations

import html
import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _topology

if TYPE_CHECKING:
    from .simulation import Simulation
    from .snapshot import Snapshot

_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#f0e442", "#999999")
_MOST_DRAWN, _MOST_NAMED, _SIZE = 4000, 12, 360


def _colour(kind: int) -> str:
    return _COLOURS[kind % len(_COLOURS)]


def _view(flat: bool) -> Any:
    """Columns: right, down, and towards the eye."""
    if flat:
        return np.diag([1.0, -1.0, 1.0])
    eye = np.array([0.42, -0.85, 0.32]) / np.linalg.norm([0.42, -0.85, 0.32])
    right = np.cross([0, 0, 1], eye) / np.hypot(*eye[:2])
    return np.column_stack([right, np.cross(right, eye), eye])


def _picture(snapshot: Snapshot) -> str:
    box, particles = snapshot.configuration._box, snapshot.particles
    if not box.volume > 0:
        return ""
    view, edges = _view(box.is2D), box.to_matrix().T
    signs = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
    scale = 0.44 * _SIZE / np.abs((signs @ edges @ view)[:, :2]).max()

    def project(points: Any) -> Any:
        return np.nan_to_num(points @ view * scale + _SIZE / 2).clip(-_SIZE, 2 * _SIZE)

    def line(ends: Any, style: str) -> str:
        path = "L".join(f"{x:.1f} {y:.1f}" for x, y, _ in ends)
        return f'<path d="M{path}" {style}/>'

    corners = project(signs @ edges)
    frame = [
        line(corners[[a, a | bit]], 'stroke="#888"')
        for a in range(8)
        for bit in (1, 2, 4)
        if not a & bit
    ]
    drawn = np.arange(particles.N)
    if particles.N > _MOST_DRAWN:
        drawn = np.random.default_rng(0).choice(particles.N, _MOST_DRAWN, replace=False)
    points = project(particles.position[drawn])
    spacing = (box.volume / max(len(drawn), 1)) ** (1 / box.dimensions)
    radius = np.clip(scale * np.minimum(particles.diameter[drawn], spacing) / 2.2, 1.5, 20)
    shapes = [
        (
            z,
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{r:.1f}" fill="{_colour(kind)}"/>',
        )
        for (x, y, z), r, kind in zip(points, radius, particles.typeid[drawn], strict=True)
    ]
    bonds = snapshot.bonds.group[:_MOST_DRAWN]
    for pair in bonds[bonds.max(axis=1) < particles.N] if particles.N <= _MOST_DRAWN else ():
        if np.abs(box._fractions(np.diff(particles.position[pair], axis=0))).max() < 0.5:
            shapes.append((points[pair, 2].min() - 1e-3, line(points[pair], 'stroke-width="1.5"')))
    body = "".join(frame) + "".join(shape for _, shape in sorted(shapes))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_SIZE}" height="{_SIZE}">'
        f'<g stroke="#333" stroke-width="0.4">{body}</g></svg>'
    )


def _facts(snapshot: Snapshot) -> dict[str, str]:
    particles = snapshot.particles
    counts = np.bincount(
        np.minimum(particles.typeid, len(particles.types)), minlength=len(particles.types)
    )
    legend = [
        f'<span style="color:{_colour(k)}">●</span> {html.escape(name)}: {counts[k]}'
        for k, name in enumerate(particles.types[:_MOST_NAMED])
    ]
    facts = {
        "particles": f"{particles.N}"
        + (f" ({_MOST_DRAWN} drawn)" if particles.N > _MOST_DRAWN else ""),
        "types": "<br>".join(legend) + (" …" if len(particles.types) > _MOST_NAMED else ""),
        "box": ", ".join(f"{x:.5g}" for x in snapshot.configuration.box),
    }
    return facts | {
        n: str(getattr(snapshot, n).N) for n in _topology.SECTIONS if getattr(snapshot, n).N
    }


def _card(title: str, facts: dict[str, str], picture: str) -> str:
    rows = "".join(
        f'<tr><th>{name}</th><td style="text-align:left">{value}</td></tr>'
        for name, value in facts.items()
    )
    table = f"<table><caption><b>{title}</b></caption>{rows}</table>"
    return f'<div style="display:flex;gap:1em;align-items:center">{picture}{table}</div>'


def snapshot_html(snapshot: Snapshot) -> str | None:
    return (
        None
        if snapshot.communicator.rank
        else _card("Snapshot", _facts(snapshot), _picture(snapshot))
    )


def simulation_html(simulation: Simulation) -> str:
    """On several ranks there is no picture: showing an object must not be collective."""
    state, integrator = simulation.state, simulation.operations.integrator
    parts = [
        *getattr(integrator, "forces", ()),
        *getattr(integrator, "methods", ()),
        *simulation.operations.updaters,
        *simulation.operations.writers,
    ]
    plain = {
        "device": simulation.device.device,
        "step": simulation.timestep,
        "operations": ", ".join(type(part).__name__ for part in parts),
    }
    facts = {name: html.escape(str(value)) for name, value in plain.items()}
    if state is None or simulation.device.communicator.num_ranks > 1:
        return _card(
            "Simulation", facts | {"particles": str(state.N_particles if state else 0)}, ""
        )
    snapshot = state.get_snapshot()
    return _card("Simulation", facts | _facts(snapshot), _picture(snapshot))
