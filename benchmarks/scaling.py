"""Counts one rank's memory and traffic in a weak-scaling run. run.py starts it."""

import json
import sys

import numpy as np
from measure import peak_memory
from workloads import lennard_jones

import hoomdx

STEPS = 100


def main() -> None:
    cells, *grid = map(int, sys.argv[1:])
    device = hoomdx.device.CPU(num_threads=1, notice_level=1)
    ranks = device.communicator
    seed = lennard_jones(device, 4)
    ranks.barrier()
    at_start = peak_memory()

    simulation = hoomdx.Simulation(device, seed=11)
    simulation.create_state_from_snapshot(seed.state.get_snapshot(), domain_decomposition=grid)
    simulation.state.replicate(*(cells // 4 * n for n in grid))
    simulation.state.thermalize_particle_momenta(hoomdx.filter.All(), 1.44)
    simulation.operations.integrator = seed.operations.integrator
    simulation.run(STEPS)
    before = ranks._native.traffic
    simulation.run(STEPS)
    after, names = ranks._native.traffic, ("messages", "bytes", "collectives")
    per_step = [(getattr(after, name) - getattr(before, name)) / STEPS for name in names]
    counts = ranks._ranks.sum("counts", [[peak_memory() - at_start, *per_step]])
    device.notice(json.dumps([simulation.state.N_particles, *np.max(counts, axis=0)]))


if __name__ == "__main__":
    main()
