"""Tabulates a pair potential for the engine's Spline, and checks the error."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

_OCTAVES, _FINEST, _LARGEST = 20, 4096, 1e30
#: Where the error of a parabola through the ends and the middle of an interval peaks.
_PROBES = 0.5 + np.array([-1, 1]) / math.sqrt(12)


def tabulate(
    potential: Callable[[Any], tuple[Any, Any]], r_min: float, cutoff: float, tolerance: float
) -> tuple[int, int, Any]:
    """Intervals in an octave of r^2, octaves, and four coefficients for each interval.

    `potential` gives U and dU/dr. In each octave, the root mean square error of the force is at
    most `tolerance` times the root mean square force there, plus 5% of that in the octave within.
    """
    r_min = _usable_from(potential, max(r_min, cutoff / 2 ** (_OCTAVES / 2)), cutoff)
    octaves, intervals = max(1, math.ceil(2 * math.log2(cutoff / r_min))), 64

    def sample(r2: Any) -> tuple[Any, Any]:
        r = np.clip(np.sqrt(r2), r_min, np.nextafter(cutoff, 0))
        energy, slope = potential(r)
        return energy, -slope / r

    while True:
        scale = cutoff**2 * 2.0 ** np.arange(-octaves, 0)[:, None]
        start, width = scale * (1 + np.arange(intervals) / intervals), scale / intervals
        (energy, left), middle, right = (
            sample(start),
            sample(start + width / 2)[1],
            sample(start + width)[1],
        )
        linear, square = 4 * middle - 3 * left - right, 2 * (left + right) - 4 * middle
        exact = np.array([sample(start + t * width)[1] for t in _PROBES])
        errors = np.abs([left + t * (linear + t * square) for t in _PROBES] - exact) * (
            start >= r_min**2
        )
        size, error = (np.sqrt(np.mean(start * x**2, axis=(0, 2))) for x in (exact, errors))
        excess = error / (size + 0.05 * np.append(0, size[:-1]) + 1e-300)
        if excess.max() <= tolerance:
            table = np.stack([energy, left, linear, square], axis=-1).ravel()
            return (
                intervals,
                octaves,
                np.concatenate([table, *sample(np.array([cutoff**2])), [0, 0]]),
            )
        if intervals == _FINEST:
            octave = excess.argmax()
            raise ValueError(
                f"no spline follows it to {tolerance:g}: the force is off by {excess.max():.2g} "
                f"near "
                f"r = {math.sqrt(start[octave, errors[0, octave].argmax()]):.4g}. If it has a pole "
                "or a kink there, raise r_min or the tolerance."
            )
        intervals *= 2


def _usable_from(potential: Callable[[Any], tuple[Any, Any]], r_min: float, cutoff: float) -> float:
    """A core too steep for floats is left out. No pair could get that far."""
    r = np.geomspace(r_min, np.nextafter(cutoff, 0), 400)
    energy, slope = potential(r)
    unusable = ~((np.abs(energy) < _LARGEST) & (np.abs(slope) < _LARGEST * r))
    if not unusable.any():
        return r_min
    last = np.flatnonzero(unusable)[-1]
    if last + 1 == len(r) or not np.abs(slope[last + 1]) > 1e-10 * _LARGEST * r[last + 1]:
        raise ValueError(
            f"it is not finite at r = {r[last]:.4g}. Raise r_min if no pair gets there."
        )
    return float(r[last + 1])
