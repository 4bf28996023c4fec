"""The forces that only AMOEBA has. OpenMM gives its other bonded terms as formulas."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ... import md, units
from ..._base import tables
from .bonded import add_maps
from .layout import BOUNDED, Layout
from .model import Model, plain, refuse, rows
from .nonbonded import mesh_settings, mesh_spacing

_U = units.nm_kj_mol
#: By OpenMM's axis type: our name for the local frame, and the most neighbours that define it.
_FRAMES = [
    ("z-then-x", 3),
    ("bisector", 2),
    ("z-bisect", 3),
    ("three-fold", 3),
    ("z-only", 1),
    ("", 0),
]
#: The most distinct sets of van der Waals parameters. Every pair of them has a row in a table.
_MOST_SIZES = 1024
#: For partners one to four bonds away.
_PERMANENT_SCALES, _POLAR_SCALES = (0, 0, 0.4, 0.8), (0, 0, 1, 1)


def _list(model: Model, force: Any) -> tuple[Any, float]:
    """A new neighbour list for an AMOEBA force, and its cutoff."""
    if (
        model.periodic != (force.getNonbondedMethod() != force.NoCutoff)
        or model.excluded is not None
    ):
        refuse(force, "other boundaries than the system's, or beside a NonbondedForce")
    nlist, model.scaled = md.nlist.Cell(0.1, ["special_pair"]), model.scaled or {}
    return nlist, plain(force.getCutoffDistance()) if model.periodic else model.isolate(nlist, None)


def _add_local(model: Model, force: Any, terms: list[tuple[list[int], Any]]) -> dict[str, Any]:
    """Adds the compounds that define local frames or reduced sites, and returns their types.

    We build those from nearest images and OpenMM from plain separations, so long ones are refused.
    """
    pairs = [(group[0], other) for group, _ in terms for other in group[1:]]
    members = model.members(force, np.reshape(pairs, (-1, 2)))

    def check(layout: Layout) -> None:
        if layout.lengths(members).max(initial=0) > BOUNDED * layout.least_width:
            refuse(force, "a frame or a reduced site that spans half of the box")

    model.once_laid_out.append(check)
    return model.add_groups("compounds", terms)


def _scale(model: Model, i: int, j: int, **factors: float) -> None:
    """Sets some scale factors of a pair: m, p and d as for Multipoles, or vdw."""
    unscaled = {"m": 1, "p": 1, "d": 1, "vdw": 1}
    assert model.scaled is not None
    model.scaled.setdefault((min(i, j), max(i, j)), unscaled).update(factors)


def _once_scaled(model: Model, assign: Callable[[str, dict[str, float]], None]) -> None:
    """Has `assign` called with each type of special pair and its scale factors.

    Both AMOEBA forces share the special pairs, so those get their types only when both are read.
    """

    def work(*_: Any) -> None:
        if model.scaled and not model.scale_types:
            terms = ((pair, tuple(factors.items())) for pair, factors in model.scaled.items())
            model.scale_types = model.add_groups("pairs", terms)
        for name, factors in model.scale_types.items():
            assign(name, dict(factors))

    model.once_typed.append(work)


def _multipoles(model: Model, force: Any) -> None:
    if force.getPolarizationType() not in (force.Mutual, force.Direct):
        refuse(force, "extrapolated polarization")
    model.require_all_particles(force, force.getNumMultipoles())
    made = md.amoeba.Multipoles(
        *_list(model, force),
        *(mesh_settings(model, force) if model.periodic else ()),
        polarization="mutual" if force.getPolarizationType() == force.Mutual else "direct",
        tolerance=force.getMutualInducedTargetEpsilon() * _U.debye,
        max_iterations=force.getMutualInducedMaxIterations(),
        max_spacing=mesh_spacing(model, force) if model.periodic else None,
    )
    table, frames = [], []
    for i, atom in enumerate(rows(force, "getMultipoleParameters", model.count)):
        charge, dipole, quadrupole, kind, *neighbours, thole, damping, polarizability = atom
        table.append(
            [
                charge,
                *dipole,
                *(quadrupole[k] for k in (0, 1, 2, 4, 5, 8)),
                polarizability,
                thole,
                damping,
            ]
        )
        name, most = _FRAMES[kind]
        if not most and neighbours[0] >= 0 and any(table[-1][1:10]):
            refuse(force, "a particle that has NoAxisType and yet a z axis")
        if members := [j for j in neighbours[:most] if j >= 0]:
            frames.append(([i, *members], name))
        *bonded, group = force.getCovalentMaps(i)[:5]
        for bonds, partners in enumerate(bonded):
            for j in partners:
                halved = 0.5 if bonds == 2 and j in group else 1
                _scale(model, i, j, m=_PERMANENT_SCALES[bonds], p=halved * _POLAR_SCALES[bonds])
        for j in set(group) - {i}:
            _scale(model, i, j, d=0)
    values = np.array(table) * np.repeat([_U.e, 1], [10, 3])
    made.frames.update(_add_local(model, force, frames))
    model.traits += list(values.T)
    model.charges = values[:, 0]
    model.forces.append(made)

    def assign(names: list[str], examples: Any) -> None:
        for name, row in zip(names, values[examples], strict=True):
            made.atoms[name] = dict(
                zip(
                    tables.fields(made.atoms), (row[0], row[1:4], row[4:10], *row[10:]), strict=True
                )
            )

    model.once_typed.append(assign)
    _once_scaled(model, lambda name, f: made.scales.update({name: {k: f[k] for k in "mpd"}}))


def _van_der_waals(model: Model, force: Any) -> None:
    if force.getPotentialFunction() != force.Buffered147 or force.getAlchemicalMethod() != 0:
        refuse(force, "Lennard-Jones or alchemical terms")
    model.require_all_particles(force, force.getNumParticles())
    nlist, r_cut = _list(model, force)
    made = md.amoeba.VanDerWaals(
        nlist,
        r_cut,
        None if model.periodic else r_cut,  # no cutoff has no taper
        tail_correction=model.periodic and force.getUseDispersionCorrection(),
        radius_rule=force.getSigmaCombiningRule().lower(),
        epsilon_rule=force.getEpsilonCombiningRule().lower(),
        margin=0.04,
    )
    atoms = np.array(rows(force, "getParticleParameters", model.count), float)
    if atoms.shape[1] > 6 and (atoms[:, 6] != 1).any():
        refuse(force, "scaled particles")
    parent, reduction, kind, own = (
        atoms[:, 0].astype(int),
        atoms[:, 3],
        atoms[:, 5].astype(int),
        atoms[:, 1:3],
    )
    if force.getUseParticleTypes():
        own = np.array(rows(force, "getParticleTypeParameters", force.getNumParticleTypes()))[kind]
    if (distinct := len(np.unique(own, axis=0))) > _MOST_SIZES:
        refuse(force, f"{distinct} distinct sets of particles' parameters, over {_MOST_SIZES}")
    reduced = np.flatnonzero((parent != np.arange(model.count)) & (reduction != 0))
    made.reductions.update(
        _add_local(model, force, [([int(i), int(parent[i])], reduction[i]) for i in reduced])
    )
    for i in range(model.count):
        for j in set(force.getParticleExclusions(i)) - {i}:
            _scale(model, i, j, vdw=0)
    model.traits += [*own.T, kind]
    model.forces.append(made)

    def assign(names: list[str], examples: Any) -> None:
        for name, (radius, epsilon) in zip(names, own[examples], strict=True):
            made.atoms[name] = {"radius": radius, "epsilon": epsilon}
        for *ends, r_min, epsilon in rows(force, "getTypePairParameters", force.getNumTypePairs()):
            first, second = (np.array(names)[kind[examples] == end].tolist() for end in ends)
            made.params[first, second] = {"r_min": r_min, "epsilon": epsilon}

    model.once_typed.append(assign)
    _once_scaled(model, lambda name, factors: made.scales.update({name: factors["vdw"]}))


def _torsion_torsions(model: Model, force: Any) -> None:
    made, terms = md.compound.CMAP(), []
    for *chain, witness, number in rows(
        force, "getTorsionTorsionParameters", force.getNumTorsionTorsions()
    ):
        terms.append(([*chain, witness][: 5 + (witness >= 0)], (number, witness >= 0)))
    add_maps(model, force, made, [group for group, _ in terms])
    for name, (number, chiral) in model.add_groups("compounds", terms).items():
        grid = np.array(plain(force.getTorsionTorsionGrid(number)))
        grid = grid if grid[0, 0, 0] != grid[1, 0, 0] else grid.swapaxes(0, 1)
        angles = np.linspace(-180, 180, len(grid))
        if grid.shape[1:] != (len(grid), 6) or not np.allclose(
            grid[..., :2], np.stack(np.meshgrid(angles, angles, indexing="ij"), -1)
        ):
            refuse(force, "a grid that is not even from -180 to 180 degrees")
        energy, *slopes = np.moveaxis(grid[..., 2:], -1, 0)
        by_radian = np.array(slopes) * np.degrees(1) ** np.array([1, 1, 2])[:, None, None]
        made.params[name] = {
            "energy": energy,
            "slopes": by_radian,
            "chiral": chiral,
            "closed": True,
        }


READERS: dict[str, Callable[[Model, Any], None]] = {
    "AmoebaMultipoleForce": _multipoles,
    "AmoebaVdwForce": _van_der_waals,
    "AmoebaTorsionTorsionForce": _torsion_torsions,
}
