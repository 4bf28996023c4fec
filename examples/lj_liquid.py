"""Melts a Lennard-Jones crystal.

    python lj_liquid.py [steps]
    mpirun -n 4 python lj_liquid.py [steps]

Prints a table of thermodynamic quantities, and writes the trajectory to lj_liquid.gsd.
"""

import sys

import numpy as np

import hoomdx as hoomd

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
density, kT, cells = 0.8442, 1.5, 10

# Rank 0 builds one face-centred cubic cell, and repeats it.
snapshot = hoomd.Snapshot()
if snapshot.communicator.rank == 0:
    edge = (4 / density) ** (1 / 3)
    snapshot.configuration.box = hoomd.Box.cube(edge)
    snapshot.particles.N = 4
    snapshot.particles.types = ["A"]
    corners = np.array([(-1, -1, -1), (1, 1, -1), (1, -1, 1), (-1, 1, 1)])
    snapshot.particles.position[:] = edge / 4 * corners
snapshot.replicate(cells, cells, cells)

simulation = hoomd.Simulation(device=hoomd.device.auto_select(), seed=1)
simulation.create_state_from_snapshot(snapshot)
everything = hoomd.filter.All()
simulation.state.thermalize_particle_momenta(everything, kT=0.1)

lj = hoomd.md.pair.LJ(hoomd.md.nlist.Cell(buffer=0.45), default_r_cut=2.5)
lj.params[("A", "A")] = dict(epsilon=1.0, sigma=1.0)

# The crystal melts on the way up this ramp, which shows as a jump in energy and pressure.
heating = hoomd.variant.Ramp(A=0.1, B=kT, t_start=0, t_ramp=steps * 3 // 4)
thermostat = hoomd.md.methods.thermostats.Bussi(kT=heating, tau=0.1)
nvt = hoomd.md.methods.ConstantVolume(everything, thermostat)
simulation.operations.integrator = hoomd.md.Integrator(dt=0.005, forces=[lj], methods=[nvt])

thermo = hoomd.md.compute.ThermodynamicQuantities(everything)
simulation.operations.computes.append(thermo)
logger = hoomd.logging.Logger(categories=["scalar"])
logger.add(simulation, quantities=["timestep"])
logger.add(thermo, quantities=["kinetic_temperature", "potential_energy", "pressure"])

now_and_then = hoomd.trigger.Periodic(max(1, steps // 20))
simulation.operations.writers += [
    hoomd.write.Table(now_and_then, logger, max_header_len=19),
    hoomd.write.GSD(now_and_then, "lj_liquid.gsd", mode="wb", logger=logger),
]

simulation.run(steps, write_at_start=True)

n, ranks = simulation.state.N_particles, simulation.device.communicator.num_ranks
simulation.device.notice(
    f"{n} particles at {simulation.tps:.0f} steps per second on {ranks} x "
    f"{simulation.device.device}. The trajectory is in lj_liquid.gsd."
)
