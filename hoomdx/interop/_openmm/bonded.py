"""OpenMM's bonded forces, constraints, virtual sites and updaters."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import md, units
from .model import Model, global_parameters, plain, refuse, rows


def _built_in(model: Model, force: Any, terms: Any) -> None:
    force.params.default = dict.fromkeys(force.params._rules.rule, 0)  # for other forces' types
    model.add_force(force, terms)


def _bonds(model: Model, force: Any) -> None:
    bonds = rows(force, "getBondParameters", force.getNumBonds())
    _built_in(model, md.bond.Harmonic(), (((i, j), (k, r0)) for i, j, r0, k in bonds))


def _angles(model: Model, force: Any) -> None:
    angles = rows(force, "getAngleParameters", force.getNumAngles())
    _built_in(model, md.angle.Harmonic(), ((members, (k, t0)) for *members, t0, k in angles))


def _torsions(model: Model, force: Any) -> None:
    torsions = rows(force, "getTorsionParameters", force.getNumTorsions())
    terms = ((members, (2 * k, 1, n, phase)) for *members, n, phase, k in torsions if k)
    _built_in(model, md.dihedral.Periodic(), terms)


def _ryckaert_bellemans(model: Model, force: Any) -> None:
    torsions = rows(force, "getTorsionParameters", force.getNumTorsions())
    made = md.dihedral.Expression("c0 + x*(c1 + x*(c2 + x*(c3 + x*(c4 + x*c5)))); x = -cos(phi)")
    model.add_force(made, ((row[:4], row[4:]) for row in torsions))


def _maps(model: Model, force: Any) -> None:
    torsions, made = rows(force, "getTorsionParameters", force.getNumTorsions()), md.compound.CMAP()
    if any(row[2:5] != row[5:8] for row in torsions):
        refuse(force, "torsions that do not share three atoms")
    for name, number in model.add_groups(
        "compounds", (([*t[1:5], t[8]], t[0]) for t in torsions)
    ).items():
        size, energy = plain(force.getMapParameters(number))
        made.params[name] = {"energy": np.reshape(energy, (size, size)).T, "origin": 0}
    model.forces += [made] if torsions else []


def _custom(model: Model, force: Any, make: Callable[[str], Any], term: str) -> None:
    if getattr(force, "getNumTabulatedFunctions", int)():
        refuse(force, "tabulated functions")
    terms = rows(force, f"get{term}Parameters", getattr(force, f"getNum{term}s")())
    if not terms:
        return
    count = getattr(force, f"getNumPer{term}Parameters")()
    names = [getattr(force, f"getPer{term}ParameterName")(k) for k in range(count)]
    made, constants = make(force.getEnergyFunction()), global_parameters(force)
    if unknown := made.params._rules.rule.keys() - {*names, *constants}:
        refuse(force, f"the undefined name {min(unknown)!r}")
    used = [names.index(name) for name in made.params._rules.rule if name in names]
    shared = {name: constants[name] for name in made.params._rules.rule if name not in names}
    made.params.default = None
    model.add_force(
        made,
        ((np.hstack(row[:-1]).tolist(), [row[-1][k] for k in used]) for row in terms),
        **shared,
    )


def _compound(model: Model, force: Any) -> None:
    members, formula = force.getNumParticlesPerBond(), force.getEnergyFunction()
    if members > 6:
        refuse(force, "over six particles in a bond")
    _custom(model, force, lambda _: md.compound.Expression(formula, members), "Bond")


def _external(model: Model, force: Any) -> None:
    formula = re.sub(r"\b([xyz])\b", r"\1u", force.getEnergyFunction())
    _custom(model, force, lambda _: md.compound.Expression(formula, 1), "Particle")


def _remover(model: Model, force: Any) -> None:
    model.updaters.append(md.update.ZeroMomentum(force.getFrequency()))


def _barostat(model: Model, force: Any) -> None:
    u, pressure, kelvin = units.nm_kj_mol, force.getDefaultPressure(), force.getDefaultTemperature()
    if period := force.getFrequency():
        model.updaters.append(
            md.update.MonteCarloBarostat(period, pressure._value * u.bar, kelvin._value * u.kB)
        )


def _site(site: Any) -> tuple[float, float, float]:
    kind = type(site).__name__
    if kind == "OutOfPlaneSite":
        return site.getWeight12(), site.getWeight13(), site.getWeightCross()
    if kind not in ("TwoParticleAverageSite", "ThreeParticleAverageSite"):
        refuse(site)
    weights = [*(site.getWeight(k) for k in range(site.getNumParticles())), 0]
    if abs(sum(weights) - 1) > 1e-6:
        refuse(site, "weights that do not add up to 1")
    return weights[1], weights[2], 0


def read_constraints(model: Model) -> None:
    system = model.system
    if count := system.getNumConstraints():
        model.lengths = np.array(rows(system, "getConstraintParameters", count))
        model.constraints.append(md.constrain.Distance())
    if any(system.getParticleMass(k)._value == 0 for k in range(model.count)):
        sites = {k: system.getVirtualSite(k) for k in range(model.count) if system.isVirtualSite(k)}
        terms = (
            ([k, *map(s.getParticle, range(s.getNumParticles()))], _site(s))
            for k, s in sites.items()
        )
        made = md.constrain.VirtualSites()
        made.weights.update(model.add_groups("compounds", terms))
        model.constraints.append(made)


READERS: dict[str, Callable[[Model, Any], None]] = {
    "HarmonicBondForce": _bonds,
    "HarmonicAngleForce": _angles,
    "PeriodicTorsionForce": _torsions,
    "RBTorsionForce": _ryckaert_bellemans,
    "CMAPTorsionForce": _maps,
    "CustomBondForce": functools.partial(_custom, make=md.bond.Expression, term="Bond"),
    "CustomAngleForce": functools.partial(_custom, make=md.angle.Expression, term="Angle"),
    "CustomTorsionForce": functools.partial(_custom, make=md.improper.Expression, term="Torsion"),
    "CustomCompoundBondForce": _compound,
    "CustomExternalForce": _external,
    "CMMotionRemover": _remover,
    "MonteCarloBarostat": _barostat,
}
