"""AMOEBA water at 298 K and 1 bar, and the distribution of its molecules' dipoles.

python amoeba_water.py [steps]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from openmm import app

import hoomdx
from hoomdx import md

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
u, everything = hoomdx.units.nm_kj_mol, hoomdx.filter.All()

pdb = app.PDBFile(f"{Path(app.__file__).parent}/data/tip3p.pdb")
system = app.ForceField("amoeba2018.xml").createSystem(pdb.topology, app.PME, 0.7, vdwCutoff=0.9)
simulation = hoomdx.interop.from_openmm(system, pdb.positions, seed=1)
device, integrator = simulation.device, simulation.operations.integrator
(poles,) = (force for force in integrator.forces if isinstance(force, md.amoeba.Multipoles))

kT = 298 * u.kB
integrator.dt, integrator.methods = 2 * u.fs, [md.methods.BAOAB(everything, kT, friction=5 / u.ps)]
md.amoeba.respa(integrator)
simulation.operations += md.update.MonteCarloBarostat(20, 1 * u.bar, kT)
simulation.state.thermalize_particle_momenta(everything, kT)
simulation.run(steps // 2)

sizes, densities = [], []
for _ in range(10):
    simulation.run(steps // 20)
    snapshot, atomic = simulation.state.get_snapshot(), poles.total_dipoles
    if device.communicator.rank == 0:
        p, box = snapshot.particles, simulation.state.box
        of_charges = p.charge[:, None] * (p.position + p.image * box.L)
        molecular = (of_charges + atomic).reshape(-1, 3, 3).sum(axis=1)
        sizes.extend(np.linalg.norm(molecular, axis=1) / u.debye)
        densities.append(p.mass.sum() / box.volume / u.g_per_cm3)

if device.communicator.rank == 0:
    print(f"density {np.mean(densities):.3f} g/cm3, mean dipole {np.mean(sizes):.2f} D")
    figure = Figure(figsize=(5, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.hist(sizes, bins=50, density=True)
    axes.set(xlabel="molecular dipole (D)", ylabel="probability density", title="AMOEBA water")
    figure.savefig("amoeba_water.png", dpi=150)
