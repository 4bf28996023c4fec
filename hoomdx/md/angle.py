"""Forces on the angle theta at the middle of three particles."""

import math

import numpy as np

from .. import _convert
from . import _bonded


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
        k, t0 = self.params._array(types).T
        return np.column_stack([k, np.cos(t0)])


class Table(_bonded.Tabulated, Angle):
    """``width`` energies ``U`` and torques ``tau`` = -dU/dtheta from 0 to pi, each interpolated
    linearly."""

    _formula, _range = "angle.Table", (0, math.pi)
    params = _bonded.params("angles", U=_convert.samples, tau=_convert.samples)
