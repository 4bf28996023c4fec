"""Turns the user's domain_decomposition into the cuts of a grid, and puts ranks on it."""

from __future__ import annotations

import itertools
import math
import numbers
import operator
import platform
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import converters, geometry
from .._base.overrides import overrides
from ..box import Box
from ..device import Device

if TYPE_CHECKING:
    from .._engine import api


def divide(
    device: Device, box: Box, mesh_ranks: int, request: Any
) -> tuple[list[list[float]], list[int]]:
    """The cuts of the grid, and the rank of each domain. Collective."""
    ranks = device.communicator._ranks
    domains = ranks.num_ranks - mesh_ranks
    cuts = choose_cuts(device._module, box, domains, request)
    label = f"a state in {device.precision} precision with domains cut at {cuts}"
    nodes = ranks.combine_on_root(label, [platform.node()], operator.add)
    grid = [len(axis) - 1 for axis in cuts]
    return cuts, ranks.on_root(label, lambda: place_ranks(grid, box, nodes[:domains]))


def choose_cuts(module: api.Module, box: Box, ranks: int, request: Any) -> list[list[float]]:
    """For each axis, the fractions of the box at which its domains begin, then 1."""
    if overrides.linear:
        request = (1, None, 1) if box.is2D else (1, 1, None)
    elif any(overrides.grid):
        request = overrides.grid
    axes = converters.checked("domain_decomposition", converters.several(_widths, 3), request)
    fixed = [0 if widths is None else len(widths) for widths in axes]
    counts = module.best_grid(module.Box(geometry.parameters(box)), ranks, fixed)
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
    """One axis of a request as its domains' fractions of the box, or None if it is left open."""
    if request is None:
        return None
    if isinstance(request, numbers.Real):
        count = converters.integer(1, 1 << 20)(request)
        return [1 / count] * count
    widths = converters.several(converters.positive)(request)
    if not math.isclose(sum(widths), 1, abs_tol=1e-6):
        raise ValueError("the widths along an axis must add up to 1.")
    return [width / sum(widths) for width in widths]
