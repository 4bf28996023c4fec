"""Tabulates a pair potential for the engine's Spline, and checks the error.

The range of r^2 below the cutoff is divided into octaves, each half as wide as the one outside it,
and every octave into the same number of equal intervals.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

#: Takes distances, and returns the energy and its derivative by r.
Potential = Callable[[Any], tuple[Any, Any]]

#: The most octaves without and with a resolved core (the engine has room for the latter), the
#: fewest and most intervals in an octave, and the largest value that is safe in a float.
_OCTAVES, _DEEPEST, _COARSEST, _FINEST, _LARGEST = 20, 40, 64, 4096, 1e30
#: Where the error of a parabola through the ends and the middle of an interval peaks.
_PROBES = 0.5 + np.array([-1, 1]) / math.sqrt(12)


class Spline(NamedTuple):
    intervals: int  # in each octave
    octaves: int
    cubics: Any  # four coefficients for each interval, and for one more at the cutoff
    #: Below this distance the spline does not follow the potential. It is 0 if that cannot matter.
    resolved_from: float


class _Fit:
    """Cubics over some octaves, with their errors. The last octave below the cutoff is -1."""

    def __init__(
        self, potential: Potential, r_min: float, cutoff: float, intervals: int, octaves: Any
    ) -> None:
        self.potential, self.r_min, self.cutoff = potential, r_min, cutoff
        scale = cutoff**2 * 2.0 ** octaves[:, None]
        start, width = scale * (1 + np.arange(intervals) / intervals), scale / intervals
        energy, force = self._sample(start + np.array([0, 0.5, 1, *_PROBES])[:, None, None] * width)
        (left, middle, right), exact = force[:3], force[3:]
        linear, square = 4 * middle - 3 * left - right, 2 * (left + right) - 4 * middle
        errors = np.abs([left + t * (linear + t * square) for t in _PROBES] - exact)
        errors *= start >= r_min**2
        size, error = (np.sqrt(np.mean(start * x**2, axis=(0, 2))) for x in (exact, errors))
        self.cubics = np.stack([energy[0], left, linear, square], axis=-1)
        #: By octave: the relative error, and the distance at which it is largest.
        self.excess = error / (size + 0.05 * np.append(0, size[:-1]) + 1e-300)
        self.excess[np.isnan(self.excess)] = np.inf
        self.worst_at = np.sqrt(start[np.arange(len(octaves)), errors[0].argmax(axis=1)])

    def _sample(self, r2: Any) -> tuple[Any, Any]:
        r = np.clip(np.sqrt(r2), self.r_min, np.nextafter(self.cutoff, 0))
        energy, slope = self.potential(r)
        return energy, -slope / r

    def spline(self, octaves: int, resolved_from: float) -> Spline:
        """The Spline of the outermost `octaves` octaves."""
        end = [*self._sample(np.array([self.cutoff**2])), [0, 0]]
        cubics = np.concatenate([self.cubics[-octaves:].ravel(), *end])
        return Spline(self.cubics.shape[1], octaves, cubics, resolved_from)


def _octaves(r_min: float, cutoff: float) -> Any:
    return np.arange(-min(_DEEPEST, max(1, math.ceil(2 * math.log2(cutoff / r_min)))), 0)


def tabulate(potential: Potential, r_min: float, cutoff: float, tolerance: float) -> Spline:
    """Refines a spline until it meets the tolerance, or raises ValueError.

    In each octave, the root mean square error of the force is at most `tolerance` times a scale:
    the root mean square force there, plus 5% of that in the next octave inwards.
    """
    r_min = _usable_from(potential, max(r_min, cutoff / 2 ** (_OCTAVES / 2)), cutoff)
    octaves, intervals = _octaves(r_min, cutoff), _COARSEST
    while (fit := _Fit(potential, r_min, cutoff, intervals, octaves)).excess.max() > tolerance:
        # One octave is refined at a time, with the one within, so that a refusal comes quickly.
        coarse = intervals
        for k in np.argsort(-fit.excess)[: (fit.excess > tolerance).sum()]:
            pair, intervals = octaves[max(k - 1, 0) : k + 1], max(intervals, 2 * coarse)
            excess, place = fit.excess[k], fit.worst_at[k]
            while intervals <= _FINEST:
                finer = _Fit(potential, r_min, cutoff, intervals, pair)
                if (excess := finer.excess[-1]) <= tolerance:
                    break
                intervals, place = 2 * intervals, finer.worst_at[-1]
            else:
                raise ValueError(
                    f"no spline follows it to {tolerance:g}: the force is off by {excess:.2g} near "
                    f"r = {place:.4g}. If it has a pole or a kink there, raise r_min or the "
                    "tolerance."
                )
    return fit.spline(len(octaves), r_min)


def with_core(
    outer: Spline, potential: Potential, cutoff: float, tolerance: float, room: int
) -> Spline:
    """Continues a spline towards r = 0, as far as it meets the tolerance with `room` numbers."""
    r_min, complete = _core_from(potential, outer.resolved_from, cutoff, tolerance)
    best = outer._replace(resolved_from=0.0) if complete and r_min >= outer.resolved_from else outer
    octaves = _octaves(r_min, cutoff)
    for intervals in outer.intervals * np.array([1, 2, 4]):
        affordable = octaves[-octaves * 4 * intervals + 4 <= room]
        if best.resolved_from == 0 or intervals > _FINEST or len(affordable) < best.octaves:
            break
        with np.errstate(all="ignore"):
            fit = _Fit(potential, r_min, cutoff, intervals, affordable)
        good = int(np.cumprod(fit.excess[::-1] <= tolerance).sum())
        edge = max(r_min, cutoff / 2 ** (good / 2))
        edge = 0.0 if complete and good == len(octaves) else edge
        best = fit.spline(good, edge) if edge < best.resolved_from else best
    return best


def _fits_floats(r: Any, energy: Any, slope: Any) -> Any:
    return (np.abs(energy) < _LARGEST) & (np.abs(slope) < _LARGEST * r)


def _is_wall(r: float, slope: float) -> bool:
    """Whether the potential is so steep at r that no pair could come closer."""
    return bool(abs(slope) > 1e-10 * _LARGEST * r)


def _usable_from(potential: Potential, r_min: float, cutoff: float) -> float:
    """The least distance to tabulate: `r_min`, or more if the core is too steep for floats."""
    r = np.geomspace(r_min, np.nextafter(cutoff, 0), 400)
    energy, slope = potential(r)
    if (usable := _fits_floats(r, energy, slope)).all():
        return r_min
    last = np.flatnonzero(~usable)[-1]
    if last + 1 == len(r) or not _is_wall(r[last + 1], slope[last + 1]):
        raise ValueError(
            f"it is not finite at r = {r[last]:.4g}. Raise r_min if no pair gets there."
        )
    return float(r[last + 1])


def _core_from(
    potential: Potential, r_min: float, cutoff: float, tolerance: float
) -> tuple[float, bool]:
    """The distance at which a spline of the core begins, and whether that is far enough in.

    It is if the potential is a wall there, or if the energy and the force over r have levelled off,
    since the engine holds both constant further in.
    """
    r = np.geomspace(cutoff / 2 ** (_DEEPEST / 2), np.nextafter(cutoff, 0), 800)
    energy, slope = potential(r)
    if len(unusable := np.flatnonzero(~_fits_floats(r, energy, slope) & (r < r_min))):
        first = unusable[-1] + 1
        return float(r[first]), _is_wall(r[first], slope[first])
    force = np.abs(slope[r >= r_min]).max()
    level = np.abs(energy - energy[0]) <= tolerance * max(abs(energy[0]), force * r_min)
    level &= np.abs(slope - slope[0] * r / r[0]) <= tolerance * force / 100
    return float(r[max(np.cumprod(level).sum() - 1, 0)]), True
