"""BKS silica: beta-cristobalite with Buckingham and Coulomb forces, at 600 K and 1 bar.

python silica.py [steps]
"""

import sys

import numpy as np

import hoomdx
from hoomdx import md

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 5000
u, everything, edge = hoomdx.units.metal, hoomdx.filter.All(), 7.16

snapshot = hoomdx.Snapshot()
if snapshot.communicator.rank == 0:
    fcc = np.array([(0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)]) / 2
    sites = [fcc, fcc + 1 / 4, *(fcc + 1 / 8 + step / 2 for step in fcc)]
    snapshot.configuration.box = hoomdx.Box.cube(edge)
    particles = snapshot.particles
    particles.N, particles.types, particles.typeid = 24, ["Si", "O"], np.arange(24) >= 8
    particles.position = edge * np.concatenate(sites)
    particles.mass = np.where(particles.typeid, 15.9994, 28.0855)
    particles.charge = np.where(particles.typeid, -1.2, 2.4) * u.e
snapshot.replicate(4, 4, 4)

device = hoomdx.device.auto_select()
simulation = hoomdx.Simulation(device, seed=1)
simulation.create_state_from_snapshot(snapshot)
simulation.state.thermalize_particle_momenta(everything, 600 * u.kB)

# Van Beest, Kramer and van Santen, Phys. Rev. Lett. 64, 1955.
pair = md.pair.BuckinghamCoulomb(md.nlist.Cell(buffer=1.0), r_cut=10.0)
pair.params["Si", "Si"] = dict(A=0, rho=1, C=0)
pair.params["Si", "O"] = dict(A=18003.7572, rho=0.205205, C=133.5381)
pair.params["O", "O"] = dict(A=1388.7730, rho=0.362319, C=175.0)
mesh = md.long_range.MeshEwald(pair, accuracy=1e-4)
bath = md.methods.thermostats.Bussi(600 * u.kB, 0.1 * u.ps)
barostat = md.methods.ConstantPressure(everything, u.bar, 1 * u.ps, "xyz", bath, gamma=5 / u.ps)
simulation.operations += md.Integrator(1 * u.fs, forces=[pair, mesh], methods=[barostat])
simulation.operations += hoomdx.write.GSD(max(1, steps // 20), "silica.gsd", mode="wb")
simulation.run(steps)

units = simulation.state.N_particles / 3
device.notice(f"mesh {mesh.settings}")
device.notice(f"energy {(pair.energy + mesh.energy) / units:.3f} eV for each SiO2")
device.notice(f"density {60.0843 * units / simulation.state.box.volume / u.g_per_cm3:.3f} g/cm3")
