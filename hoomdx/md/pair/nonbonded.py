"""A short-ranged potential and Coulomb's, in one pass over the pairs."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..._base import converters
from ..._component import Component, Parameter, type_tables
from ..._component.type_parameter import TypeParameter, TypeTable
from .._listed import Couplable, Listed
from ..nlist import NeighborList
from . import _screening, _tail
from .pair import _Array, _params

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System


def override(table: _Array, params: TypeTable, types: list[str]) -> _Array:
    """Overwrites a table of mixed parameters with the pairs of types that ``params`` sets."""
    index = {name: k for k, name in enumerate(types)}
    for key in type_tables.entries(params):
        if not set(key) <= index.keys():
            raise ValueError(
                f"{type_tables.label(params, key)} is set, but the state lacks a type."
            )
        values = type_tables.value_of(params, key)
        i, j = (index[name] for name in key)
        table[i, j] = table[j, i] = [values[field] for field in type_tables.fields(params)]
    return table


class _WithCoulomb(Listed):
    """The base of the forces that compute a short-ranged potential and Coulomb's together."""

    r_cut = Parameter(converters.optional(converters.positive))
    r_on = Parameter(converters.nonnegative)
    mode = Parameter(converters.one_of("none", "shift", *_tail.SWITCHES))
    tail_correction = Parameter(converters.boolean)
    eps_rf = Parameter(converters.optional(converters.between(1, math.inf)))
    kappa = Parameter(converters.nonnegative)

    _formula: ClassVar[str] = "LJCoulomb"
    #: The columns of the table that are all zero if a pair has only Coulomb's term.
    _strengths: ClassVar[list[int]] = [0]
    _kernel = "pair"

    _native: api.PairForce

    def __init__(
        self,
        nlist: NeighborList,
        r_cut: float | None,
        r_on: float = 0.0,
        mode: str = "none",
        *,
        tail_correction: bool = False,
        eps_rf: float | None = None,
    ) -> None:
        self.nlist, self.r_cut, self.r_on, self.mode = nlist, r_cut, r_on, mode
        self.tail_correction, self.eps_rf, self.kappa = tail_correction, eps_rf, 0

    def _table(self, types: list[str]) -> _Array:
        """The short-ranged potential's parameters by pair of types."""
        raise NotImplementedError

    def _energy(self, r: Any, *columns: Any) -> Any:
        """The short-ranged energy from the table's columns, for the tail correction."""
        raise NotImplementedError

    def _softened(self, system: System, table: _Array) -> _Array:
        return table

    def _charge_factors(self) -> _Array:
        """The factor on each type's charges, or an empty array if no Coupling scales them."""
        return np.empty(0)

    def _split(self, system: System, r_cut: float, kappa: float, alpha: float) -> None:
        """Takes the cutoff and the splitting from the mesh that computes the long-ranged part."""
        if self.eps_rf is not None or alpha != 0:
            raise ValueError(f"{type(self).__name__} with a mesh can have no eps_rf or screening.")
        vars(self).update(r_cut=r_cut, kappa=kappa)
        self._reconfigure(system)

    def _open(self, system: System) -> None:
        self._native = system.module.PairForce(self._formula, self.nlist._native)

    def _configure(self, system: System) -> None:
        types = system.particle_types
        self._cutoffs = np.full((len(types),) * 2, self.r_cut or 0.0)
        if self.r_cut is None and not any(
            self is getattr(part, "pair_force", None) for part in self._relatives()
        ):
            raise ValueError(f"{type(self).__name__} needs r_cut, unless a mesh chooses it.")
        if types and self.r_cut:
            table, tail = self._table(types), _tail.Tail()
            self._only_charged = np.count_nonzero(table[..., self._strengths], axis=(1, 2)) == 0
            table = self._softened(system, table)
            mode = system.module.PairMode.none
            if self.tail_correction:
                weights, columns = (
                    _tail.pair_weights(system).ravel(),
                    table.reshape(-1, table.shape[2]).T,
                )

                def energy(r: Any) -> Any:
                    # In parts, since thousands of types make millions of columns.
                    parts = np.array_split(r, min(len(r), 1 + len(r) * len(weights) // 2**20))
                    return np.hstack([self._energy(x[:, None], *columns) @ weights for x in parts])

                tail = _tail.tail(energy, system.box.dimensions, self.mode, self.r_on, self.r_cut)
            shared = self._shared(self.r_cut, system.device.precision)
            self._native.configure(
                table,
                r_cut=self._cutoffs,
                r_on=self._cutoffs,
                mode=mode,
                tail_energy=tail.energy,
                tail_virial=tail.virial,
                samples=shared,
            )

    def _relatives(self) -> list[Any]:
        return self._linked.components(Component) if self._attached else []

    def _field_and_offset(self, r_cut: float) -> tuple[float, float]:
        """The k and c of a reaction field, whose energy is q_i q_j (1 / r + k r^2 - c)."""
        if self.eps_rf is None:
            return 0, 0
        field = (self.eps_rf - 1) / (2 * self.eps_rf + 1) / r_cut**3
        return field, 1 / r_cut + field * r_cut**2

    def _shared(self, r_cut: float, precision: str) -> _Array:
        """The constants that all pairs share, in the order of the engine's WithCoulomb."""
        field, offset = self._field_and_offset(r_cut)
        power, shape = _tail.SWITCHES.get(self.mode, (1, (0, 0, 0, 0)))
        switched = self.mode in _tail.SWITCHES and self.r_on < r_cut
        window = 1 / (r_cut**power - self.r_on**power) if switched else 0
        shift_at = r_cut if self.mode != "none" and not switched else 0
        if self.kappa * r_cut > 4.5 and precision != "double":
            raise ValueError(
                f"kappa r_cut is {self.kappa * r_cut:.3g}. Above 4.5, use double precision."
            )
        fits = _screening.fits(self.kappa, r_cut, field, offset)
        shared = self.kappa, field, offset, 1 / r_cut**2, r_cut**power, window, power == 1, shift_at
        return np.concatenate([shared, shape, np.arange(2, 6) * shape * window * power, fits])


class _SoftCored(_WithCoulomb, Couplable):
    """A force with a Lennard-Jones table, which a Coupling can turn into a soft-core one."""

    _transient = (*_WithCoulomb._transient, "_is_soft")
    _is_soft = False

    def _softened(self, system: System, table: _Array) -> _Array:
        if (coupling := self._coupled()) is None:
            return table
        if not self._is_soft:
            self._native, self._is_soft = (
                system.module.PairForce("SoftCoreCoulomb", self.nlist._native),
                True,
            )
        s, q = coupling._steric_factors(), coupling._charge_factors()
        return np.dstack([s * table[..., 0], table[..., 1], 0.5 * (1 - s), np.outer(q, q)])

    def _charge_factors(self) -> _Array:
        return np.empty(0) if self._coupled() is None else self._coupled()._charge_factors()

    def _energy(self, r: Any, *columns: Any) -> Any:
        epsilon, sigma, core, *_ = *columns, 0
        y = sigma**6 / (core * sigma**6 + r**6)
        return 4 * epsilon * y * (y - 1)


class Coulomb(_SoftCored):
    """U = q_i q_j erfc(kappa r) / r within ``r_cut``: plain, unless a mesh sets ``kappa``.

    Args:
        nlist: The neighbour list.
        r_cut: The cutoff. A mesh can choose it if it is None.
        mode: "none", or "shift" to make the energy zero at the cutoff.
    """

    mode = Parameter(converters.one_of("none", "shift"))

    def __init__(self, nlist: NeighborList, r_cut: float | None, mode: str = "none") -> None:
        super().__init__(nlist, r_cut, mode=mode)

    def _table(self, types: list[str]) -> _Array:
        return np.zeros((len(types), len(types), 2))

    def _field_and_offset(self, r_cut: float) -> tuple[float, float]:
        if self.mode == "shift" and self.eps_rf is None:
            return 0, math.erfc(self.kappa * r_cut) / r_cut
        return super()._field_and_offset(r_cut)


class LJCoulomb(_SoftCored):
    """Lennard-Jones plus Coulomb, with one cutoff.

    ``atoms`` has ``epsilon`` and ``sigma`` by type, which ``mixing`` combines, by default as
    "lorentz-berthelot", or else as "geometric". ``params`` overrides that for pairs of types.

    Args:
        nlist: The neighbour list.
        r_cut: The cutoff.
        r_on: Where a switch begins.
        mode: For Lennard-Jones: "none", "shift", CHARMM's "xplor", or OpenMM's "quintic".
        tail_correction: Add the dispersion of a uniform fluid beyond the cutoff.
        eps_rf: The dielectric constant of a reaction field, or None.
    """

    atoms = TypeParameter({"epsilon": converters.nonnegative, "sigma": converters.nonnegative})
    params = _params(epsilon=converters.real, sigma=converters.nonnegative)
    mixing = Parameter(converters.one_of("lorentz-berthelot", "geometric"))

    def __init__(self, *arguments: Any, mixing: str = "lorentz-berthelot", **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.atoms, self.params, self.mixing = {}, {}, mixing

    def _table(self, types: list[str]) -> _Array:
        if not type_tables.entries(self.atoms) and self.atoms.default is None:
            return type_tables.array(self.params, types)
        own = type_tables.array(self.atoms, types)
        table = np.sqrt(own[:, None] * own)
        if self.mixing == "lorentz-berthelot":
            table[..., 1] = (own[:, None, 1] + own[:, 1]) / 2
        return override(table, self.params, types)


class BuckinghamCoulomb(_WithCoulomb):
    """A exp(-r / rho) - C / r^6 by pair of types, plus Coulomb. Arguments are as for LJCoulomb."""

    _formula, _strengths = "BuckinghamCoulomb", [0, 2]
    params = _params("A", "rho", "C", rho=converters.positive)

    def _table(self, types: list[str]) -> _Array:
        return type_tables.array(self.params, types)

    def _energy(self, r: Any, *columns: Any) -> Any:
        a, rho, c = columns
        return a * np.exp(-r / rho) - c / r**6
