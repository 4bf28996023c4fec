"""Helpers for molecular systems."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import converters
from ..snapshot import Snapshot

if TYPE_CHECKING:
    from .._component.context import SimulationLike


def repartition_hydrogen_mass(
    snapshot: Snapshot, mass: float = 3.0, *, below: float = 1.5
) -> Snapshot:
    """Gives each hydrogen this mass, taken from its partner, which allows longer time steps.

    Rigid water is left alone. Changes the snapshot in place, and returns it.

    Args:
        snapshot: Its bonds and constraints say who is whose partner.
        mass: Of a hydrogen.
        below: Lighter particles that have any mass count as hydrogens.
    """
    mass, below = (converters.checked("A mass", converters.positive, x) for x in (mass, below))

    def change() -> None:
        old, held = snapshot.particles.mass, snapshot.constraints.group
        light = (old > 0) & (old < below)
        links = np.concatenate([held, snapshot.bonds.group])
        links = np.stack([links, links[:, ::-1]], axis=1).reshape(-1, 2)
        rigid = np.isin(links[:, 0], held[light[held].all(axis=1)])
        links = links[light[links[:, 0]] & (old[links[:, 1]] >= below) & ~rigid]
        hydrogen, partner = links[np.unique(links[:, 0], return_index=True)[1]].T
        new = old - np.bincount(partner, mass - old[hydrogen], len(old))
        new[hydrogen] = mass
        if (new[partner] <= 0).any():
            raise ValueError(
                f"The particle with tag {partner[new[partner].argmin()]} would have no mass left."
            )
        old[:] = new

    snapshot.communicator._ranks.on_root("repartition_hydrogen_mass", change)
    return snapshot


def energy_terms(simulation: SimulationLike) -> dict[str, float]:
    """The integrator's potential energy by each force's ``label`` or class, then the "total"."""
    simulation.run(0)
    integrator: Any = simulation.operations.integrator
    terms: dict[str, float] = {}
    for force in getattr(integrator, "forces", ()):
        for name, energy in force._energy_terms().items():
            terms[name] = terms.get(name, 0) + energy
    return terms | {"total": sum(terms.values())}
