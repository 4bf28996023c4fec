"""Pair forces that depend on the particles' orientations, and exert torques."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base import converters
from ..._component import Parameter, type_tables
from ..._component.type_parameter import Nested, TypeParameter
from ...logging import log
from ..nlist import NeighborList
from .pair import Pair, _Array, _params

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System


class AnisotropicPair(Pair):
    """The base of such forces. Arguments are as for Pair, and ``mode`` is "none" or "shift"."""

    mode = Parameter(converters.one_of("none", "shift"))

    _carries_heat, _kernel = False, ""

    _native: api.OrientedForce  # type: ignore[assignment]

    def __init__(
        self, nlist: NeighborList, default_r_cut: float | None = None, mode: str = "none"
    ) -> None:
        super().__init__(nlist, default_r_cut, 0.0, mode)

    def compute_energy(self, tags1: Any, tags2: Any) -> float:
        """Not offered for these forces."""
        raise NotImplementedError("compute_energy is for isotropic pair forces.")

    def _vectors(self, types: list[str]) -> _Array:
        """For each type, rows of a vector in the particle's own frame and a weight."""
        raise NotImplementedError

    def _open(self, system: System) -> None:
        self._native = system.module.OrientedForce(self._formula, self.nlist._native)

    def _configure(self, system: System) -> None:
        types, self._cutoffs = system.particle_types, np.zeros((0, 0))
        if len(types) > 500:  # the engine indexes tables with floats
            raise ValueError(f"{type(self).__name__} takes at most 500 types.")
        if types:
            pairs, self._cutoffs = self._tables(types)[0], type_tables.array(self.r_cut, types)
            self._native.set_elements(np.arange(len(types)), len(types), self._cutoffs.max())
            with type_tables.naming_singular(self.params, types):
                self._native.configure(
                    pairs, self._cutoffs, self._vectors(types), shifted=self.mode == "shift"
                )


class GayBerne(AnisotropicPair):
    """Ellipsoids with the semi-axis ``lpar`` along their own z, and ``lperp`` across it.

    U = 4 epsilon (zeta^-12 - zeta^-6), with zeta = (r - sigma + sigma_min) / sigma_min. Here sigma
    is the distance of contact, and sigma_min twice the shorter semi-axis. It is cut off where
    zeta is ``r_cut`` over twice the longer semi-axis.
    """

    _formula = "GayBerne"
    params = _params("epsilon", lperp=converters.nonnegative, lpar=converters.nonnegative)

    @log(category="object", requires_run=True)
    def type_shapes(self) -> list[dict[str, Any]]:
        """For viewers, in the form of GSD's shape specification."""
        own = [self.params[name, name] for name in self._current_system().particle_types]
        return [
            {"type": "Ellipsoid", "a": p["lperp"], "b": p["lperp"], "c": p["lpar"]} for p in own
        ]

    def _vectors(self, types: list[str]) -> _Array:
        return np.tile([0.0, 0, 1, 0], (len(types), 1, 1))


class Dipole(AnisotropicPair):
    """The energy of point charges and dipoles, times ``A`` exp(-``kappa`` r).

    ``mu`` has each type's moment, in the particle's own frame.
    """

    _formula = "Dipole"
    params = _params("A", "kappa")
    mu = TypeParameter(converters.vector)
    mode = Parameter(converters.one_of("none"))

    def __init__(self, nlist: NeighborList, default_r_cut: float | None = None) -> None:
        super().__init__(nlist, default_r_cut)
        self.mu = {}

    def _vectors(self, types: list[str]) -> _Array:
        return np.pad(type_tables.array(self.mu, types), [(0, 0), (0, 1)])[:, None]


def _directors(values: Any) -> list[tuple[float, ...]]:
    vectors = converters.several(converters.vector)(values)
    if not all(map(any, vectors)):
        raise ValueError("a director cannot be zero.")
    return [tuple(x / math.hypot(*vector) for x in vector) for vector in vectors]


def _patchy(*names: str) -> TypeParameter:
    envelope: Mapping[str, Any] = {
        "alpha": converters.between(0, math.pi),
        "omega": converters.nonnegative,
    }
    isotropic = dict.fromkeys(names, converters.real)
    return TypeParameter(
        {"envelope_params": Nested(envelope), "pair_params": Nested(isotropic)}, pairs=True
    )


class Patchy(AnisotropicPair):
    """An isotropic potential, times f(theta_i) f(theta_j) summed over all pairs of patches.

    ``directors`` lists each type's patches in the particle's own frame, and theta is the angle
    between a patch and the other particle. f is 1 / (1 + exp(-omega (cos theta - cos alpha))),
    rescaled to run from 0 to 1. ``params`` has ``envelope_params``, which are ``alpha`` and
    ``omega``, and ``pair_params``, which are those of the potential in ``md.pair``.
    """

    directors = TypeParameter(_directors)

    #: Whether the engine runs the potential's expanded form, so that a delta of 0 must be added.
    _unexpanded = False

    def __init__(
        self, nlist: NeighborList, default_r_cut: float | None = None, mode: str = "none"
    ) -> None:
        super().__init__(nlist, default_r_cut, mode)
        self.directors = {}

    def _tables(self, types: list[str]) -> tuple[_Array, _Array]:
        table, samples = super()._tables(types)
        return np.pad(table, [(0, 0), (0, 0), (0, int(self._unexpanded))]), samples

    def _vectors(self, types: list[str]) -> _Array:
        patches = [directors for _, _, directors in type_tables.each(self.directors, types)]
        table = np.zeros((len(types), max(1, *map(len, patches)), 4))
        for row, directors in zip(table, patches, strict=True):
            row[: len(directors)] = np.reshape([(*d, 1) for d in directors], (-1, 4))
        return table


class PatchyLJ(Patchy):
    """Patches on ``md.pair.LJ``."""

    _formula, _unexpanded, params = "ExpandedLJ", True, _patchy("epsilon", "sigma")


class PatchyExpandedLJ(Patchy):
    """Patches on ``md.pair.ExpandedLJ``."""

    _formula, params = "ExpandedLJ", _patchy("epsilon", "sigma", "delta")


class PatchyGaussian(Patchy):
    """Patches on ``md.pair.Gaussian``."""

    _formula, _unexpanded, params = "ExpandedGaussian", True, _patchy("epsilon", "sigma")


class PatchyExpandedGaussian(Patchy):
    """Patches on ``md.pair.ExpandedGaussian``."""

    _formula, params = "ExpandedGaussian", _patchy("epsilon", "sigma", "delta")


class PatchyMie(Patchy):
    """Patches on ``md.pair.Mie``."""

    _formula, _unexpanded, params = "Mie", True, _patchy("epsilon", "sigma", "n", "m")


class PatchyExpandedMie(Patchy):
    """Patches on ``md.pair.ExpandedMie``."""

    _formula, params = "Mie", _patchy("epsilon", "sigma", "n", "m", "delta")


class PatchyYukawa(Patchy):
    """Patches on ``md.pair.Yukawa``."""

    _formula, params = "Yukawa", _patchy("epsilon", "kappa")
