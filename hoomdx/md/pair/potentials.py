"""Pair potentials given by a formula."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from ..._base import converters
from ..._component import Parameter, type_tables
from ..._component.type_parameter import Optional, TypeParameter
from .._bonded import SPICA_POWERS
from ..nlist import NeighborList
from ._tail import Tail
from .pair import Pair, _Array, _params, _Unswitched

if TYPE_CHECKING:
    from ..._system.system import System


class LJ(Pair):
    """Lennard-Jones: U = 4 epsilon [(sigma/r)^12 - (sigma/r)^6].

    Args:
        tail_correction: Add the energy and pressure of a uniform fluid beyond the cutoff.
            Needs ``mode="none"``.
    """

    _formula = "LJ"
    params = TypeParameter({"epsilon": converters.real, "sigma": converters.real}, pairs=True)
    tail_correction = Parameter(converters.boolean)

    def __init__(
        self,
        nlist: NeighborList,
        default_r_cut: float | None = None,
        default_r_on: float = 0.0,
        mode: str = "none",
        tail_correction: bool = False,
    ) -> None:
        super().__init__(nlist, default_r_cut, default_r_on, mode)
        self.tail_correction = tail_correction

    def _tail(self, system: System, parameters: _Array) -> Tail:
        if not self.tail_correction:
            return Tail()
        if self.mode != "none":
            raise ValueError(f"LJ.tail_correction needs mode='none', not {self.mode!r}.")
        d, counts = system.box.dimensions, system.outline.type_counts.astype(float)
        acting = self._cutoffs > 0
        (epsilon, sigma), cutoff = parameters[acting].T, self._cutoffs[acting]
        # Half of N_i N_j times the integral of each power over the space beyond the cutoff.
        surface = 4 * math.pi if d == 3 else 2 * math.pi
        weight = 2 * epsilon * surface * np.outer(counts, counts)[acting] * cutoff**d
        repulsion, attraction = (np.sum(weight * (sigma / cutoff) ** n) / (n - d) for n in (12, 6))
        return Tail(
            energy=float(repulsion - attraction), virial=float(12 * repulsion - 6 * attraction) / d
        )


class ExpandedLJ(Pair):
    """Lennard-Jones of r - delta. ``r_cut`` applies to r."""

    _formula = "ExpandedLJ"
    params = _params("epsilon", "sigma", "delta")


class ForceShiftedLJ(Pair):
    """Lennard-Jones, less (r - r_cut) times its slope at the cutoff."""

    _formula = "ForceShiftedLJ"
    params = _params("epsilon", "sigma")

    def __init__(self, nlist: NeighborList, default_r_cut: float | None = None) -> None:
        super().__init__(nlist, default_r_cut)


class LJ1208(Pair):
    """U = 4 epsilon [(sigma/r)^12 - (sigma/r)^8]."""

    _formula = "LJ1208"
    params = _params("epsilon", "sigma")


class LJ0804(Pair):
    """U = 4 epsilon [(sigma/r)^8 - (sigma/r)^4]."""

    _formula = "LJ0804"
    params = _params("epsilon", "sigma")


class Mie(Pair):
    """U = n/(n-m) (n/m)^(m/(n-m)) epsilon [(sigma/r)^n - (sigma/r)^m]."""

    _formula = "Mie"
    params = _params("epsilon", "sigma", "n", "m")


class ExpandedMie(Pair):
    """Mie's potential of r - delta. ``r_cut`` applies to r."""

    _formula = "Mie"
    params = _params("epsilon", "sigma", "n", "m", "delta")


class TWF(Pair):
    """U = 4 epsilon / alpha^2 (x^6 - alpha x^3), with x = sigma^2 / (r^2 - sigma^2)."""

    _formula = "TWF"
    params = _params("epsilon", "sigma", "alpha")


class WangFrenkel(Pair):
    """U ~ [(sigma/r)^(2 mu) - 1] [(R/r)^(2 mu) - 1]^(2 nu), with a well of depth epsilon."""

    _formula = "WangFrenkel"
    params = _params("epsilon", "sigma", "R", mu=converters.integer(), nu=converters.integer())


class Gaussian(Pair):
    """U = epsilon exp(-r^2 / 2 sigma^2)."""

    _formula = "Gaussian"
    params = _params("epsilon", "sigma")


class ExpandedGaussian(Pair):
    """U = epsilon exp(-(r - delta)^2 / 2 sigma^2)."""

    _formula = "ExpandedGaussian"
    params = _params("epsilon", "sigma", "delta")


class LJGauss(Pair):
    """U = r^-12 - 2 r^-6 - epsilon exp(-(r - r0)^2 / 2 sigma^2)."""

    _formula = "LJGauss"
    params = _params("epsilon", "sigma", "r0")


class Morse(Pair):
    """U = D0 (x^2 - 2x), with x = exp(-alpha (r - r0))."""

    _formula = "Morse"
    params = _params("D0", "alpha", "r0")


class Buckingham(Pair):
    """U = A exp(-r / rho) - C / r^6."""

    _formula = "Buckingham"
    params = _params("A", "C", "rho")


class DLVO(Pair):
    """Spheres of radii a1 and a2: Hamaker's attraction of constant A, plus
    Z a1 a2 / (a1 + a2) exp(-kappa (r - a1 - a2))."""

    _formula = "DLVO"
    params = _params("A", "Z", "kappa", "a1", "a2")


class OPP(Pair):
    """U = C1 r^-eta1 + C2 r^-eta2 cos(k r - phi)."""

    _formula = "OPP"
    params = _params("C1", "C2", "eta1", "eta2", "k", "phi")


class Zetterling(Pair):
    """U = A exp(alpha r) cos(2 kf r) / r^3 + B (sigma/r)^n."""

    _formula = "Zetterling"
    params = _params("A", "B", "alpha", "kf", "sigma", "n")


class Fourier(Pair):
    """U = r^-12 + r^-2 sum of a_n cos(n pi r / r_cut) + b_n sin(n pi r / r_cut), n = 1 to 4.

    ``a`` and ``b`` hold n = 2, 3 and 4. The first terms make the series end smoothly.
    """

    _formula = "Fourier"
    params = _params(a=converters.vector, b=converters.vector)


class Yukawa(Pair):
    """U = epsilon exp(-kappa r) / r."""

    _formula = "Yukawa"
    params = _params("epsilon", "kappa")


class Moliere(Pair):
    """U = qi qj / r times Molière's screening function of r / aF."""

    _formula = "Moliere"
    params = _params("qi", "qj", "aF")


class ZBL(Pair):
    """U = qi qj / r times Ziegler, Biersack and Littmark's screening function of r / aF."""

    _formula = "ZBL"
    params = _params("qi", "qj", "aF")

    def __init__(
        self, nlist: NeighborList, default_r_cut: float | None = None, default_r_on: float = 0.0
    ) -> None:
        super().__init__(nlist, default_r_cut, default_r_on)


class Ewald(_Unswitched):
    """U = q_i q_j [erfc(kappa r + s) exp(alpha r) + erfc(kappa r - s) exp(-alpha r)] / 2r,
    with s = alpha / 2 kappa."""

    _formula = "Ewald"
    params = _params("kappa", alpha=Optional(converters.real, 0.0))

    def _split(self, system: System, r_cut: float, kappa: float, alpha: float) -> None:
        """Takes the cutoff and the splitting from the mesh that computes the long-ranged part."""
        type_tables.impose(self.params, {"kappa": kappa, "alpha": alpha})
        type_tables.impose(self.r_cut, r_cut)
        self._reconfigure(system)


class ReactionField(Pair):
    """U = epsilon [1/r + (eps_rf - 1) r^2 / ((2 eps_rf + 1) r_cut^3)], times q_i q_j if
    ``use_charge``. An eps_rf of 0 stands for infinity."""

    _formula = "ReactionField"
    params = _params("epsilon", "eps_rf", use_charge=Optional(converters.boolean, False))


class Table(_Unswitched):
    """Energies ``U`` and forces ``F`` at evenly spaced distances from ``r_min`` up to, but not
    including, ``r_cut``. Each is interpolated linearly, reaches 0 at the cutoff, and is 0 below
    ``r_min``."""

    _formula = "Table"
    params = _params(r_min=converters.nonnegative, U=converters.samples, F=converters.samples)

    def _tables(self, types: list[str]) -> tuple[_Array, _Array]:
        parameters, samples, used = np.zeros((len(types), len(types), 3)), [np.zeros(4)], 4
        cutoffs = type_tables.array(self.r_cut, types)
        for (i, j), key, entry in type_tables.each(self.params, types):
            if cutoffs[i, j] == 0:
                continue
            if len(entry["U"]) != len(entry["F"]) or not len(entry["U"]):
                raise ValueError(
                    f"{type_tables.label(self.params, key)} needs equally many values of U and F."
                )
            if entry["r_min"] >= cutoffs[i, j]:
                raise ValueError(
                    f"{type_tables.label(self.params, key)} has an r_min beyond its r_cut."
                )
            parameters[i, j] = parameters[j, i] = len(entry["U"]), entry["r_min"], used
            samples.append(np.append(np.column_stack([entry["U"], entry["F"]]), (0, 0)))
            used += len(samples[-1])
        if used > 1 << 24:  # the engine indexes them with floats, which are exact up to here
            raise ValueError(f"The tables have {used // 2} points in all; the limit is {1 << 23}.")
        return parameters, np.concatenate(samples)


class SPICA(Pair):
    """The CG-CMM forms: Mie's potential with the powers that ``form`` names, one of "lj9_6",
    "lj12_4", "lj12_5" and "lj12_6". Its depth is epsilon, and it crosses zero at sigma."""

    _formula = "Mie"
    params = _params("epsilon", "sigma", form=converters.one_of(*SPICA_POWERS))

    def _tables(self, types: list[str]) -> tuple[_Array, _Array]:
        table = np.zeros((len(types), len(types), 4))
        for (i, j), _, p in type_tables.each(self.params, types):
            table[i, j] = table[j, i] = p["epsilon"], p["sigma"], *SPICA_POWERS[p["form"]]
        return table, np.empty(0)
