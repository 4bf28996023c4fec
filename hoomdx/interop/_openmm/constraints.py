"""OpenMM's constraints and virtual sites, and the forces that are updaters in hoomdx."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ... import md, units
from .layout import BOUNDED, Layout
from .model import Model, refuse, table


def _remover(model: Model, force: Any) -> None:
    model.updaters.append(md.update.ZeroMomentum(force.getFrequency()))


def _barostat(model: Model, force: Any) -> None:
    u, pressure, kelvin = units.nm_kj_mol, force.getDefaultPressure(), force.getDefaultTemperature()
    if not model.periodic:
        refuse(force, "no periodic force beside it")
    if period := force.getFrequency():
        model.updaters.append(
            md.update.MonteCarloBarostat(period, pressure._value * u.bar, kelvin._value * u.kB)
        )


def _site(site: Any) -> tuple[list[int], tuple[float, float, float]]:
    """The distinct parents, and the weights as md.constrain.VirtualSites has them."""
    kind, parents = type(site).__name__, [*map(site.getParticle, range(site.getNumParticles()))]
    if kind == "OutOfPlaneSite":
        weights, cross = [site.getWeight12(), site.getWeight13()], site.getWeightCross()
        weights.insert(0, 1 - sum(weights))
    elif kind in ("TwoParticleAverageSite", "ThreeParticleAverageSite"):
        weights, cross = [*map(site.getWeight, range(len(parents)))], 0
    else:
        refuse(site)
    if abs(sum(weights) - 1) > 1e-6:
        refuse(site, "weights that do not add up to 1")
    merged = dict.fromkeys(parents, 0.0)
    for parent, weight in zip(parents, weights, strict=True):
        merged[parent] += weight
    _, second, third, *_ = *merged.values(), 0, 0
    return [*merged], (second, third, cross if len(merged) == 3 else 0)


def _place(layout: Layout, system: Any, members: Any, weights: Any) -> None:
    if (site := layout.place_sites(members, weights)) is not None:
        refuse(system.getVirtualSite(site), "parents half of the box apart")


def _read_sites(model: Model) -> None:
    system, massless = model.system, np.flatnonzero(model.masses == 0).tolist()
    sites = {k: _site(system.getVirtualSite(k)) for k in massless if system.isVirtualSite(k)}
    terms = [([k, *parents], weights) for k, (parents, weights) in sites.items()]
    made = md.constrain.VirtualSites()
    made.weights.update(model.add_groups("compounds", terms))
    model.constraints.append(made)
    if terms:
        members = model.members(system, [(group + 2 * group[-1:])[:4] for group, _ in terms])
        weights = np.array([weights for _, weights in terms])
        model.bonds.append(np.column_stack([members[:, :2], np.full(len(terms), np.nan)]))
        model.once_laid_out.insert(0, lambda layout: _place(layout, system, members, weights))


def read(model: Model) -> None:
    system = model.system
    if count := system.getNumConstraints():
        model.lengths = table(system, "getConstraintParameters", count, 3)
        model.members(system, model.lengths[:, :2])
        model.constraints.append(md.constrain.Distance())

        def check(layout: Layout) -> None:
            if model.lengths[:, 2].max() > BOUNDED * layout.least_width:
                refuse(system, "a constraint across half of the box")

        model.once_laid_out.append(check)
    if (model.masses == 0).any():
        _read_sites(model)


READERS: dict[str, Callable[[Model, Any], None]] = {
    "CMMotionRemover": _remover,
    "MonteCarloBarostat": _barostat,
}
