"""HOOMD-blue's many-body forces. ``md.materials`` has those that come from files."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import converters
from .._component import type_tables
from .._component.type_parameter import Optional, TypeParameter
from . import _sites
from ._sites import Array, columns
from .nlist import NeighborList

if TYPE_CHECKING:
    from .._system.system import System


class Triplet(_sites.SiteForce):
    """The base of forces in which a particle's energy depends on all neighbours within ``r_cut``.

    Args:
        nlist: The neighbour list.
        default_r_cut: The default of ``r_cut``.
    """

    params: Any
    r_cut = TypeParameter(converters.nonnegative, pairs=True)

    def __init__(self, nlist: NeighborList, default_r_cut: float | None = None) -> None:
        self._require_formula()
        self.nlist, self.params, self.r_cut.default = nlist, {}, default_r_cut

    def _configure(self, system: System) -> None:
        types, self._cutoffs = system.particle_types, np.zeros((0, 0))
        self._require_few(len(types))
        if types:
            values = np.moveaxis(type_tables.array(self.params, types), -1, 0)
            tables = self._tables(type_tables.array(self.r_cut, types), *values)
            self._install(system, np.arange(len(types)), *tables)

    def _tables(self, cutoff: Array, *values: Array) -> tuple[Array, Array | None]:
        """The engine's tables by pair and by triplet of types, from the columns of ``params``."""
        raise NotImplementedError


class Tersoff(Triplet):
    """U = 1/2 sum_ij f(r_ij) [A1 exp(l1 (r_D - r_ij)) - b_ij A2 exp(l2 (r_D - r_ij))].

    ``magnitudes`` are A1 and A2, ``exp_factors`` l1 and l2, and ``dimer_r`` is r_D. Over the last
    ``cutoff_thickness``, as x goes from 0 to 1, f = exp(alpha x^3 / (x^3 - 1)). The bond order is
    b = (1 + (gamma chi)^n)^(-1/2n), with chi = sum_k f(r_ik) exp((lambda3 (r_ij - r_ik))^3) g and
    g = 1 + c^2/d^2 - c^2 / (d^2 + (m - cos theta_ijk)^2).
    """

    _formula = "ExponentialTersoff"
    params = TypeParameter(
        {
            "magnitudes": Optional(converters.several(converters.real, 2), (1.0, 1.0)),
            "exp_factors": Optional(converters.several(converters.real, 2), (2.0, 2.0)),
            "lambda3": Optional(converters.real, 0.0),
            "dimer_r": Optional(converters.real, 1.5),
            "cutoff_thickness": Optional(converters.nonnegative, 0.2),
            "alpha": Optional(converters.positive, 3.0),
            "n": Optional(converters.nonnegative, 0.0),
            "gamma": Optional(converters.nonnegative, 0.0),
            "c": Optional(converters.real, 0.0),
            "d": Optional(converters.positive, 1.0),
            "m": Optional(converters.real, 0.0),
        },
        pairs=True,
    )

    def __init__(self, nlist: NeighborList, default_r_cut: float | None = None) -> None:
        super().__init__(nlist, default_r_cut)
        self.params.default = {}

    def _tables(self, cutoff: Array, *values: Array) -> tuple[Array, Array | None]:
        a1, a2, l1, l2, lambda3, dimer, width, alpha, n, gamma, c, d, m = values
        bond = {"A": a1 * np.exp(l1 * dimer), "B": a2 * np.exp(l2 * dimer), "n": n, "beta": gamma}
        bond |= {"lambda1": l1, "lambda2": l2}
        one = np.ones_like(c)
        angle = {"gamma": one, "c": c, "d": d, "costheta0": m, "lambda3": lambda3, "m": 3 * one}
        taper = _sites.taper(cutoff, width, alpha)
        return columns(*taper, *_sites.tersoff_bond(bond)), columns(
            *(of_ik[:, None, :] for of_ik in taper),
            *(of_ij[:, :, None] for of_ij in _sites.tersoff_angle(angle)),
        )


class RevCross(Triplet):
    """Bonds that swap partners: U = 4 epsilon [(sigma/r)^2n - (sigma/r)^n] for each pair, and
    lambda3 epsilon v_ij v_ik for two bonds of one particle, where v is 1 inside the minimum and
    -U / epsilon beyond it."""

    _formula = "RevCross"
    params = TypeParameter(
        {
            "sigma": Optional(converters.nonnegative, 2.0),
            "n": Optional(converters.nonnegative, 1.0),
            "epsilon": Optional(converters.real, 1.0),
            "lambda3": Optional(converters.real, 1.0),
        },
        pairs=True,
    )

    def __init__(self, nlist: NeighborList, default_r_cut: float | None = None) -> None:
        super().__init__(nlist, default_r_cut)
        self.params.default = {}

    def _tables(self, cutoff: Array, *values: Array) -> tuple[Array, Array | None]:
        sigma, n, epsilon, lambda3 = values
        acting = np.where(sigma * n * epsilon != 0, cutoff, 0)
        return columns(acting, sigma, n, epsilon, lambda3 * epsilon), None


class SquareDensity(Triplet):
    """U_i = B (n_i - A)^2 / 2, for the density n_i of each type around particle i.

    The weight is 15 (1 - r / r_cut)^2 / (2 pi r_cut^3).
    """

    _formula = "SquareDensity"
    params = TypeParameter({"A": Optional(converters.real, 0.0), "B": converters.real}, pairs=True)

    def _tables(self, cutoff: Array, *values: Array) -> tuple[Array, Array | None]:
        (a, b), inverse = values, _sites.ratio(1, cutoff)
        return columns(cutoff, inverse, 15 / (2 * np.pi) * inverse**3, a, b * (cutoff > 0)), None
