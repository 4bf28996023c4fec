"""The excess chemical potential of a Lennard-Jones fluid: one particle is switched on by stages.

python free_energy.py [steps in each window]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

import hoomdx
from hoomdx import md

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 40_000
side, density, kT, lambdas = 7, 0.7, 1.5, np.linspace(0, 1, 15)
edge = side / density ** (1 / 3)

snapshot = hoomdx.Snapshot()
if snapshot.communicator.rank == 0:
    snapshot.configuration.box = hoomdx.Box.cube(edge)
    snapshot.particles.N, snapshot.particles.types = side**3, ["solvent", "solute"]
    snapshot.particles.position[:] = (
        (np.indices((side,) * 3).reshape(3, -1).T + 0.5) / side - 0.5
    ) * edge
    snapshot.particles.typeid[0] = 1
simulation = hoomdx.Simulation(hoomdx.device.auto_select(notice_level=1), seed=1)
simulation.create_state_from_snapshot(snapshot)

pair = md.pair.LJCoulomb(md.nlist.Cell(0.4), r_cut=3.0, tail_correction=True)
pair.atoms.default = dict(epsilon=1, sigma=1)
coupling = md.sampling.Coupling([pair], hoomdx.filter.Type(["solute"]), 1.0, sterics=(0, 1))
bath = md.methods.BAOAB(hoomdx.filter.All(), kT)
simulation.operations += md.Integrator(0.005, forces=[pair], methods=[bath])

slopes = []
for value in lambdas[::-1]:
    coupling.value, series = value, []
    simulation.run(steps // 10)
    for _ in range(10 * max(steps // 1000, 1)):
        simulation.run(100)
        series.append(coupling.dU_dlambda)
    slopes.insert(0, np.reshape(series, (10, -1)).mean(axis=1))  # ten blocks
    simulation.device.notice(f"lambda {value:.2f}: dU/dlambda {np.mean(series):6.2f}")

blocks = np.array(slopes)
mean, error = blocks.mean(axis=1), blocks.std(axis=1, ddof=1) / np.sqrt(10)
weights = np.convolve(np.diff(lambdas), [0.5, 0.5])  # the trapezium rule
result = f"excess chemical potential {weights @ mean:.2f} +- {np.linalg.norm(weights * error):.2f}"
if simulation.device.communicator.rank == 0:
    print(result)
    figure = Figure(figsize=(5, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.errorbar(lambdas, mean, error, marker="o", capsize=3)
    axes.fill_between(lambdas, mean, alpha=0.2)
    axes.set(xlabel=r"$\lambda$", ylabel=r"$\langle dU/d\lambda \rangle$", title=result)
    figure.savefig("free_energy.png", dpi=150)
