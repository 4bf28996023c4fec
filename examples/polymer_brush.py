"""A brush of 18-bead alkyl chains on a fixed wall, in hexane, at constant normal pressure.

    python polymer_brush.py [steps]

The system is of the kind benchmarked by Glaser et al., Comput. Phys. Commun. 192, 97, with
simplified united atoms: one kind of bead, in nm, ps, kJ/mol and atomic mass units.
"""

import sys

import numpy as np

import hoomdx as hoomd
from hoomdx import md

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
kT, bar = 2.494, 0.0602
side, spacing, height = 8, 0.5, 10.4  # of the grid on which molecules start upright


def zigzag(beads: int, x: float, y: float, z: float) -> np.ndarray:
    k = np.arange(beads)
    return np.column_stack([x + 0.084 * (k % 2), np.full(beads, y), z + 0.129 * k])


snapshot = hoomd.Snapshot()
if snapshot.communicator.rank == 0:
    molecules, types = [], []
    for i, j in np.ndindex(side, side):
        x, y = spacing * i, spacing * j
        grafted = i % 2 == j % 2 == 0
        # The wall is at z = 0, which the barostat's scaling leaves in place.
        molecules.append(zigzag(19 if grafted else 1, x, y, 0))
        types += [0] + [1] * 18 * grafted
        for layer in range(2 * grafted, 9):
            molecules.append(zigzag(6, x, y, 0.5 + 1.09 * layer))
            types += [2] * 6
    snapshot.configuration.box = (side * spacing, side * spacing, height, 0, 0, 0)
    snapshot.particles.N, snapshot.particles.types = len(types), ["wall", "brush", "hexane"]
    snapshot.particles.position[:] = np.concatenate(molecules)
    snapshot.particles.typeid[:], snapshot.particles.mass[:] = types, 14.3
    molecule = np.repeat(np.arange(len(molecules)), list(map(len, molecules)))
    for size, section in enumerate((snapshot.bonds, snapshot.angles, snapshot.dihedrals), 2):
        first = np.flatnonzero(molecule[: 1 - size] == molecule[size - 1 :])
        section.N, section.types = len(first), ["alkane"]
        section.group[:] = first[:, None] + np.arange(size)
snapshot.wrap()

simulation = hoomd.Simulation(hoomd.device.auto_select(), seed=1)
simulation.create_state_from_snapshot(snapshot)

bond, angle, dihedral = md.bond.Harmonic(), md.angle.Harmonic(), md.dihedral.OPLS()
bond.params["alkane"] = dict(k=80_000, r0=0.154)
angle.params["alkane"] = dict(k=519.7, t0=np.radians(114))
dihedral.params["alkane"] = dict(k1=5.90, k2=-1.13, k3=13.16, k4=0)
lj = md.pair.LJ(md.nlist.Cell(0.12, ["bond", "angle", "dihedral"]), default_r_cut=1.2, mode="shift")
lj.params.default = dict(epsilon=0.5, sigma=0.39)
lj.r_cut["wall", "wall"] = 0
mobile = hoomd.filter.Type(["brush", "hexane"])
forces = [bond, angle, dihedral, lj]

capped = md.methods.DisplacementCapped(mobile, maximum_displacement=0.002)
simulation.operations.integrator = md.Integrator(0.004, forces=forces, methods=[capped])
simulation.run(200)

simulation.state.thermalize_particle_momenta(mobile, kT)
bath = md.methods.thermostats.Bussi(kT, tau=0.2)
only_z = [False, False, True, False, False, False]
npt = md.methods.ConstantPressure(mobile, 100 * bar, 2.0, "none", bath, only_z, gamma=0.5)
simulation.operations.integrator.methods = [npt]

thermo = md.compute.ThermodynamicQuantities(mobile)
logger = hoomd.logging.Logger(categories=["scalar"])
logger.add(simulation, ["timestep"])
logger.add(thermo, ["kinetic_temperature", "volume"])
simulation.operations += thermo
simulation.operations += hoomd.write.Table(max(1, steps // 10), logger, max_header_len=19)
simulation.operations += hoomd.write.GSD(max(1, steps // 20), "polymer_brush.gsd", mode="wb")
simulation.run(steps)
