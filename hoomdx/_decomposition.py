"""Turns the user's domain_decomposition into the cuts of a grid, and puts ranks on it."""

import itertools
import math
import numbers
from typing import Any

import numpy as np

from . import _convert
from ._overrides import overrides
from .box import Box


def choose_cuts(module: Any, box: Box, ranks: int, request: Any) -> list[list[float]]:
    """For each axis, the fractions of the box at which its domains begin, then 1."""
    if overrides.linear:
        request = (1, None, 1) if box.is2D else (1, 1, None)
    elif any(overrides.grid):
        request = overrides.grid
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


def place_ranks(counts: list[int], box: Box, nodes: list[str]) -> list[int]:
    """The rank of each domain, with z running fastest.

    If all nodes have as many ranks, each gets the brick of domains with the least surface. If not,
    each gets a run of consecutive domains.
    """
    by_node: dict[str, list[int]] = {}
    for rank, node in enumerate(nodes):
        by_node.setdefault(node, []).append(rank)
    ranks = [rank for group in by_node.values() for rank in group]
    if len(by_node) == 1 or len(set(map(len, by_node.values()))) > 1:
        return ranks
    divisors = [[d for d in range(1, n + 1) if n % d == 0] for n in counts]
    bricks = [b for b in itertools.product(*divisors) if math.prod(b) * len(by_node) == len(ranks)]

    def surface(brick: tuple[int, ...]) -> float:
        return sum(n / b / edge for n, b, edge in zip(counts, brick, box.L, strict=True) if b < n)

    brick = min(bricks, key=surface)
    nested = np.reshape(ranks, (*np.floor_divide(counts, brick), *brick))
    return nested.transpose(0, 3, 1, 4, 2, 5).ravel().tolist()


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
