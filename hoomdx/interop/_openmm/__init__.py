"""Runs the systems that OpenMM sets up."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ... import md
from ..._base import converters, simulations
from ..._base.optional import require
from ...device import CPU, Device, auto_select
from ...filter import Tags
from ...simulation import Simulation
from . import amoeba, bonded, constraints, custom_nonbonded, nonbonded
from .model import Model, plain, refuse
from .review import Review


def from_openmm(
    system: Any,
    positions: Any,
    device: Device | None = None,
    *,
    velocities: Any = None,
    seed: int = 0,
    mesh_ranks: int = 0,
    solute: Iterable[int] = (),
) -> Simulation:
    """A simulation in nm, ps and kJ/mol, whose integrator lacks only a method.

    Each force's ``label`` is its name in OpenMM. What hoomdx cannot run raises
    NotImplementedError. All ranks must give the same system.

    OpenMM's coordinates are the unwrapped positions. A system that is not periodic gets a large
    box, and a run raises before its particles spread far enough to feel that.

    Args:
        system: An ``openmm.System``. Its default box is used, and its global parameters' defaults.
        positions: With OpenMM's units, or in nm.
        device: By default ``auto_select()``.
        velocities: With OpenMM's units, or in nm/ps.
        seed: As for Simulation.
        mesh_ranks: As for Simulation.
        solute: The indices of atoms that get types of their own, as a Coupling needs.
    """
    converters.checked(
        "system", converters.instance(require("openmm", "from_openmm").System), system
    )
    simulation = Simulation(
        auto_select() if device is None else device, seed, mesh_ranks=mesh_ranks
    )
    model = Model(system, _vectors("positions", positions, system))
    model.traits.append(np.isin(np.arange(model.count), Tags(solute).tags))
    readers = bonded.READERS | constraints.READERS | nonbonded.READERS
    readers |= custom_nonbonded.READERS | amoeba.READERS
    for force in sorted(system.getForces(), key=lambda f: type(f).__name__ != "NonbondedForce"):
        if (reader := readers.get(type(force).__name__)) is None:
            refuse(force)
        known = len(model.forces)
        reader(model, force)
        for made in model.forces[known:]:
            made.label = made.label or force.getName()
    constraints.read(model)
    snapshot = model.finish(simulation.device)
    if velocities is not None:
        velocities = _vectors("velocities", velocities, system)
        if snapshot.communicator.rank == 0:
            snapshot.particles.velocity = velocities
    simulation.create_state_from_snapshot(snapshot)
    if snapshot.communicator.rank == 0:
        simulations.declare_types_made_up(simulation, snapshot.particles.typeid.copy())
    simulations.watch_placement(simulation, Review(model.has_cuts))
    _lengthen_buffer(simulation, model)
    dt = 0.002 if system.getNumConstraints() else 0.001
    simulation.operations += md.Integrator(dt, forces=model.forces, constraints=model.constraints)
    simulation.operations.updaters.extend(model.updaters)
    return simulation


def _lengthen_buffer(simulation: Simulation, model: Model) -> None:
    """Gives the list a long buffer where that saves searches and costs little else.

    So it is where LJCoulomb reads a copy of the list that is pruned to the cutoff, unless the
    domains are narrow. Other forces, fixed precision and a GPU's doubles go through the whole list.
    AMOEBA's forces prune too, but in every step, and so get less, and only on a lone GPU, which
    waits for each search.
    """
    device, state, buffer = simulation.device, simulation.state, 0.3
    users = [force for force in model.forces if getattr(force, "nlist", None) is model.nlist]
    pairs = [force for force in users if not isinstance(force, md.long_range.MeshEwald)]
    prunes = device.precision == "mixed" or (
        device.precision == "double" and isinstance(device, CPU)
    )
    if not (model.periodic and prunes):
        return
    if not isinstance(device, CPU) and device.communicator.num_ranks == 1:
        for force in model.forces:
            if isinstance(force, md.amoeba.Multipoles | md.amoeba.VanDerWaals):
                force.nlist.buffer = 0.16
    if len(pairs) == 1 and isinstance(pairs[0], md.pair.LJCoulomb):
        widths = 1 / np.linalg.norm(np.linalg.inv(state.box.to_matrix()), axis=1)
        if (widths / state.domain_decomposition).min() > 2.2 * ((pairs[0].r_cut or 0) + buffer):
            model.nlist.buffer = buffer


def _vectors(name: str, values: Any, system: Any) -> Any:
    rows = np.array(plain(values), float)
    if rows.shape != (system.getNumParticles(), 3) or not np.isfinite(rows).all():
        raise ValueError(f"{name} must be {system.getNumParticles()} finite vectors.")
    return rows
