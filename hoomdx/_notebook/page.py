"""The HTML of a summary beside a picture. Users' text is escaped."""

from __future__ import annotations

import base64
import html
from collections.abc import Iterable
from typing import Any

from .picture import COLORS, MOST_DRAWN, Scene, draw

_MOST_LISTED, _LONGEST_NAME = 10, 60


class _Markup(str):
    """Text that is HTML already, and so is not escaped as all other text is."""


def system_rows(scene: Scene, particles: int, types: list[str], counts: Any) -> dict[str, str]:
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
        rows["types"] = listed(entries, "<br>")
    if box.volume == 0:
        return rows | {"box": "not set"}
    rows["box"] = " \N{MULTIPLICATION SIGN} ".join(f"{n:.5g}" for n in box.L[: box.dimensions])
    tilts = zip(("xy", "xz", "yz"), box.tilts, strict=True)
    if box.tilts.any():
        rows["tilts"] = ", ".join(f"{name} = {tilt:.4g}" for name, tilt in tilts if tilt)
    return rows | {"number density": f"{particles / box.volume:.4g}"}


def topology_row(name: str, count: int, types: list[str]) -> dict[str, str]:
    if types:
        return {name: _Markup(f"{count:,} ({listed(types)})")}
    return {name: f"{count:,}"} if count else {}


def _escaped(text: str) -> str:
    if isinstance(text, _Markup):
        return text
    text = text if len(text) <= _LONGEST_NAME else text[:_LONGEST_NAME] + "..."
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    # Notebooks typeset what lies between dollar signs, but not across elements.
    return html.escape(text).replace("$", "<span>$</span>")


def listed(texts: Iterable[str], separator: str = ", ") -> _Markup:
    entries = list(map(_escaped, texts))
    if len(entries) > _MOST_LISTED:
        entries[_MOST_LISTED:] = [f"and {len(entries) - _MOST_LISTED:,} more"]
    return _Markup(separator.join(entries))


def html_of(title: str, rows: dict[str, str], scene: Scene | None) -> str:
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
