"""Pair potentials from formulas."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base import converters
from ..._component import Defaulted, Parameter, type_tables
from ..._formula.parser import RADIAL, parse
from ..._formula.spline import tabulate, with_core
from .._expression import FromFormula
from .._sites import MOST_ENTRIES
from ..nlist import NeighborList
from . import _tail
from ._tail import Tail
from .pair import Pair, _Array

if TYPE_CHECKING:
    from ..._system.system import System


class Expression(FromFormula, Pair):
    """A formula of ``r``, such as "A*exp(-r/rho) - C/r^6". Its other names are parameters.

    It runs as a spline, which is refined until the force is within ``tolerance``.

    Args:
        formula: The energy of a pair.
        nlist: The neighbour list.
        default_r_cut: The default of ``r_cut``.
        default_r_on: The default of ``r_on``.
        mode: As for Pair, or "quintic" for a switch that is a polynomial in r.
        r_min: Closer pairs are not resolved. It is at least a thousandth of the cutoff.
        tolerance: The relative error of the force.
        tail_correction: Add the energy and pressure of a uniform fluid beyond the cutoff.
        resolve_core: Follow the formula below ``r_min`` too, down to a millionth of the cutoff.
            Where that cannot be done to the tolerance, a notice says how far the spline reaches.
    """

    _formula = "Spline"
    mode = Parameter(converters.one_of("none", "shift", *_tail.SWITCHES))
    r_min = Parameter(converters.nonnegative)
    tolerance = Parameter(converters.positive)
    tail_correction = Parameter(converters.boolean)
    resolve_core = Defaulted(converters.boolean, False)

    def __init__(
        self,
        formula: str,
        nlist: NeighborList,
        default_r_cut: float | None = None,
        default_r_on: float = 0.0,
        mode: str = "none",
        *,
        r_min: float = 0.0,
        tolerance: float = 1e-6,
        tail_correction: bool = False,
        resolve_core: bool = False,
    ) -> None:
        self.formula = formula
        self._declare(parse(self.formula, RADIAL).parameters, pairs=True)
        Pair.__init__(self, nlist, default_r_cut, default_r_on, mode)
        self.r_min, self.tolerance, self.tail_correction = r_min, tolerance, tail_correction
        if resolve_core:
            self.resolve_core = resolve_core
        if not type_tables.fields(self.params):
            self.params.default = {}

    def _engine_mode(self) -> str:
        return "shift" if self.mode == "quintic" else self.mode  # that switch is in the spline

    def _potentials(self, types: list[str]) -> Any:
        """Yields each distinct potential as its pairs of types, a function, r_on and r_cut.

        The function gives U and dU/dr. Pairs with equal parameters come together, to share a
        spline.
        """
        graph, energy, names = parse(self.formula, RADIAL)
        results, alike = [energy, *graph.gradient(energy, ["r"])], dict[Any, list[Any]]()
        r_on, r_cut = type_tables.array(self.r_on, types), type_tables.array(self.r_cut, types)
        for pair, _, values in type_tables.each(self.params, types):
            if r_cut[pair] > 0:
                alike.setdefault((r_on[pair], r_cut[pair], *(values[n] for n in names)), []).append(
                    pair
                )
        for (on, cut, *row), pairs in alike.items():

            def potential(r: Any, row: Any = row) -> Any:
                return np.broadcast_arrays(
                    *graph.evaluate(results, dict(zip(names, row, strict=True), r=r)), r
                )[:2]

            yield tuple(np.transpose(pairs)), potential, on, cut

    def _tables(self, types: list[str]) -> tuple[_Array, _Array]:
        splines, end = [], 0
        inner = "quintic" if self.mode == "quintic" else "none"
        for (i, j), potential, r_on, r_cut in self._potentials(types):

            def switched(r: Any, plain: Any = potential, ends: Any = (r_on, r_cut)) -> Any:
                (energy, slope), (factor, falling) = plain(r), _tail.switch(inner, r, *ends)
                with np.errstate(all="ignore"):
                    return factor * energy, factor * slope + falling * energy

            try:
                if self.r_min >= r_cut:
                    raise ValueError("r_min must be below r_cut.")
                spline = tabulate(switched, self.r_min, r_cut, self.tolerance)
            except ValueError as error:
                raise ValueError(
                    f"{self.formula!r} for ({types[i[0]]!r}, {types[j[0]]!r}): {error}"
                ) from None
            splines.append((i, j, spline, switched, r_cut))
            if (end := end + len(spline.cubics)) > MOST_ENTRIES:
                raise ValueError(
                    f"The splines of {self.label or self.formula!r} are too large after "
                    f"{len(splines)} distinct potentials. Use fewer types, or raise r_min or the "
                    "tolerance."
                )
        table, samples = np.zeros((len(types), len(types), 3)), [np.empty(0)]
        spare, end, unresolved = (MOST_ENTRIES - end) // max(len(splines), 1), 0, 0.0
        for i, j, spline, potential, r_cut in splines:
            if self.resolve_core:
                room = len(spline.cubics) + spare
                spline = with_core(spline, potential, r_cut, self.tolerance, room)
                unresolved = max(unresolved, spline.resolved_from)
            table[i, j] = table[j, i] = spline.intervals * spline.cubics.any(), spline.octaves, end
            samples.append(spline.cubics)
            end += len(spline.cubics)
        if unresolved and self._attached:
            self._linked.system.device.notice(
                f"The spline of {self.label or self.formula!r} does not follow its formula for "
                f"pairs closer than {unresolved:.3g}."
            )
        return table, np.concatenate(samples)

    def _tail(self, system: System, parameters: _Array) -> Tail:
        total, weights = np.zeros(2), _tail.pair_weights(system)
        for (i, j), potential, *ends in (
            self._potentials(system.particle_types) if self.tail_correction else ()
        ):

            def energy(r: Any, potential: Any = potential) -> Any:
                return potential(r)[0]

            lost = _tail.tail(energy, system.box.dimensions, self.mode, *ends)
            total += np.array(lost) * (weights[i, j] * (1 + (i != j))).sum()
        return Tail(*total)
