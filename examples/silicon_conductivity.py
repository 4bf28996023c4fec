"""Silicon's thermal conductivity at 1500 K by Green and Kubo's formula. Writes a plot.

python silicon_conductivity.py [steps]
"""

import sys

import ase.build
from matplotlib.figure import Figure

import hoomdx
from hoomdx import md

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
u, everything = hoomdx.units.metal, hoomdx.filter.All()
kT = 1500 * u.kB

# Stillinger and Weber, Phys. Rev. B 31, 5262. A file's name would do as well.
silicon = dict(epsilon=2.1683, sigma=2.0951, a=1.8, gamma=1.2, costheta0=-1 / 3, p=4, q=0)
silicon |= {"lambda": 21, "A": 7.049556277, "B": 0.6022245584}
force = md.materials.StillingerWeber(md.nlist.Cell(buffer=1.0), params={"Si": silicon})

device = hoomdx.device.auto_select()
simulation = hoomdx.Simulation(device, seed=1)
atoms = ase.build.bulk("Si", a=5.431, cubic=True) * 4
simulation.create_state_from_snapshot(hoomdx.interop.from_ase(atoms))
simulation.state.thermalize_particle_momenta(everything, 2 * kT)
bath = md.methods.thermostats.Berendsen(kT, 0.5 * u.ps)
settle = md.methods.BerendsenBarostat(everything, 0, 1 * u.ps, "xyz", 100 * u.GPa, bath)
simulation.operations += md.Integrator(2 * u.fs, forces=[force], methods=[settle])
simulation.run(steps // 50)

simulation.operations.integrator.methods = [md.methods.ConstantVolume(everything)]
heat = md.compute.HeatCurrent(everything)
sums = md.compute.GreenKubo(heat, 10, min(1500, steps // 200), kB=u.kB, convective=False)
simulation.operations += sums
simulation.run(steps)

time, kappa, error = sums.time / u.ps, sums.conductivity / u.W_per_m_K, sums.error / u.W_per_m_K
device.notice(f"conductivity {kappa[-1]:.1f} +- {error[-1]:.1f} W/(m K) at {time[-1]:.1f} ps")
if device.communicator.rank == 0:
    figure = Figure(figsize=(5, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(time, kappa - error, kappa + error, alpha=0.3, label="standard error")
    axes.plot(time, kappa, label="running integral")
    axes.set(xlabel="correlation time (ps)", ylabel="conductivity (W/m K)", title="Si at 1500 K")
    axes.legend(loc="lower right")
    figure.savefig("silicon_conductivity.png", dpi=150)
