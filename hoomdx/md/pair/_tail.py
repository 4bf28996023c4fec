"""Switching functions, and the long-range correction for any potential."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from ..._system.system import System

#: The power of r in which each is a polynomial, and its coefficients from t^2 on.
SWITCHES = {"xplor": (2, (3, -2, 0, 0)), "quintic": (1, (0, 10, -15, 6))}


def switch(mode: str, r: Any, r_on: Any, r_cut: Any) -> tuple[Any, Any]:
    """The factor, and its derivative."""
    if mode not in SWITCHES or r_on >= r_cut:
        return 1.0, 0.0
    power, coefficients = SWITCHES[mode]
    shape, window = np.polynomial.Polynomial([0, 0, *coefficients]), r_cut**power - r_on**power
    t = np.clip((r_cut**power - r**power) / window, 0, 1)
    return shape(t), -shape.deriv()(t) * power * r ** (power - 1) / window


def pair_weights(system: System) -> Any:
    """Ordered pairs by type. They add up to N^2, and count like pairs as OpenMM does."""
    n = system.outline.type_counts.astype(float)
    return (np.outer(n, n) + np.diag(n)) * n.sum() / (n.sum() + 1)


def tail(
    energy: Callable[[Any], Any], dimensions: int, mode: str, r_on: float, r_cut: float
) -> Any:
    """What a uniform fluid lacks in energy and in each diagonal virial, times the volume.

    `energy` is summed over ordered pairs, and is a function of an array of distances.
    """
    if mode == "shift":
        raise ValueError('A tail correction cannot be used with the mode "shift".')
    nodes, weights = np.polynomial.legendre.leggauss(64)
    x, weights, half_shell = (nodes + 1) / 2, weights / 2, np.pi * (dimensions - 1)
    outside = weights * energy(r_cut / x) * (r_cut / x) ** dimensions / x
    if not abs(outside[0]) <= 1e-3 * np.abs(outside).sum():
        raise ValueError("The potential decays too slowly for a tail correction.")
    lost, jump = outside.sum(), energy(np.array([r_cut]))[0] * r_cut**dimensions / dimensions
    if mode in SWITCHES and r_on < r_cut:
        r, jump = r_on + x * (r_cut - r_on), 0
        missing = energy(r) * (1 - switch(mode, r, r_on, r_cut)[0])
        lost += (r_cut - r_on) * weights @ (missing * r ** (dimensions - 1))
    return half_shell * np.array([lost, lost + jump])
