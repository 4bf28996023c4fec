"""A Kremer-Grest melt, from overlapping random walks to its chain statistics.

python polymer_melt.py [steps]
"""

import sys

import numpy as np

import hoomdx as hoomd

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
chains, length, density = 80, 50, 0.85
edge = (chains * length / density) ** (1 / 3)

snapshot = hoomd.Snapshot()
if snapshot.communicator.rank == 0:
    random = np.random.default_rng(1)
    walk = random.normal(size=(chains, length, 3))
    walk[:, 1:] += 0.3 * walk[:, :-1]  # a little stiffness
    walk *= 0.97 / np.linalg.norm(walk, axis=2, keepdims=True)
    walk[:, 0] = random.uniform(0, edge, (chains, 3))
    beads = np.arange(chains * length).reshape(chains, length)
    snapshot.configuration.box = hoomd.Box.cube(edge)
    snapshot.particles.N, snapshot.particles.types = beads.size, ["bead"]
    snapshot.particles.position[:] = walk.cumsum(axis=1).reshape(-1, 3)
    snapshot.bonds.N, snapshot.bonds.types = chains * (length - 1), ["backbone"]
    snapshot.bonds.group[:] = np.column_stack([beads[:, :-1].ravel(), beads[:, 1:].ravel()])
snapshot.wrap()

simulation = hoomd.Simulation(hoomd.device.auto_select(), seed=1)
simulation.create_state_from_snapshot(snapshot)
nlist = hoomd.md.nlist.Cell(buffer=0.4, exclusions=["bond"])
bond = hoomd.md.bond.FENEWCA()
bond.params["backbone"] = dict(k=30, r0=1.5, epsilon=1, sigma=1, delta=0)
langevin = hoomd.md.methods.Langevin(hoomd.filter.All(), kT=1, default_gamma=5)

# A soft repulsion that grows pushes the overlaps apart.
soft = hoomd.md.pair.DPDConservative(nlist, default_r_cut=1)
integrator = hoomd.md.Integrator(dt=0.002, forces=[bond, soft], methods=[langevin])
simulation.operations.integrator = integrator
for strength in (10, 30, 100, 300, 1000):
    soft.params["bead", "bead"] = dict(A=strength)
    simulation.run(200)

wca = hoomd.md.pair.LJ(nlist, default_r_cut=2 ** (1 / 6), mode="shift")
wca.params["bead", "bead"] = dict(epsilon=1, sigma=1)
integrator.forces = [bond, wca]
simulation.run(200)
integrator.dt, langevin.gamma["bead"] = 0.01, 0.5
simulation.operations += hoomd.write.GSD(max(1, steps // 20), "polymer_melt.gsd", mode="wb")
simulation.run(steps)

snapshot = simulation.state.get_snapshot()
if snapshot.communicator.rank == 0:
    path = (snapshot.particles.position + edge * snapshot.particles.image).reshape(chains, -1, 3)
    print(f"mean bond length {np.linalg.norm(np.diff(path, axis=1), axis=2).mean():.3f}")
    print(
        f"mean squared end-to-end distance {np.sum((path[:, -1] - path[:, 0]) ** 2) / chains:.1f}"
    )
