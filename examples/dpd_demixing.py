"""Two DPD fluids that dislike each other separate.

python dpd_demixing.py [steps]
"""

import sys

import numpy as np

import hoomdx as hoomd

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 5_000
edge, density = 12, 3

snapshot = hoomd.Snapshot()
if snapshot.communicator.rank == 0:
    n = density * edge**3
    snapshot.configuration.box = hoomd.Box.cube(edge)
    snapshot.particles.N, snapshot.particles.types = n, ["oil", "water"]
    snapshot.particles.position[:] = np.random.default_rng(1).uniform(-edge / 2, edge / 2, (n, 3))
    snapshot.particles.typeid[:] = np.arange(n) % 2

simulation = hoomd.Simulation(hoomd.device.auto_select(), seed=1)
simulation.create_state_from_snapshot(snapshot)
dpd = hoomd.md.pair.DPD(hoomd.md.nlist.Cell(buffer=0.3), kT=1, default_r_cut=1)
dpd.params.default = dict(A=25, gamma=4.5)
dpd.params["oil", "water"] = dict(A=50)
nve = hoomd.md.methods.ConstantVolume(hoomd.filter.All())
simulation.operations.integrator = hoomd.md.Integrator(dt=0.02, forces=[dpd], methods=[nve])


def segregation() -> float:
    """0 if every cube of side 2 is half oil, and 1 if each holds one fluid."""
    snapshot = simulation.state.get_snapshot()
    if snapshot.communicator.rank != 0:
        return 0.0
    cubes = np.floor(snapshot.particles.position / 2).astype(int) % (edge // 2)
    cube = np.ravel_multi_index(cubes.T, (edge // 2,) * 3)
    return np.abs(np.bincount(cube, 2.0 * snapshot.particles.typeid - 1)).sum() / len(cube)


logger = hoomd.logging.Logger(categories=["scalar"])
logger.add(simulation, ["timestep"])
logger["segregation"] = (segregation, "scalar")
now_and_then = max(1, steps // 10)
simulation.operations += hoomd.write.Table(now_and_then, logger)
simulation.operations += hoomd.write.GSD(now_and_then, "dpd_demixing.gsd", mode="wb")
simulation.run(steps, write_at_start=True)
