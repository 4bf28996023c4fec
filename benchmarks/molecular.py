"""The charged benchmark systems."""

import gzip
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

import hoomdx
from hoomdx import md
from hoomdx._base import tables

EVERYTHING = hoomdx.filter.All()
PEPTIDE = "/usr/share/lammps/examples/peptide/data.peptide"


def mesh_like_lammps(pair: Any, snapshot: Any, accuracy: float, u: Any) -> Any:
    """LAMMPS measures the error against two unit charges an angstrom apart."""

    def typical() -> float:
        p, volume = snapshot.particles, np.prod(snapshot.configuration.box[:3])
        return np.mean(p.charge**2) * (p.N / volume) ** (2 / 3)

    force = snapshot.communicator._ranks.on_root("a benchmark", typical)
    return md.long_range.MeshEwald(pair, accuracy * u.coulomb / force)


def _constrain_hydrogens(data: Any) -> None:
    """As the fix shake of PEPTIDE_INPUT does."""
    bonds, angles, u = data.bonds, data.angles, hoomdx.units.real
    rest = np.array([data.coefficients["Bond Coeffs"][name][1] for name in bonds.types])
    held, water = np.isin(bonds.typeid + 1, (4, 6, 8, 10, 12, 14, 18)), angles.typeid == 30
    across = 2 * rest[17] * np.sin(np.radians(data.coefficients["Angle Coeffs"]["31"][1]) / 2)
    data.constraints.N = held.sum() + water.sum()
    data.constraints.group = np.concatenate([bonds.group[held], angles.group[water, ::2]])
    data.constraints.value = np.append(rest[bonds.typeid[held]], np.full(water.sum(), across))
    weights = [data.coefficients["Dihedral Coeffs"][name][3] for name in data.dihedrals.types]
    ends, weight = data.dihedrals.group[:, ::3], np.take(weights, data.dihedrals.typeid)
    data.particles.charge *= u.e
    data.particles.velocity /= u.fs
    atoms = np.array([data.coefficients["Pair Coeffs"][name] for name in data.particles.types])
    epsilon, sigma = atoms[data.particles.typeid[ends]][..., 2:].transpose(2, 0, 1)
    product = data.particles.charge[ends].prod(axis=1)
    rows = np.column_stack([weight * epsilon.prod(1) ** 0.5, sigma.mean(1), weight * product])
    rows, typeid = np.unique(rows, axis=0, return_inverse=True)
    data.pairs.N, data.pairs.group, data.pairs.typeid = len(ends), ends, typeid.ravel()
    data.pairs.types = [repr(row) for row in rows.tolist()]
    for section, kept in ((bonds, ~held), (angles, ~water)):
        group, typeid = section.group[kept], section.typeid[kept]
        section.N, section.group, section.typeid = kept.sum(), group, typeid
    data.replicate(2, 2, 2)


def peptide(device: hoomdx.device.Device, cells: int) -> hoomdx.Simulation:
    """Always 16,032 atoms."""
    data, u = (
        hoomdx.io.read_lammps_data(PEPTIDE, communicator=device.communicator),
        hoomdx.units.real,
    )
    device.communicator._ranks.on_root("a benchmark", lambda: _constrain_hydrogens(data))
    simulation = hoomdx.Simulation(device, seed=11)
    simulation.create_state_from_snapshot(data)
    nlist = md.nlist.Cell(2.6, ("bond", "constraint", "angle", "dihedral"))
    pair, bond = md.pair.LJCoulomb(nlist, 10.0, 8.0, "xplor"), md.bond.Harmonic()
    angle, dihedral = md.angle.UreyBradley(), md.dihedral.Periodic()
    improper, ends, rad = md.improper.Harmonic(), md.special_pair.LJCoulomb(), np.radians
    for section, table, convert in (
        ("Pair", pair.atoms, lambda e, s, *_: (e, s)),
        ("Bond", bond.params, lambda k, r: (2 * k, r)),
        ("Angle", angle.params, lambda k, t, k_ub, r: (2 * k, rad(t), 2 * k_ub, r)),
        ("Dihedral", dihedral.params, lambda k, n, d, _: (2 * k, 1, n, rad(d))),
        ("Improper", improper.params, lambda k, chi: (2 * k, rad(chi))),
    ):
        for name, values in data.coefficients[f"{section} Coeffs"].items():
            table[name] = dict(zip(tables.fields(table), convert(*values), strict=True))
    for name in simulation.state.special_pair_types:
        ends.params[name] = dict(
            zip(("epsilon", "sigma", "charge_product"), json.loads(name), strict=True)
        )
    forces = [pair, mesh_like_lammps(pair, data, 1e-4, u), bond, angle, dihedral, improper, ends]
    method = md.methods.ConstantVolume(
        EVERYTHING, md.methods.thermostats.MTTK(275 * u.kB, 100 * u.fs)
    )
    simulation.operations += md.Integrator(
        2 * u.fs, False, forces, [md.constrain.Distance()], [method]
    )
    return simulation


PEPTIDE_INPUT = f"""
    units real
    atom_style full
    pair_style lj/charmm/coul/long 8 10
    bond_style harmonic
    angle_style charmm
    dihedral_style charmm
    improper_style harmonic
    read_data {PEPTIDE}
    replicate 2 2 2
    kspace_style pppm 1e-4
    neighbor 2 bin
    neigh_modify every 1 delay 0 check yes
    timestep 2
    fix bath all nvt temp 275 275 100
    fix rigid all shake 1e-4 10 0 b 4 6 8 10 12 14 18 a 31
"""

_FCC = np.array([(0, 0, 0), (0, 1, 1), (1, 0, 1), (1, 1, 0)]) / 2
CRISTOBALITE = np.concatenate([_FCC, _FCC + 1 / 4, *(_FCC + 1 / 8 + step / 2 for step in _FCC)]) % 1
BKS = {
    (1, 1): (0, 1, 0),
    (1, 2): (18003.7572, 0.205205, 133.5381),
    (2, 2): (1388.773, 0.362319, 175),
}


def silica(device: hoomdx.device.Device, cells: int) -> hoomdx.Simulation:
    snapshot, u = hoomdx.Snapshot(device.communicator), hoomdx.units.metal
    if device.communicator.rank == 0:
        snapshot.configuration.box, p = hoomdx.Box.cube(7.16), snapshot.particles
        p.N, p.types, p.typeid, p.position = 24, ["1", "2"], np.arange(24) >= 8, 7.16 * CRISTOBALITE
        p.mass, p.charge = np.where(p.typeid, 15.9994, 28.0855), np.where(p.typeid, -1.2, 2.4) * u.e
    snapshot.replicate(*[cells * 2 // 5] * 3)
    simulation = hoomdx.Simulation(device, seed=11)
    simulation.create_state_from_snapshot(snapshot)
    simulation.state.thermalize_particle_momenta(EVERYTHING, 600 * u.kB)
    pair = md.pair.BuckinghamCoulomb(md.nlist.Cell(1.0), 10.0)
    for (i, j), (a, rho, c) in BKS.items():
        pair.params[str(i), str(j)] = {"A": a, "rho": rho, "C": c}
    forces = [pair, mesh_like_lammps(pair, snapshot, 2.4e-6, u)]
    simulation.operations += md.Integrator(
        u.fs, forces=forces, methods=[md.methods.ConstantVolume(EVERYTHING)]
    )
    return simulation


SILICA_INPUT = "\n".join(
    [
        "units metal\natom_style charge\nvariable n equal floor(0.4*v_cells)",
        "lattice custom 7.16 " + " ".join(f"basis {x} {y} {z}" for x, y, z in CRISTOBALITE),
        "region whole block 0 $n 0 $n 0 $n\ncreate_box 2 whole",
        "create_atoms 2 box " + " ".join(f"basis {k + 1} 1" for k in range(8)),
        "mass 1 28.0855\nmass 2 15.9994\nset type 1 charge 2.4\nset type 2 charge -1.2",
        "pair_style buck/coul/long 10",
        *(f"pair_coeff {i} {j} {a} {rho} {c}" for (i, j), (a, rho, c) in BKS.items()),
        "kspace_style pppm 2.4e-6\nvelocity all create 600 11 loop geom",
        "neighbor 1 bin\nneigh_modify every 1 delay 0 check yes",
        "timestep 0.001\nfix verlet all nve",
    ]
)


def solvated_protein() -> Any:
    """The file that DHFR_PDB names, such as the one in OpenMM's examples. Without it, the villin
    headpiece that comes with OpenMM stands in."""
    from openmm import app

    path = os.environ.get("DHFR_PDB", f"{Path(app.__file__).parent}/data/test.pdb")
    with (gzip.open if path.endswith(".gz") else open)(path, "rt") as file:
        return app.PDBFile(file)


def water_box() -> Any:
    """About 200 molecules."""
    from openmm import app

    model = app.Modeller(app.Topology(), [])
    model.addSolvent(app.ForceField("tip3p.xml"), boxSize=(1.9, 1.9, 1.9))
    return model


def _amber() -> tuple[Any, Any, Any]:
    from openmm import app

    pdb = solvated_protein()
    field = app.ForceField("amber14-all.xml", "amber14/tip3p.xml")
    system = field.createSystem(pdb.topology, app.PME, 0.9, constraints=app.HBonds)
    mass = np.array([system.getParticleMass(k)._value for k in range(system.getNumParticles())])
    noise = np.random.default_rng(11).normal(size=(len(mass), 3))
    return system, pdb.positions, noise * np.sqrt(300 * hoomdx.units.nm_kj_mol.kB / mass)[:, None]


def protein(device: hoomdx.device.Device, cells: int) -> hoomdx.Simulation:
    system, positions, velocities = _amber()
    simulation = hoomdx.interop.from_openmm(system, positions, device, velocities=velocities)
    bath = md.methods.thermostats.Bussi(300 * hoomdx.units.nm_kj_mol.kB, 0.1)
    simulation.operations.integrator.methods = [md.methods.ConstantVolume(EVERYTHING, bath)]
    return simulation


def protein_in_openmm() -> Any:
    os.environ["OPENMM_CPU_THREADS"] = "1"  # which its mesh obeys too
    import openmm

    system, positions, velocities = _amber()
    platform = openmm.Platform.getPlatformByName("CPU")
    context = openmm.Context(system, openmm.LangevinMiddleIntegrator(300, 10, 0.002), platform)
    context.setPositions(positions)
    context.applyConstraints(1e-8)
    context.setVelocities(velocities)
    context.applyVelocityConstraints(1e-8)
    return context


def polarizable(
    device: hoomdx.device.Device, cells: int, long_steps: bool = False
) -> hoomdx.Simulation:
    """With few cells, a little water stands in for the protein."""
    from openmm import app

    pdb, u = solvated_protein() if cells > 8 else water_box(), hoomdx.units.nm_kj_mol
    system = app.ForceField("amoeba2018.xml").createSystem(
        pdb.topology,
        app.PME,
        0.7,
        vdwCutoff=0.9,
        mutualInducedTargetEpsilon=1e-5,
        removeCMMotion=False,
    )
    simulation = hoomdx.interop.from_openmm(system, pdb.positions, device)
    integrator: Any = simulation.operations.integrator
    (poles,) = (force for force in integrator.forces if isinstance(force, md.amoeba.Multipoles))
    poles.kappa = 5.4459
    poles.resolution = [2 * round(edge * 32 / 6.223) for edge in simulation.state.box.L]
    if cells <= 8:  # its molecules overlap across the faces
        md.minimize.to_gradient(simulation, 500.0, max_steps=40)
    if long_steps:
        simulation.state.set_snapshot(md.repartition_hydrogen_mass(simulation.state.get_snapshot()))
        integrator.dt, integrator.methods = (
            10 * u.fs,
            [md.methods.BAOAB(EVERYTHING, 300 * u.kB, 10)],
        )
        md.amoeba.respa1(integrator)
    else:
        bath = md.methods.thermostats.Bussi(300 * u.kB, 0.1)
        integrator.dt, integrator.methods = 2 * u.fs, [md.methods.ConstantVolume(EVERYTHING, bath)]
        md.amoeba.respa(integrator)
    simulation.state.thermalize_particle_momenta(EVERYTHING, 300 * u.kB)
    return simulation
