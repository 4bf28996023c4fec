"""OpenMM's CustomNonbondedForce."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ... import md
from ..._formula.parser import RADIAL, parse
from .formulas import Formula
from .model import Model, global_parameters, refuse, table
from .nonbonded import exclude, reach_of

#: Every pair of types has parameters of its own, and perhaps a spline.
_MOST_TYPES = 1024


class _Potential:
    """The formula, in which each look-up in a table has become a parameter of the pair."""

    def __init__(self, force: Any, own: dict[str, Any]) -> None:
        self._force, self._own, self._tables = force, own, _tables(force)
        self._shared, text = global_parameters(force), force.getEnergyFunction()
        self._declared = {*self._shared, *(name + end for name in own for end in "12")}
        self._names = Formula(text, RADIAL, self._declared).parameters
        self._look_ups: dict[str, tuple[str, list[str]]] = {}
        self.text = Formula(text, RADIAL, self._declared, self._stand_in).text
        self._parsed = parse(self.text, RADIAL)
        self.parameters = self._parsed.parameters
        if unknown := {*self._names.values()} - self._declared:
            refuse(force, f"the undefined name {min(unknown)!r}")

    def _stand_in(self, function: str, indices: list[str]) -> str | None:
        """The name of the new parameter that replaces a look-up, or None for any other call."""
        if function not in self._tables:
            return None
        if len(indices) != self._tables[function].ndim or not self._names.keys() >= {*indices}:
            refuse(self._force, f"the table {function!r} indexed by more than parameters")
        stem = function if function.isascii() and function.isidentifier() else "table"
        name, look_up = "_".join([stem, "of", *indices]), (function, indices)
        while (
            name in self._force.getEnergyFunction() or self._look_ups.get(name, look_up) != look_up
        ):
            name += "_"
        self._look_ups[name] = look_up
        return name

    def values(self, first: Any, second: Any) -> dict[str, Any]:
        """The formula's parameters for each pair of particles (first[k], second[k])."""
        theirs: dict[str, Any] = dict(self._shared)
        for name, column in self._own.items():
            theirs |= {f"{name}1": column[first], f"{name}2": column[second]}
        values = {ours: theirs[name] for ours, name in self._names.items()}
        for name, (function, indices) in self._look_ups.items():
            entries = self._tables[function]
            # OpenMM rounds halves up, and takes the nearest entry for an index beyond the table.
            nearest = (
                np.clip(np.floor(values[index] + 0.5), 0, size - 1).astype(int)
                for index, size in zip(indices, entries.shape, strict=True)
            )
            values[name] = entries[tuple(nearest)]
        return {name: np.broadcast_to(values[name], len(first)) for name in self.parameters}

    def energy(self, r: float, values: dict[str, Any]) -> Any:
        return self._parsed.graph.evaluate([self._parsed.energy], values | {"r": np.float64(r)})[0]


def _tables(force: Any) -> dict[str, Any]:
    tables = {}
    for k in range(force.getNumTabulatedFunctions()):
        function, name = force.getTabulatedFunction(k), force.getTabulatedFunctionName(k)
        if not type(function).__name__.startswith("Discrete"):
            refuse(force, f"the continuous table {name!r}")
        given = function.getFunctionParameters()
        tables[name] = (
            np.array(given)
            if "1D" in type(function).__name__
            else np.reshape(given[-1], given[:-1], order="F")
        )
    return tables


def _read(model: Model, force: Any) -> None:
    if force.getNumInteractionGroups() or force.getNumComputedValues():
        refuse(force, "interaction groups or computed values")
    model.require_all_particles(force, force.getNumParticles())
    pairs = model.members(force, table(force, "getExclusionParticles", force.getNumExclusions(), 2))
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    if exclude(model, force, pairs):
        model.add_groups("pairs", ((members, None) for members in pairs.tolist()))
    names = list(map(force.getPerParticleParameterName, range(force.getNumPerParticleParameters())))
    own = table(force, "getParticleParameters", model.count, len(names)).T
    model.traits += list(own)
    potential, reach = _Potential(force, dict(zip(names, own, strict=True))), reach_of(model, force)

    def assign(types: list[str], examples: Any) -> None:
        if len(types) > _MOST_TYPES:
            refuse(
                force, f"{len(types)} distinct sets of particles' parameters, over {_MOST_TYPES}"
            )
        ends = np.triu_indices(len(types))
        first, second = (examples[end] for end in ends)
        values, swapped = potential.values(first, second), potential.values(second, first)
        for r in np.geomspace(reach["r_cut"], 0.05, 8):
            one, other = (potential.energy(r, v) for v in (values, swapped))
            if not np.allclose(one, other, rtol=1e-6, atol=1e-9, equal_nan=True):
                refuse(force, "an energy that depends on which particle is the first")
        target = _vacant_lennard_jones(model, reach)
        columns = None if target is None else _as_lennard_jones(potential, values, reach["r_cut"])
        if target is None or columns is None:
            limits = reach["r_cut"], reach["r_on"], reach["mode"]
            target = md.pair.Expression(
                potential.text, model.nlist, *limits, r_min=0.03, resolve_core=True
            )
            target.label, columns = force.getName(), values
            model.forces.append(target)
        target.tail_correction = model.periodic and force.getUseLongRangeCorrection()
        columns = {name: np.broadcast_to(column, len(first)) for name, column in columns.items()}
        for k, (i, j) in enumerate(zip(*ends, strict=True)):
            target.params[types[i], types[j]] = {
                name: column[k] for name, column in columns.items()
            }

    model.once_typed.append(assign)


def _vacant_lennard_jones(model: Model, reach: dict[str, Any]) -> Any:
    """The model's LJCoulomb, if it has this cutoff and no Lennard-Jones terms yet.

    Filling that in saves a second pass over the pairs.
    """
    for force in model.forces:
        if isinstance(force, md.pair.LJCoulomb) and force.r_cut == reach["r_cut"]:
            if len(force.params) or any(atom["epsilon"] for atom in force.atoms.values()):
                return None
            force.r_on, force.mode = reach["r_on"], reach["mode"]
            return force
    return None


def _as_lennard_jones(
    potential: _Potential, values: dict[str, Any], r_cut: float
) -> dict[str, Any] | None:
    """Epsilon and sigma by pair, if the formula is A / r^12 - B / r^6, as tables of NBFIX are."""
    outer, inner = (potential.energy(r, values) * r**6 for r in (r_cut, 0.1 * min(r_cut, 1)))
    with np.errstate(all="ignore"):
        a = np.atleast_1d((inner - outer) / ((0.1 * min(r_cut, 1)) ** -6 - r_cut**-6))
        b = a * r_cut**-6 - outer
        if not (((a > 0) & (b > 1e-9 * a)) | ((a == 0) & (b == 0))).all():
            return None
        for r in np.geomspace(r_cut, 1e-4, 500):  # a soft or capped core shows only far inside
            misfit = np.abs(a * r**-6 - b - potential.energy(r, values) * r**6)
            if not (misfit <= 1e-9 * (a * r**-6 + b)).all():
                return None
    ratio = np.divide(a, b, out=np.ones_like(a), where=a > 0)
    return {"epsilon": b / ratio / 4, "sigma": ratio ** (1 / 6)}


READERS: dict[str, Callable[[Model, Any], None]] = {"CustomNonbondedForce": _read}
