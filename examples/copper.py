"""Copper's lattice constant, then its melting point from a crystal in contact with its liquid.

python copper.py [steps] [potential]
"""

import sys

import ase.build
import numpy as np

import hoomdx
from hoomdx import md
from hoomdx.md.methods.thermostats import Bussi

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
potential = (
    sys.argv[2] if len(sys.argv) > 2 else "/usr/share/lammps/potentials/Cu_mishin1.eam.alloy"
)
u, everything, cells = hoomdx.units.metal, hoomdx.filter.All(), (5, 5, 20)

device = hoomdx.device.auto_select()
simulation = hoomdx.Simulation(device, seed=1)
atoms = ase.build.bulk("Cu", a=3.7, cubic=True) * cells
simulation.create_state_from_snapshot(hoomdx.interop.from_ase(atoms))
eam = md.materials.EAM(md.nlist.Cell(buffer=1.0), potential)
thermo = md.compute.ThermodynamicQuantities(everything)
relax = md.methods.BerendsenBarostat(everything, 0, 0.1 * u.ps, "xyz", bulk_modulus=140 * u.GPa)
integrator = md.Integrator(5 * u.fs, forces=[eam], methods=[relax])
simulation.operations += integrator
simulation.operations += thermo
simulation.run(300)
device.notice(f"lattice constant {simulation.state.box.Lx / cells[0]:.4f} A")
device.notice(f"cohesive energy {-eam.energy / len(atoms):.3f} eV")

# Warm the crystal, and melt one half while the other stands still.
simulation.state.thermalize_particle_momenta(everything, 2600 * u.kB)
relax.thermostat = Bussi(1300 * u.kB, 0.1 * u.ps)
simulation.run(steps // 20)
half = hoomdx.filter.Tags(np.flatnonzero(atoms.get_scaled_positions()[:, 2] < 0.49))
for kelvin in (3500, 1300):
    integrator.methods = [md.methods.ConstantVolume(half, Bussi(kelvin * u.kB, 0.1 * u.ps))]
    simulation.run(steps // 20)
relax.couple, relax.tauS = "xy", 1 * u.ps
integrator.methods = [relax]
simulation.run(steps // 20)

# Without a bath, the latent heat drives the temperature to where both phases coexist.
integrator.methods = [md.methods.ConstantPressure(everything, 0, 2 * u.ps, "xy")]
simulation.operations += hoomdx.write.GSD(max(1, steps // 20), "copper.gsd", mode="wb")
temperatures = []
for _ in range(100):
    simulation.run(steps // 100)
    temperatures.append(thermo.kinetic_temperature / u.kB)
device.notice(f"melting point {np.mean(temperatures[50:]):.0f} K")
