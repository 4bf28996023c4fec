"""Discs with three patches assemble into a honeycomb network.

python patchy_assembly.py [steps]
"""

import sys

import numpy as np
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.figure import Figure

import hoomdx
from hoomdx import md

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 200_000
side, spacing = 20, 1.45
edge, angles = side * spacing, np.radians([0, 120, 240])

snapshot = hoomdx.Snapshot()
if snapshot.communicator.rank == 0:
    snapshot.configuration.box = hoomdx.Box.square(edge)
    snapshot.particles.N, snapshot.particles.types = side**2, ["disc"]
    snapshot.particles.position[:, :2] = (
        np.indices((side, side)).reshape(2, -1).T + 0.5
    ) * spacing - edge / 2
    snapshot.particles.moment_inertia[:] = 0, 0, 1 / 8
simulation = hoomdx.Simulation(hoomdx.device.auto_select(), seed=1)
simulation.create_state_from_snapshot(snapshot)

nlist = md.nlist.Cell(buffer=0.4)
core = md.pair.LJ(nlist, default_r_cut=2 ** (1 / 6), mode="shift")
core.params.default = dict(epsilon=1, sigma=1)
glue = md.pair.aniso.PatchyExpandedGaussian(nlist, default_r_cut=1.7, mode="shift")
glue.directors["disc"] = [(np.cos(angle), np.sin(angle), 0) for angle in angles]
glue.params.default = dict(
    pair_params=dict(epsilon=-1, sigma=0.15, delta=1.12), envelope_params=dict(alpha=0.35, omega=40)
)
cooling = hoomdx.variant.Ramp(0.18, 0.08, 0, steps)
bath = md.methods.Langevin(
    hoomdx.filter.All(), cooling, default_gamma=0.1, default_gamma_r=(0.05,) * 3
)
simulation.operations += md.Integrator(0.01, True, [core, glue], methods=[bath])
simulation.run(steps)

simulation.device.notice(f"binding energy {-glue.energy / side**2:.2f} of 1.5 for each disc")
snapshot = simulation.state.get_snapshot()
if snapshot.communicator.rank == 0:
    xy, q = snapshot.particles.position[:, :2], snapshot.particles.orientation
    headings = 2 * np.arctan2(q[:, 3], q[:, 0])[:, None] + angles
    tips = xy[:, None] + 0.56 * np.dstack([np.cos(headings), np.sin(headings)])
    figure = Figure(figsize=(5, 5), layout="constrained")
    axes = figure.subplots()
    axes.add_collection(
        EllipseCollection(
            1, 1, 0, units="xy", offsets=xy, offset_transform=axes.transData, color="lightsteelblue"
        )
    )
    axes.add_collection(
        LineCollection(
            [(r, tip) for r, own in zip(xy, tips, strict=True) for tip in own], color="firebrick"
        )
    )
    axes.set(xlim=(-edge / 2, edge / 2), ylim=(-edge / 2, edge / 2), aspect=1, xticks=[], yticks=[])
    figure.savefig("patchy_assembly.png", dpi=150)
