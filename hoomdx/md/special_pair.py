"""Pair forces between listed particles, such as scaled 1-4 terms."""

import numpy as np

from .._base import converters
from .._component import type_tables
from .._component.type_parameter import TypeParameter
from . import _bonded


class SpecialPair(_bonded.Bonded):
    """The base of special pair forces. Each is truncated at ``r_cut``, without a shift."""

    r_cut = TypeParameter(converters.nonnegative, section="pairs")

    def _coefficients(self, types: list[str]) -> _bonded.Rows:
        return np.column_stack(
            [type_tables.array(self.r_cut, types), type_tables.array(self.params, types)]
        )


class LJ(SpecialPair):
    """U = 4 epsilon [(sigma/r)^12 - (sigma/r)^6]."""

    _formula = "pair.LJ"
    params = _bonded.params("pairs", "epsilon", "sigma")


class Coulomb(SpecialPair):
    """U = alpha q_i q_j / r."""

    _formula = "pair.Coulomb"
    params = _bonded.params("pairs", "alpha")


class LJCoulomb(_bonded.Bonded):
    """U = 4 epsilon [(sigma/r)^12 - (sigma/r)^6] + charge_product / r, at any distance."""

    _formula = "pair.LJCoulomb"
    params = _bonded.params("pairs", "epsilon", "sigma", "charge_product")
