"""Switching functions, and the long-range correction for any potential."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from ..._system.system import System

#: By mode: a power p, and the coefficients of t^2 to t^5 in the switch, which is a polynomial in t
#: = (r_cut^p - r^p) / (r_cut^p - r_on^p).
SWITCHES = {"xplor": (2, (3, -2, 0, 0)), "quintic": (1, (0, 10, -15, 6))}


class Tail(NamedTuple):
    """The tail corrections to the energy and to each diagonal virial, times the volume."""

    energy: float = 0.0
    virial: float = 0.0


def switch(mode: str, r: Any, r_on: Any, r_cut: Any) -> tuple[Any, Any]:
    """The factor by which a switch multiplies the energy at r, and its derivative by r."""
    if mode not in SWITCHES or r_on >= r_cut:
        return 1.0, 0.0
    power, coefficients = SWITCHES[mode]
    shape, window = np.polynomial.Polynomial([0, 0, *coefficients]), r_cut**power - r_on**power
    t = np.clip((r_cut**power - r**power) / window, 0, 1)
    return shape(t), -shape.deriv()(t) * power * r ** (power - 1) / window


def pair_weights(system: System) -> Any:
    """The number of ordered pairs of particles, by pair of types.

    Pairs of one type are counted as OpenMM counts them, and the total is scaled to N^2.
    """
    n = system.outline.type_counts.astype(float)
    return (np.outer(n, n) + np.diag(n)) * n.sum() / (n.sum() + 1)


def tail(
    energy: Callable[[Any], Any], dimensions: int, mode: str, r_on: float, r_cut: float
) -> Tail:
    """The tail corrections of any potential.

    They make up for the cutoff and any switch in a uniform fluid, and are found by Gauss-Legendre
    quadrature. `energy` takes an array of distances, and sums the potential over ordered pairs.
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
    return Tail(energy=half_shell * lost, virial=half_shell * (lost + jump))
