"""OpenMM's NonbondedForce and CustomNonbondedForce."""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import md, units
from ..._formula.parser import parse
from .model import Model, global_parameters, plain, refuse, rows


def _range(model: Model, force: Any) -> dict[str, Any]:
    method = force.getNonbondedMethod()
    if model.periodic != (method not in (force.NoCutoff, force.CutoffNonPeriodic)):
        refuse(force, "no periodic boundaries, in a periodic system")
    switched = method != force.NoCutoff and force.getUseSwitchingFunction()
    return {
        "r_cut": model.far if method == force.NoCutoff else plain(force.getCutoffDistance()),
        "r_on": plain(force.getSwitchingDistance()) if switched else 0.0,
        "mode": "quintic" if switched else "none",
    }


def _with_offsets(force: Any, what: str) -> Any:
    table = np.array(rows(force, f"get{what}Parameters", getattr(force, f"getNum{what}s")()), float)
    count, values = getattr(force, f"getNum{what}ParameterOffsets")(), global_parameters(force)
    for name, index, *scales in rows(force, f"get{what}ParameterOffset", count):
        table[index, -3:] += values[name] * np.array(scales)
    return table


def _exclude(model: Model, force: Any, pairs: Any) -> bool:
    """Says whether this force is the first to."""
    first, excluded = model.excluded is None, set(map(frozenset, pairs))
    if not first and excluded != model.excluded:
        refuse(force, "other exclusions than the rest of the system has")
    model.excluded = excluded
    return first


def _nonbonded(model: Model, force: Any) -> None:
    method, unit = force.getNonbondedMethod(), units.nm_kj_mol
    if method == force.LJPME or not force.getIncludeDirectSpace() or model.excluded is not None:
        refuse(
            force, "LJPME" if method == force.LJPME else "no direct space, or a second of its kind"
        )
    charge, sigma, epsilon = _with_offsets(force, "Particle").T
    model.charges, sigma = charge * unit.e, np.where(epsilon == 0, 0, sigma)
    cut = method in (force.CutoffPeriodic, force.CutoffNonPeriodic)
    pair = md.pair.LJCoulomb(
        model.nlist,
        **_range(model, force),
        tail_correction=model.periodic and force.getUseDispersionCorrection(),
        eps_rf=force.getReactionFieldDielectric() if cut else None,
    )
    model.traits += [sigma, epsilon]
    model.forces.append(pair)

    def assign(names: list[str], examples: Any) -> None:
        for name, k in zip(names, examples, strict=True):
            pair.atoms[name] = {"epsilon": epsilon[k], "sigma": sigma[k]}

    model.once_typed.append(assign)
    if method in (force.Ewald, force.PME):
        model.forces.append(_mesh(model, force, pair))
    exceptions = _with_offsets(force, "Exception").reshape(-1, 5).tolist()
    terms = [
        ((int(i), int(j)), (e, s * (e != 0), qq * unit.coulomb)) for i, j, qq, s, e in exceptions
    ]
    _exclude(model, force, (members for members, _ in terms))
    model.add_force(md.special_pair.LJCoulomb(), terms)


def mesh_settings(model: Model, force: Any) -> tuple[float, Any]:
    """The splitting and the mesh, by the rules in OpenMM's manual unless the force has its own."""
    kappa, *size = plain(force.getPMEParameters())
    if kappa == 0:
        tolerance = force.getEwaldErrorTolerance()
        kappa = math.sqrt(-math.log(2 * tolerance)) / plain(force.getCutoffDistance())
        size = [
            max(6, math.ceil(2 * kappa * edge / (3 * tolerance**0.2))) for edge in model.box[:3]
        ]
    return kappa, size


def _mesh(model: Model, force: Any, pair: Any) -> Any:
    kappa, size = mesh_settings(model, force)
    if force.getNonbondedMethod() == force.PME:
        return md.long_range.MeshEwald(pair, resolution=size, order=5, kappa=kappa)
    return md.long_range.MeshEwald(pair, force.getEwaldErrorTolerance() / 10, kappa=kappa)


def _without_tables(force: Any, names: list[str]) -> tuple[str, dict[str, Callable[[Any], Any]]]:
    """Each look-up by the particles' parameters becomes a parameter of the pair."""
    formula, look_ups = force.getEnergyFunction(), dict[str, Callable[[Any], Any]]()
    known = {name + end for name in names for end in "12"}
    for k in range(force.getNumTabulatedFunctions()):
        function, name = force.getTabulatedFunction(k), force.getTabulatedFunctionName(k)
        if not type(function).__name__.startswith("Discrete"):
            refuse(force, f"the continuous table {name!r}")
        given = function.getFunctionParameters()
        table = (
            np.array(given)
            if "1D" in type(function).__name__
            else np.reshape(given[-1], given[:-1], order="F")
        )
        for call in list(re.finditer(rf"\b{re.escape(name)}\s*\(([^()]*)\)?", formula)):
            indices = [word.strip() for word in call[1].split(",")]
            if len(indices) != table.ndim or not known.issuperset(indices):
                refuse(force, f"the table {name!r} indexed by more than particles' parameters")
            stand_in = "_".join([name, "of", *indices])
            formula = re.sub(rf"\b{re.escape(call[0])}", stand_in, formula)
            look_ups[stand_in] = lambda p, t=table, by=indices: t[
                tuple(np.rint(p[n]).astype(int) for n in by)
            ]  # type: ignore[misc]
    return formula, look_ups


def _custom(model: Model, force: Any) -> None:
    if force.getNumInteractionGroups() or force.getNumComputedValues():
        refuse(force, "interaction groups or computed values")
    pairs = rows(force, "getExclusionParticles", force.getNumExclusions())
    if _exclude(model, force, pairs):
        model.add_groups("pairs", ((members, None) for members in pairs))
    names = list(map(force.getPerParticleParameterName, range(force.getNumPerParticleParameters())))
    own = np.reshape(rows(force, "getParticleParameters", model.count), (model.count, len(names)))
    model.traits += list(own.T)
    (formula, look_ups), reach = _without_tables(force, names), _range(model, force)
    with_tail = model.periodic and force.getUseLongRangeCorrection()

    def assign(types: list[str], examples: Any) -> None:
        ends = np.array([*itertools.combinations_with_replacement(range(len(types)), 2)]).T
        values: dict[str, Any] = global_parameters(force)
        values |= {
            f"{n}{end + 1}": own[examples[ends[end]], k]
            for k, n in enumerate(names)
            for end in (0, 1)
        }
        values |= {name: look_up(values) for name, look_up in look_ups.items()}
        if unknown := set(parse(formula, ["r"]).parameters) - values.keys():
            refuse(force, f"the undefined name {min(unknown)!r}")
        target = _vacant_lennard_jones(model, reach)
        columns = None if target is None else _as_lennard_jones(formula, values, reach["r_cut"])
        if target is None or columns is None:
            limits = reach["r_cut"], reach["r_on"], reach["mode"]
            target = md.pair.Expression(formula, model.nlist, *limits, r_min=0.03)
            target.label, columns = (
                force.getName(),
                {n: values[n] for n in target.params._rules.rule},
            )
            model.forces.append(target)
        target.tail_correction = with_tail
        columns = {name: np.broadcast_to(column, len(ends[0])) for name, column in columns.items()}
        for k, (i, j) in enumerate(ends.T):
            target.params[types[i], types[j]] = {
                name: column[k] for name, column in columns.items()
            }

    model.once_typed.append(assign)


def _vacant_lennard_jones(model: Model, reach: dict[str, Any]) -> Any:
    """The pass over the pairs that has only charges so far, if it has the same cutoff."""
    for force in model.forces:
        if isinstance(force, md.pair.LJCoulomb) and force.r_cut == reach["r_cut"]:
            if force.params._entries or any(atom["epsilon"] for atom in force.atoms.values()):
                return None
            force.r_on, force.mode = reach["r_on"], reach["mode"]
            return force
    return None


def _as_lennard_jones(formula: str, values: dict[str, Any], r_cut: float) -> dict[str, Any] | None:
    """Epsilon and sigma by pair, if the formula is A / r^12 - B / r^6, as tables of NBFIX are."""
    graph, energy, _ = parse(formula, ["r"])
    r = np.geomspace(r_cut, 0.1, 200)[:, None]
    found = graph.evaluate([energy], values | {"r": r})[0] * r**6
    a = (found[-1] - found[0]) / (r[-1] ** -6 - r[0] ** -6)
    b = a * r[0] ** -6 - found[0]
    fits = np.abs(a * r**-6 - b - found) <= 1e-9 * (np.abs(a) * r**-6 + np.abs(b))
    if not fits.all() or not (((a > 0) & (b > 1e-9 * a)) | (found == 0).all(axis=0)).all():
        return None
    ratio = np.divide(a, b, out=np.ones_like(a), where=a > 0)
    return {"epsilon": b / ratio / 4, "sigma": ratio ** (1 / 6)}


READERS: dict[str, Callable[[Model, Any], None]] = {
    "NonbondedForce": _nonbonded,
    "CustomNonbondedForce": _custom,
}
