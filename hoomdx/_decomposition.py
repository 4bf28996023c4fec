"""Turns the user's domain_decomposition into the cuts of a grid."""

import itertools
import math
import numbers
from typing import Any

from . import _convert
from .box import Box


def choose_cuts(module: Any, box: Box, ranks: int, request: Any) -> list[list[float]]:
    """For each axis, the fractions of the box at which its domains begin, then 1."""
    axes = _convert.checked("domain_decomposition", _convert.several(_widths, 3), request)
    fixed = [0 if widths is None else len(widths) for widths in axes]
    counts = module.best_grid(module.Box(box._values), ranks, fixed)
    if counts is None:
        raise ValueError(
            f"domain_decomposition={request!r} cannot make {ranks} domains in "
            f"{box.dimensions} dimensions."
        )
    all_widths = [widths or [1 / n] * n for widths, n in zip(axes, counts, strict=True)]
    return [[0.0, *itertools.accumulate(widths[:-1]), 1.0] for widths in all_widths]


def _widths(request: Any) -> list[float] | None:
    if request is None:
        return None
    if isinstance(request, numbers.Real):
        count = _convert.integer(1, 1 << 20)(request)
        return [1 / count] * count
    widths = _convert.several(_convert.positive)(request)
    if not math.isclose(sum(widths), 1, abs_tol=1e-6):
        raise ValueError("the widths along an axis must add up to 1.")
    return [width / sum(widths) for width in widths]
