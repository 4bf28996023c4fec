"""A solvated protein from a PDB file, through minimisation and NPT, to a DCD trajectory.

python protein.py [steps] [file.pdb]
"""

import sys
from pathlib import Path

from openmm import app

import hoomdx
from hoomdx import md

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
pdb = app.PDBFile(
    sys.argv[2] if len(sys.argv) > 2 else f"{Path(app.__file__).parent}/data/test.pdb"
)
u, everything = hoomdx.units.nm_kj_mol, hoomdx.filter.All()

field = app.ForceField("amber14-all.xml", "amber14/tip3p.xml")
system = field.createSystem(pdb.topology, app.PME, 0.9, constraints=app.HBonds)
simulation = hoomdx.interop.from_openmm(system, pdb.positions, seed=1)
device, integrator = simulation.device, simulation.operations.integrator

md.minimize.to_gradient(simulation, 100.0, max_steps=max(20, steps // 10))
device.notice("\n".join(f"{k:24}{v:12.1f} kJ/mol" for k, v in md.energy_terms(simulation).items()))

kT, thermo = 300 * u.kB, md.compute.ThermodynamicQuantities(everything)
integrator.methods = [md.methods.BAOAB(everything, kT, friction=5 / u.ps)]
simulation.state.thermalize_particle_momenta(everything, kT)
simulation.operations += md.update.MonteCarloBarostat(25, 1 * u.bar, kT)
simulation.operations += thermo
simulation.operations += hoomdx.write.DCD(
    max(1, steps // 50), "protein.dcd", overwrite=True, unwrap_full=True
)
for _ in range(5):
    simulation.run(steps // 5)
    kelvin = thermo.kinetic_temperature / u.kB
    device.notice(f"step {simulation.timestep}: {kelvin:.0f} K, {thermo.volume:.2f} nm3")
