"""Frictional grains flow down a rough incline.

python grains_on_incline.py [steps]
"""

import sys

import numpy as np
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

import hoomdx
from hoomdx import md

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 300_000
counts, spacing, slope = np.array([16, 6, 20]), 1.2, np.radians(25)
floor = -15.0

snapshot = hoomdx.Snapshot()
if snapshot.communicator.rank == 0:
    random, p = np.random.default_rng(1), snapshot.particles
    sites = np.indices(counts).reshape(3, -1).T
    snapshot.configuration.box = [*(counts[:2] * spacing), 40, 0, 0, 0]
    p.N, p.types, p.typeid = len(sites), ["grain", "bed"], sites[:, 2] == 0
    p.position = (sites + 0.5 + random.uniform(-0.04, 0.04, sites.shape)) * spacing
    p.position += *(-counts[:2] * spacing / 2), floor
    p.diameter = random.uniform(0.8, 1.1, p.N)
    p.mass = p.diameter**3
    p.moment_inertia[:] = (p.mass * p.diameter**2 / 10)[:, None]
simulation = hoomdx.Simulation(hoomdx.device.auto_select(), seed=1)
simulation.create_state_from_snapshot(snapshot)

# No method moves the lowest layer, which makes the floor rough.
contact = md.granular.Hooke(md.nlist.Cell(0.15), [hoomdx.wall.Plane((0, 0, floor), (0, 0, 1))])
contact.params.default = contact.wall_params.default = dict(kn=2e4, gamma_n=25, mu=0.5)
gravity = md.granular.Gravity((np.sin(slope), 0, -np.cos(slope)))
method = md.methods.ConstantVolume(hoomdx.filter.Type(["grain"]))
simulation.operations += md.Integrator(5e-4, True, [contact, gravity], methods=[method])
simulation.run(steps)

snapshot = simulation.state.get_snapshot()
if snapshot.communicator.rank == 0:
    p = snapshot.particles
    back_to_front = np.argsort(-p.position[:, 1])
    x, _, z = (p.position[back_to_front] - (0, 0, floor)).T
    speed, size = p.velocity[back_to_front, 0], p.diameter[back_to_front]
    print(f"mean height {z.mean():.2f}, mean speed {speed.mean():.2f}")
    figure = Figure(figsize=(8, 4), layout="constrained")
    side, profile = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
    grains = EllipseCollection(
        size,
        size,
        0,
        units="xy",
        offsets=np.c_[x, z],
        offset_transform=side.transData,
        array=speed,
        edgecolor="k",
        lw=0.3,
    )
    side.add_collection(grains)
    side.set(
        xlim=(-10, 10), ylim=(0, z.max() + 1), aspect=1, xlabel="down the slope", ylabel="height"
    )
    profile.scatter(speed, z, 3, speed)
    profile.set(xlabel="speed")
    figure.savefig("grains_on_incline.png", dpi=150)
