"""Root mean square force errors of an Ewald sum, for charges at random places."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._base.fft import fast_length
from ...box import Box


def edges_of(box: Box) -> list[float]:
    """The lengths of the box's three edges."""
    return np.linalg.norm(box.to_matrix(), axis=0).tolist()


class Charges(NamedTuple):
    """What the estimates need: the number of charges, the sum of their squares, and the box."""

    number: int
    squares: float
    box: Box

    @property
    def typical_force(self) -> float:
        """The force between two average charges at the mean spacing."""
        return self.squares / self.number * (self.number / self.box.volume) ** (2 / 3)

    @property
    def edges(self) -> Any:
        return np.array(edges_of(self.box))

    def real_error(self, kappa: float, r_cut: float) -> float:
        """The error from the real-space cutoff (Kolafa and Perram, Mol. Simul. 9, 351)."""
        crowding = math.sqrt(self.number * r_cut * self.box.volume)
        return 2 * self.squares / crowding * math.exp(-((kappa * r_cut) ** 2))

    def mesh_error(self, kappa: float, spacing: float, order: int) -> float:
        """The error from the mesh: aliasing between pairs, waves beyond the mesh, and each charge's
        force on itself (Ballenegger, Cerdà and Holm, J. Chem. Theory Comput. 8, 936)."""
        extent, points = min(math.pi / spacing, 10 * kappa), 16
        k = (np.arange(points) + 0.5) * extent / points
        aliases = k + 2 * math.pi / spacing * np.array([-1, 1, -2, 2, -3, 3])[:, None]
        ratio = (k / aliases) ** order

        def by_axis(values: Any) -> Any:
            return np.array(np.meshgrid(values, values, values))

        k2, excess = by_axis(k**2).sum(axis=0), by_axis(ratio.sum(axis=0))
        modulus = np.prod(1 + excess, axis=0)
        coulomb = 4 * math.pi * np.exp(-k2 / (4 * kappa**2)) / k2
        leaked = k2 * by_axis((ratio**2).sum(axis=0)).sum(axis=0) * 2 + by_axis(
            ((ratio * aliases) ** 2).sum(axis=0)
        ).sum(axis=0)
        measure = 8 * (extent / points / (2 * math.pi)) ** 3
        pairs = measure * np.sum(coulomb**2 * (k2 * (modulus**-2 - 1) ** 2 + leaked / modulus**4))
        pairs += (
            8 * kappa * math.sqrt(math.pi / 2) * math.erfc(math.pi / spacing / kappa / math.sqrt(2))
        )
        ripple = measure * np.sum(coulomb / modulus**2 * by_axis(ratio[:2].sum(axis=0))[0])
        own = 1.5 * (2 * math.pi / spacing * ripple) ** 2
        return self.squares / self.number * math.sqrt(pairs * self.number / self.box.volume + own)

    def best_kappa(self, r_cut: float, spacing: float, order: int) -> float:
        """The splitting at which the errors of real space and of the mesh are equal."""

        def real_dominates(kappa: float) -> bool:
            return self.real_error(kappa, r_cut) > self.mesh_error(kappa, spacing, order)

        return _last_true(real_dominates, 0.5 / r_cut, 4.4 / r_cut)

    def kappa_for(self, error: float, r_cut: float) -> float:
        """The splitting that gives this real-space error, but at least 2 / r_cut."""
        return math.sqrt(max(math.log(self.real_error(0, r_cut) / error), 4)) / r_cut

    def mesh_for(self, error: float, kappa: float, order: int) -> tuple[int, ...]:
        spacing = _last_true(
            lambda h: self.mesh_error(kappa, h, order) < error, 0.01 / kappa, 1 / kappa
        )
        return tuple(smooth_size(max(edge / spacing, order)) for edge in self.edges)


def smooth_size(least: float) -> int:
    """The first even size from `least` on with no prime factor above 7, for which FFTs are fast."""
    return 2 * fast_length(math.ceil(least / 2))


def _last_true(test: Callable[[float], bool], low: float, high: float) -> float:
    """Bisects on a logarithmic scale for the largest value that passes the test."""
    for _ in range(11):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if test(middle) else (low, middle)
    return low
