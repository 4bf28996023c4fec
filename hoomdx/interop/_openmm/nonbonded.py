"""OpenMM's NonbondedForce, and what its other nonbonded forces share with that."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import md, units
from ..._base.fft import fast_length
from .layout import BOUNDED, CHEMICAL, Layout, pair_keys
from .model import Model, global_parameters, plain, refuse, require_whole, rows, table

#: A mesh of fewer points keeps the size that OpenMM's Reference platform gives it, and so agrees
#: with that digit for digit.
_SMALL_MESH = 2**17


def reach_of(model: Model, force: Any) -> dict[str, Any]:
    """A nonbonded force's cutoff and switch, as the arguments `r_cut`, `r_on` and `mode`."""
    method = force.getNonbondedMethod()
    if model.periodic != (method not in (force.NoCutoff, force.CutoffNonPeriodic)):
        refuse(force, "no periodic boundaries, in a periodic system")
    switched = method != force.NoCutoff and force.getUseSwitchingFunction()
    r_cut = None if method == force.NoCutoff else plain(force.getCutoffDistance())
    return {
        "r_cut": r_cut if model.periodic else model.isolate(model.nlist, r_cut),
        "r_on": plain(force.getSwitchingDistance()) if switched else 0.0,
        "mode": "quintic" if switched else "none",
    }


def _with_offsets(force: Any, what: str, width: int) -> Any:
    """The parameters of each "Particle" or "Exception", with global parameters' offsets added."""
    numbers = table(force, f"get{what}Parameters", getattr(force, f"getNum{what}s")(), width)
    count, values = getattr(force, f"getNum{what}ParameterOffsets")(), global_parameters(force)
    for name, index, *scales in rows(force, f"get{what}ParameterOffset", count):
        numbers[index, -3:] += values[name] * np.array(scales)
    return numbers


def exclude(model: Model, force: Any, pairs: Any) -> bool:
    """Records a force's excluded pairs, and returns whether it is the first force to do so.

    The forces share one neighbour list, so all must exclude the same pairs.
    """
    first, excluded = model.excluded is None, np.unique(pair_keys(pairs))
    if model.scaled is not None:
        refuse(force, "AMOEBA's nonbonded forces beside it")
    if not first and not np.array_equal(excluded, model.excluded):
        refuse(force, "other exclusions than the rest of the system has")
    model.excluded = excluded
    return first


def _nonbonded(model: Model, force: Any) -> None:
    method, unit = force.getNonbondedMethod(), units.nm_kj_mol
    if method == force.LJPME or not force.getIncludeDirectSpace() or model.excluded is not None:
        refuse(
            force, "LJPME" if method == force.LJPME else "no direct space, or a second of its kind"
        )
    model.require_all_particles(force, force.getNumParticles())
    charge, sigma, epsilon = _with_offsets(force, "Particle", 3).T
    model.charges, sigma = charge * unit.e, np.where(epsilon == 0, 0, sigma)
    cut = method in (force.CutoffPeriodic, force.CutoffNonPeriodic)
    pair = md.pair.LJCoulomb(
        model.nlist,
        **reach_of(model, force),
        tail_correction=model.periodic and force.getUseDispersionCorrection(),
        eps_rf=force.getReactionFieldDielectric() if cut else None,
    )
    model.traits += [sigma, epsilon]
    model.forces.append(pair)

    def assign(names: list[str], examples: Any) -> None:
        for name, k in zip(names, examples, strict=True):
            pair.atoms[name] = {"epsilon": epsilon[k], "sigma": sigma[k]}

    model.once_typed.append(assign)
    mesh = _mesh(model, force, pair) if method in (force.Ewald, force.PME) else None
    model.forces += [mesh] if mesh else []
    _exceptions(model, force, mesh)


def _exceptions(model: Model, force: Any, mesh: Any) -> None:
    numbers, made = _with_offsets(force, "Exception", 5), md.special_pair.LJCoulomb()
    pairs, (product, sigma, epsilon) = model.members(force, numbers[:, :2]), numbers.T[2:]
    if (pairs[:, 0] == pairs[:, 1]).any():
        refuse(force, "an exception of a particle with itself")
    exclude(model, force, pairs)
    product, sigma = product * units.nm_kj_mol.coulomb, sigma * (epsilon != 0)
    model.add_force(made, pairs, {"epsilon": epsilon, "sigma": sigma, "charge_product": product})
    if model.periodic and force.getExceptionsUsePeriodicBoundaryConditions():
        made.separations = "brick"
    elif mesh is None or not model.charges[pairs].all(axis=1).any():
        model.take_plainly(force, made, pairs[(product != 0) | (epsilon != 0)])
    else:
        model.once_laid_out.append(
            lambda layout: _take_plainly_from_mesh(model, force, layout, made, pairs, mesh.kappa)
        )


def _take_plainly_from_mesh(
    model: Model, force: Any, layout: Layout, exceptions: Any, pairs: Any, kappa: float
) -> None:
    """Makes the exceptions of a system with a mesh agree with OpenMM's, which are not periodic.

    Our mesh subtracts an excluded pair's interaction at the nearest image, and OpenMM's at the
    plain separation. The two differ beyond half of the box, so long pairs get a correcting force.
    """
    lengths, product = layout.lengths(pairs), model.charges[pairs].prod(axis=1)
    may_part = (lengths > CHEMICAL) | np.not_equal(*layout.molecule[pairs].T)
    may_part &= product != 0
    if lengths.max() < BOUNDED * layout.least_width:
        exceptions.separations = "all-bounded" if may_part.any() else "bounded"
        return
    require_whole(force, layout, pairs)
    difference = md.compound.Expression(
        "product*(erf(kappa*nearest)/nearest - erf(kappa*plain)/plain);"
        "nearest = max(1e-6, periodicdistance(x1, y1, z1, x2, y2, z2));"
        "plain = max(1e-6, distance(p1, p2))",
        2,
    )
    exceptions.separations = difference.separations = "unwrapped"
    difference.label = exceptions.label
    model.add_force(difference, pairs[may_part], {"product": product[may_part], "kappa": kappa})


def _splitting(force: Any) -> float:
    """Ewald's kappa, by OpenMM's rule from the error tolerance and the cutoff."""
    return math.sqrt(-math.log(2 * force.getEwaldErrorTolerance())) / plain(
        force.getCutoffDistance()
    )


def mesh_settings(model: Model, force: Any) -> tuple[float, Any]:
    """The splitting and the mesh, by the rules in OpenMM's manual unless the force has its own. As
    on OpenMM's fast platforms, a large mesh's sides grow until no prime factor is above 7."""
    kappa, *size = plain(force.getPMEParameters())
    if kappa == 0:
        kappa, tolerance = _splitting(force), force.getEwaldErrorTolerance()
        size = [
            max(6, math.ceil(2 * kappa * edge / (3 * tolerance**0.2)))
            for edge in model.edges.diagonal()
        ]
        if math.prod(size) > _SMALL_MESH:
            size = [fast_length(least) for least in size]
    return kappa, size


def mesh_spacing(model: Model, force: Any) -> float | None:
    """The `max_spacing` of a mesh that was chosen from an error tolerance, or None if it was given.

    Such a mesh must gain points if the box grows or is replicated. The margin of 5% leaves OpenMM's
    mesh in place through the usual swings of the volume.
    """
    if plain(force.getPMEParameters())[0] != 0:
        return None
    spacings = np.linalg.norm(model.edges, axis=1) / mesh_settings(model, force)[1]
    return 1.05 * float(spacings.max())


def _mesh(model: Model, force: Any, pair: Any) -> Any:
    if force.getNonbondedMethod() == force.PME:
        kappa, size = mesh_settings(model, force)
        return md.long_range.MeshEwald(
            pair, resolution=size, order=5, kappa=kappa, max_spacing=mesh_spacing(model, force)
        )
    accuracy = force.getEwaldErrorTolerance() / 10
    return md.long_range.MeshEwald(pair, accuracy, kappa=_splitting(force))


READERS: dict[str, Callable[[Model, Any], None]] = {
    "NonbondedForce": _nonbonded,
}
