"""Forces on the angle theta at the middle of three particles."""

import math

import numpy as np

from .._base import converters
from .._component import type_tables
from . import _bonded, _expression


class Angle(_bonded.Bonded):
    """The base of angle forces."""


class Harmonic(Angle):
    """U = k (theta - t0)^2 / 2."""

    _formula = "angle.Harmonic"
    params = _bonded.params("angles", "k", "t0")


class CosineSquared(Angle):
    """U = k (cos theta - cos t0)^2 / 2."""

    _formula = "angle.CosineSquared"
    params = _bonded.params("angles", "k", "t0")

    def _coefficients(self, types: list[str]) -> _bonded.Rows:
        k, t0 = type_tables.array(self.params, types).T
        return np.column_stack([k, np.cos(t0)])


class Table(_bonded.Tabulated, Angle):
    """``width`` energies ``U`` and torques ``tau`` = -dU/dtheta from 0 to pi, each interpolated
    linearly."""

    _formula, _range = "angle.Table", (0, math.pi)
    params = _bonded.params("angles", U=converters.samples, tau=converters.samples)


class UreyBradley(Angle):
    """CHARMM's: U = k (theta - t0)^2 / 2 + k_ub (r - r_ub)^2 / 2, with r between the ends."""

    _formula = "angle.UreyBradley"
    params = _bonded.params("angles", "k", "t0", "k_ub", "r_ub")


class SPICA(Angle):
    """U = k (theta - t0)^2 / 2, and between the ends the repulsive part of ``md.pair.SPICA``."""

    _formula = "angle.SPICA"
    params = _bonded.params(
        "angles", "k", "t0", "epsilon", "sigma", form=converters.one_of(*_bonded.SPICA_POWERS)
    )

    def _coefficients(self, types: list[str]) -> _bonded.Rows:
        rows = []
        for _, _, p in type_tables.each(self.params, types):
            n, m = _bonded.SPICA_POWERS[p["form"]]
            minimum = p["sigma"] * (n / m) ** (1 / (n - m))
            rows.append((p["k"], p["t0"], p["epsilon"], minimum**2, n, m))
        return np.array(rows)


class Expression(_expression.OfGroups, Angle):
    """A formula of ``theta``. Its other names are parameters; types without any are left out."""

    _section, _coordinates = "angles", {"theta": "angle(p1, p2, p3)"}
