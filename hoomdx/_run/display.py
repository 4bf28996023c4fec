"""What a notebook shows for a Simulation. A script may display on one rank alone, so nothing here
is collective."""

from __future__ import annotations

import numpy as np

from .._base import schema
from .._notebook import page
from .._notebook.picture import Scene
from .._system.system import System
from .assembly import Assembly


def simulation_html(assembly: Assembly, steps_per_second: float) -> str:
    device, operations = assembly.device, assembly.operations
    ranks = device.communicator
    rows = {"device": f"{type(device).__name__}, {device.precision} precision"}
    if ranks.num_ranks > 1:
        rows["ranks"] = f"{ranks.num_ranks}; the picture is of rank {ranks.rank}'s particles"
    scene = None
    if assembly.state is None:
        rows["state"] = "not created yet"
    else:
        system = assembly.system
        scene, outline = _local_scene(system), system.outline
        rows["timestep"] = f"{system.native.step:,}"
        rows |= page.system_rows(
            scene, outline.particles, system.particle_types, outline.type_counts
        )
        for name in schema.TOPOLOGY:
            count = system.topology.counts[name]
            rows |= page.topology_row(name, count, outline.types.get(name, []))
    if (integrator := operations.integrator) is not None:
        dt = f", dt = {integrator.dt:g}" if hasattr(integrator, "dt") else ""
        rows["integrator"] = type(integrator).__name__ + dt
    for owner, names in (
        (integrator, ("methods", "forces", "constraints")),
        (operations, ("tuners", "updaters", "writers", "computes")),
    ):
        for name in names:
            if parts := getattr(owner, name, ()):
                rows[name] = page.listed(type(part).__name__ for part in parts)
    if steps_per_second:
        rows["last run"] = f"{steps_per_second:,.1f} steps per second"
    return page.html_of("Simulation", rows, scene)


def _local_scene(system: System) -> Scene:
    system.activate()
    bonds, local = np.empty((0, 2), int), system.arrays.local
    if system.ranks.num_ranks == 1 and system.topology.counts["bonds"]:
        bonds = np.argsort(local("tag"))[system.topology.collect()["bonds"]["group"]]
    return Scene(system.box, local("position"), local("typeid"), local("diameter"), bonds)
