"""A measured curve with its error band, as SVG."""

from __future__ import annotations

import html
from typing import Any

import numpy as np
import numpy.typing as npt

from .picture import COLORS

_Array = npt.NDArray[Any]
_WIDTH, _HEIGHT = 460, 280
_LEFT, _RIGHT, _TOP, _BOTTOM = 75, 440, 30, 235  # of the frame
_MOST_POINTS = 500


def _text(x: float, y: float, anchor: str, words: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{html.escape(words)}</text>'


def _span(values: _Array) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    return (low, high) if low < high else (low - 1, high + 1)


def curve(title: str, x_label: str, x: _Array, y: _Array, error: _Array) -> str:
    """Points that are not finite are left out, and an error that is not counts as 0."""
    (known,) = np.nonzero(np.isfinite(y))
    if len(known) < 2:
        return f"<p>{html.escape(title)}: no samples yet</p>"
    kept = known[np.linspace(0, len(known) - 1, min(len(known), _MOST_POINTS)).astype(int)]
    x, y, error = x[kept], y[kept], np.where(np.isfinite(error[kept]), error[kept], 0)
    across, up = _span(x), _span(np.concatenate([y - error, y + error]))

    def points(xs: _Array, ys: _Array) -> str:
        places = np.interp(xs, across, (_LEFT, _RIGHT)), np.interp(ys, up, (_BOTTOM, _TOP))
        return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(*places, strict=True))

    color, middle = f"rgb{COLORS[0]}", (_LEFT + _RIGHT) / 2
    band = f"{points(x, y + error)} {points(x[::-1], (y - error)[::-1])}"
    marks = [_text(middle, 18, "middle", title), _text(middle, _HEIGHT - 8, "middle", x_label)]
    for share in np.linspace(0, 1, 5):
        column, row = (
            np.interp(share, (0, 1), ends) for ends in ((_LEFT, _RIGHT), (_BOTTOM, _TOP))
        )
        marks.append(
            _text(column, _BOTTOM + 16, "middle", f"{np.interp(share, (0, 1), across):.3g}")
        )
        marks.append(_text(_LEFT - 6, row + 4, "end", f"{np.interp(share, (0, 1), up):.3g}"))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{_HEIGHT}" role="img" '
        'font-family="sans-serif" font-size="12" fill="currentColor">'
        f'<polygon points="{band}" fill="{color}" opacity="0.25"/>'
        f'<polyline points="{points(x, y)}" fill="none" stroke="{color}" stroke-width="2"/>'
        f'<path d="M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}" fill="none" stroke="currentColor"/>'
        f"{''.join(marks)}</svg>"
    )
