"""Fits to what Ewald's screening or a reaction field takes from Coulomb's law, for floats."""

from __future__ import annotations

import functools
import math

import numpy as np
import numpy.typing as npt

_Array = npt.NDArray[np.float64]

_ENERGY_DEGREE = 15
#: The degrees of the numerator and the denominator, as the engine's WithCoulomb has them.
_COARSE, _FINE = (2, 4), (5, 6)
#: Up to this kappa r_cut, the coarse ratio errs by under 0.5% of the force that is cut off, which
#: is what the user's accuracy has set. The fine one errs by under 3e-7 of Coulomb's force at the
#: cutoff, up to 4.5.
_COARSE_UP_TO = 2.7

#: Values of r^2 / r_cut^2.
_POINTS = (np.polynomial.chebyshev.chebpts1(64) + 1) / 2


def _smooth_part(x2: _Array) -> tuple[_Array, _Array]:
    """erf(x) / x and its force over x, from the integral of 2 exp(-k^2 x^2) / sqrt(pi) up to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(40)
    k2, weights = ((nodes + 1) / 2) ** 2, weights / math.sqrt(math.pi)
    gaussians = np.exp(-np.outer(x2, k2))
    return gaussians @ weights, gaussians @ (2 * k2 * weights)


def _ratio(values: _Array, top: int, bottom: int) -> tuple[_Array, _Array]:
    """A least-squares ratio of polynomials, by Sanathanan and Koerner's iteration."""
    powers = np.vander(_POINTS, max(top, bottom) + 1, increasing=True)
    terms = np.hstack([powers[:, : top + 1], -values[:, None] * powers[:, 1 : bottom + 1]])
    denominator = np.eye(bottom + 1)[0]
    for _ in range(8):
        # The force is r times the function, so errors at short distances count for less.
        weight = np.sqrt(_POINTS + 0.02) / (powers[:, : bottom + 1] @ denominator)
        found = np.linalg.lstsq(terms * weight[:, None], values * weight, rcond=None)[0]
        denominator[1:] = found[top + 1 :]
    return found[: top + 1], denominator


@functools.lru_cache(maxsize=8)
def fits(kappa: float, r_cut: float, field: float, offset: float) -> _Array:
    """The coefficients of the force's ratio, in its two forms, and of the energy."""
    reach = kappa * r_cut
    energy = kappa * _smooth_part(reach**2 * _POINTS)[0] - field * r_cut**2 * _POINTS + offset
    powers = np.vander(2 * _POINTS - 1, _ENERGY_DEGREE + 1, increasing=True)
    series = np.linalg.lstsq(powers, energy, rcond=None)[0]

    # A ratio over a short range would be ill-conditioned, so it is fitted over a longer one.
    fitted = max(reach, 2.0)
    top, bottom = _COARSE if reach <= _COARSE_UP_TO else _FINE
    numerator, denominator = _ratio(_smooth_part(fitted**2 * _POINTS)[1], top, bottom)
    stretch = (reach / fitted) ** (2 * np.arange(bottom + 1))
    numerator, denominator = numerator * stretch[: top + 1], denominator * stretch
    numerator *= kappa**3
    ratio = np.pad(numerator, (0, _FINE[0] - top)), np.pad(denominator, (0, _FINE[1] - bottom))
    # The quicker form has powers of lengths up to the eighth, which a float must be able to hold.
    quick = np.zeros(_COARSE[0] + 1 + _COARSE[1])
    if (top, bottom) == _COARSE and field == 0 and 1e-3 < kappa < 1e3:
        in_r2 = r_cut ** (2.0 * np.arange(bottom, 0, -1)) / denominator[-1]
        quick = np.concatenate([numerator * in_r2[: top + 1], denominator[:-1] * in_r2])
    return np.concatenate([*ratio, quick, series])
