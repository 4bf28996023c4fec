"""AMOEBA against OpenMM's Reference platform and finite differences."""

import functools
import gzip
import os
from dataclasses import replace

import jobs
import numpy as np
import openmm
import openmm_peer as peer
import pytest
from molecules import Molecules, chains
from openmm import app
from scipy.spatial.transform import Rotation
from systems import ALL, TOLERANCE, assert_close, assert_derivatives, everywhere, nve
from test_openmm import only
from test_thermostats import sample

import hoomdx
from hoomdx import md
from hoomdx.interop import from_openmm

U = hoomdx.units.nm_kj_mol
FRAMES = {"z-only": 2, "z-then-x": 4, "bisector": 3, "z-bisect": 4, "three-fold": 4}


@functools.cache
def field():
    return app.ForceField("amoeba2018.xml")


def build(model, method=app.PME, **options):
    options = dict(vdwCutoff=0.9, mutualInducedTargetEpsilon=1e-8, removeCMMotion=False) | options
    system = field().createSystem(model.topology, method, 0.7, **options)
    for k in reversed(range(system.getNumForces())):  # OpenMM is slow to compile even empty ones
        if getattr(system.getForce(k), "getNumBonds", lambda: 1)() == 0:
            system.removeForce(k)
    only(system, openmm.AmoebaMultipoleForce).setPMEParameters(4.0, 24, 22, 20)
    return system, model.positions


def ion_in_water():
    model = peer.water(1.7)
    ion, place = app.Topology(), model.positions[0]
    ion.addAtom("Cl", app.element.chlorine, ion.addResidue("Cl", ion.addChain()))
    model.delete([next(model.topology.residues())])
    model.add(ion, [place._value] * place.unit)
    return model


SYSTEMS = {
    "water": lambda: build(peer.water(1.7)),
    "direct": lambda: build(peer.water(1.7), polarization="direct"),
    "ion": lambda: build(ion_in_water()),
    "peptide": lambda: build(peer.protein()),
    "droplet": lambda: build(peer.water(1.0), app.NoCutoff),
}


@functools.cache
def solved(name):
    system, positions = SYSTEMS.get(name, dhfr)()
    context, terms = peer.context(system, positions), {}
    for k, force in enumerate(system.getForces()):
        terms[force.getName()] = peer.answer(context, {k})
    dipoles = np.array(only(system, openmm.AmoebaMultipoleForce).getInducedDipoles(context))
    return system, positions, terms, dipoles * U.e


def poles_of(simulation):
    return next(
        f for f in simulation.operations.integrator.forces if isinstance(f, md.amoeba.Multipoles)
    )


def assert_matches(simulation, terms, dipoles, tolerance):
    simulation.run(0)
    # OpenMM lists van der Waals pairs by their atoms and not their sites, so it misses a few in
    # the taper. Forces are therefore measured against the largest total force.
    scale = abs(sum(forces for _, forces in terms.values())).max()
    for name, (energy, expected) in terms.items():
        forces = [force for force in simulation.operations.integrator.forces if force.label == name]
        assert_close(sum(force.energy for force in forces), energy, tolerance)
        assert_close((sum(force.forces for force in forces) - expected) / scale, 0, tolerance)
    assert_close(
        poles_of(simulation).induced_dipoles / abs(dipoles).max(),
        dipoles / abs(dipoles).max(),
        tolerance,
    )


@pytest.mark.parametrize("name", SYSTEMS)
def test_terms_forces_and_dipoles_match_the_reference_platform(exact, name):
    system, positions, terms, dipoles = solved(name)
    assert_matches(from_openmm(system, positions, exact), terms, dipoles, 1e-6)


@pytest.mark.parametrize("precision", ["mixed", "fixed"])
def test_other_precisions_keep_the_energy_to_a_millionth(backend, precision):
    system, positions, terms, _ = solved("water")
    simulation = from_openmm(system, positions, backend(precision=precision, notice_level=1))
    poles_of(simulation).tolerance = 1e-5 * U.debye
    report = md.energy_terms(simulation)
    assert report["total"] == pytest.approx(sum(energy for energy, _ in terms.values()), rel=1e-6)
    assert report["AmoebaMultipoleForce, polarization"] < 0


def test_floats_keep_the_forces_of_scaled_pairs_and_frames(backend):
    system, positions, terms, dipoles = solved("peptide")
    simulation = from_openmm(system, positions, backend(precision="mixed", notice_level=1))
    assert_matches(simulation, terms, dipoles, TOLERANCE["mixed"])


def made_up(frames=("z-bisect", "z-then-x"), side=4, **options):
    """Chains of two types, of which the second does not polarise, with two kinds of frame."""
    system = chains(side, shuffle=True)
    bonds = system.groups["bonds"].reshape(7, -1, 2)
    beads = np.column_stack([*bonds[:, :, 0], bonds[6, :, 1]])
    quads = np.concatenate([np.roll(beads, k, axis=1)[:, [1, 0, 2, 3]] for k in range(8)])
    rows = [row[: FRAMES[frames[k % 2]]] for k, row in enumerate(quads)]
    system = replace(system, groups={"compounds": rows, "pairs": system.groups["bonds"]})
    poles = md.amoeba.Multipoles(
        md.nlist.Cell(0.2, ["special_pair"]), 2.3, r_on=1.8, tolerance=1e-11, **options
    )
    axial = "z-only" in frames
    pole = dict(dipole=(0, 0, 0.2) if axial else (0.1, -0.15, 0.2))
    pole["quadrupole"] = (
        (0.02, 0, 0, 0.02, 0, -0.04) if axial else (0.03, 0.01, -0.02, 0.02, 0.015, -0.05)
    )
    poles.atoms.update(A=dict(charge=0.5, polarizability=0.15, **pole), B=dict(charge=-0.4, **pole))
    poles.frames.update(s=frames[0], t=frames[1])
    poles.scales.update(s=dict(m=0.4, p=0.5, d=0), t=dict(m=0, p=0, d=1))
    return system, poles


@pytest.mark.parametrize(
    ("frames", "options"),
    [
        (("z-bisect", "z-then-x"), dict(kappa=1.2, resolution=(12, 13, 10))),
        (
            ("three-fold", "bisector"),
            dict(kappa=1.2, resolution=(12, 13, 10), polarization="direct"),
        ),
        (("z-only", "z-then-x"), {}),
    ],
)
def test_forces_and_virial_are_derivatives_of_the_energy(exact, frames, options):
    system, poles = made_up(frames, **options)
    simulation = system.start(exact, [poles])
    induced = poles.induced_dipoles
    assert not induced[system.typeid == 1].any() and induced[system.typeid == 0].all()
    assert_derivatives(simulation, system, [poles])
    forces, poles.cache_limit = poles.forces, 0
    assert_close(poles.forces, forces, 1e-9)


@pytest.mark.spmd
def test_van_der_waals_forces_and_virial_are_derivatives(exact):
    system = chains(6, shuffle=True)
    system = replace(
        system, groups={"compounds": system.groups["bonds"][:54], "pairs": system.groups["pairs"]}
    )
    force = md.amoeba.VanDerWaals(md.nlist.Cell(0.2, ["special_pair"]), 2.2, margin=0.5)
    force.atoms.update(A=dict(radius=0.6, epsilon=1), B=dict(radius=0.5, epsilon=0.4))
    force.reductions["s"], force.scales = 0.85, dict(s=0.5, t=0)
    assert_derivatives(system.start(exact, [force]), system, [force])


@pytest.mark.parametrize("frame", FRAMES)
def test_the_energy_does_not_change_as_a_molecule_turns_through_the_axes(frame):
    _, poles = made_up((frame, frame))
    shape = np.array([[0, 0, 0], [0, 0, 1], [1, 0, -0.3], [-0.4, 0.9, -0.2]])
    groups = {"compounds": [range(FRAMES[frame])], "pairs": [[0, 1]]}
    system = Molecules((20, 20, 20, 0, 0, 0), shape, [0, 1, 1, 1], types="AB", groups=groups)
    poles.atoms["B"] = dict(charge=-0.4)
    simulation = system.start(hoomdx.device.CPU(precision="double"), [poles])
    energy = poles.energy
    for axis in (*np.eye(3), *-np.eye(3)[:2], (1, 1, 1)):
        turned = replace(
            system, position=Rotation.align_vectors([axis], [(0, 0, 1)])[0].apply(shape)
        )
        simulation.state.set_snapshot(turned.snapshot())
        assert poles.energy == pytest.approx(energy, rel=1e-10)
        assert_derivatives(simulation, turned, [poles], strained=False)


@pytest.mark.parametrize("kappa", [0.9, 1.2])
def test_a_lone_ion_has_its_background(exact, kappa):
    poles = md.amoeba.Multipoles(md.nlist.Cell(0.2, ["special_pair"]), 4.0, kappa, (64, 64, 64))
    poles.atoms["A"] = dict(charge=2, polarizability=1)
    simulation = Molecules((9, 9, 9, 0, 0, 0), [1, 2, 3]).start(exact, [poles])
    assert_close(simulation.thermo.potential_energy, -2.837297479 * 4 / 18, 2e-5)


@pytest.mark.long
@pytest.mark.skipif("DHFR_PDB" not in os.environ, reason="DHFR_PDB must name solvated DHFR")
def test_dhfr_matches_what_the_reference_platform_gave():
    """Run this file as a script to record that again, which takes very long."""
    recorded = np.load(jobs.HERE / "data" / "amoeba-dhfr.npz")
    simulation = from_openmm(*dhfr(), hoomdx.device.CPU(precision="double"))
    simulation.run(0)
    forces = simulation.operations.integrator.forces
    for name, energy in zip(recorded["names"], recorded["energies"], strict=True):
        assert_close(sum(force.energy for force in forces if force.label == name), energy, 1e-5)
    assert_close(sum(force.forces for force in forces)[::10], recorded["forces"], 1e-5)
    assert_close(
        poles_of(simulation).induced_dipoles[::10] / U.debye, recorded["dipoles"] / U.debye, 1e-5
    )


def dhfr():
    with gzip.open(os.environ["DHFR_PDB"], "rt") as file:
        system, positions = build(app.PDBFile(file), mutualInducedTargetEpsilon=1e-6)
    only(system, openmm.AmoebaMultipoleForce).setPMEParameters(5.4459, 64, 64, 64)
    return system, positions


TINKER_WATER = """forcefield water
bond-cubic -2.55
bond-quartic 3.793125
angle-cubic -0.014
angle-quartic 0.000056
angle-pentic -0.0000007
angle-sextic 0.000000022
vdwtype BUFFERED-14-7
radiusrule CUBIC-MEAN
radiustype R-MIN
radiussize DIAMETER
epsilonrule HHG
polarization MUTUAL
atom 1 1 O "Water O" 8 15.999 2
atom 2 2 H "Water H" 1 1.008 1
vdw 1 3.405 0.11
vdw 2 2.655 0.0135 0.91
bond 1 2 556.85 0.9572
angle 2 1 2 48.7 108.5
ureybrad 2 1 2 -7.6 1.5537
multipole 1 -2 -2 -0.51966
  0 0 0.14279
  0.37928
  0 -0.41809
  0 0 0.03881
multipole 2 1 2 0.25983
  -0.03859 0 -0.05818
  -0.03673
  0 -0.10739
  -0.00203 0 0.14412
polarize 1 0.837 0.39 2
polarize 2 0.496 0.39 1
"""


def test_tinkers_files(exact, tmp_path):
    rows = ["6 dimer"]
    places = [
        (0, 0, 0),
        (0.96, 0, 0),
        (-0.24, 0.93, 0),
        (2.9, 0, 0),
        (3.3, -0.4, 0.8),
        (3.3, -0.4, -0.8),
    ]
    for k, (x, y, z) in enumerate(places):
        kind = f"2 {k - k % 3 + 1}" if k % 3 else f"1 {k + 2} {k + 3}"
        rows.append(f"{k + 1} {'OHH'[k % 3]} {x} {y} {z} {kind}")
    (tmp_path / "w.xyz").write_text("\n".join(rows) + "\n")
    (tmp_path / "w.prm").write_text(TINKER_WATER)
    files = app.TinkerFiles(str(tmp_path / "w.xyz"), str(tmp_path / "w.prm"))
    system = files.createSystem(mutualInducedTargetEpsilon=1e-8)
    energy, forces = peer.answer(peer.context(system, files.getPositions()))
    simulation = from_openmm(system, files.getPositions(), exact)
    simulation.run(0)
    assert md.energy_terms(simulation)["total"] == pytest.approx(energy, rel=1e-6)
    assert_close(
        sum(force.forces for force in simulation.operations.integrator.forces), forces, 1e-6
    )


def test_dipoles_that_do_not_converge_raise(exact):
    system, poles = made_up(max_iterations=2)
    with pytest.raises(RuntimeError, match=r"step 0.*2 iterations.*residual is.*tag \d+"):
        system.start(exact, [poles])


@pytest.mark.crowded
def test_ranks_sorting_and_restarts_change_nothing(tmp_path, backend):
    body = """
        import test_amoeba
        size = device.communicator.num_ranks
        system, poles = test_amoeba.made_up(side=6, kappa=1.2, resolution=(16, 15, 14))
        poles.tolerance = 1e-4  # so loose that the predictor's memory shows in the result
        simulation = system.start(device, [poles], nve())
        simulation.operations.tuners[0].trigger = 1 if size > 1 else 1000
        if size == 1:
            simulation.run(6)
            simulation.save_checkpoint("saved.gsd")
        else:
            simulation.load_checkpoint("saved.gsd")
        simulation.run(2)
        found = np.hstack([read(simulation).velocity, everywhere(poles.total_dipoles)])
        if size == 1:
            np.save("one.npy", found)
        assert_close(found, np.load("one.npy"), 1e-9)
    """
    for ranks in (None, 2, 8):
        jobs.run_script(tmp_path, body, ranks, backend)


def liquid(device, split, dt, epsilon=1e-5):
    simulation = from_openmm(*build(peer.water(1.7), mutualInducedTargetEpsilon=epsilon), device)
    if split is md.amoeba.respa1:
        simulation.state.set_snapshot(md.repartition_hydrogen_mass(simulation.state.get_snapshot()))
    assert md.minimize.to_gradient(simulation, 300.0)
    integrator, thermo = simulation.operations.integrator, md.compute.ThermodynamicQuantities(ALL)
    simulation.operations += thermo
    integrator.dt, integrator.methods = dt, nve()
    split(integrator)
    simulation.state.thermalize_particle_momenta(ALL, 400 * U.kB)
    return simulation, thermo


@pytest.mark.heavy
@pytest.mark.parametrize(("split", "dt"), [(md.amoeba.respa, 0.002), (md.amoeba.respa1, 0.005)])
def test_multiple_time_steps_conserve_energy(backend, split, dt):
    simulation, thermo = liquid(backend(notice_level=1), split, dt)
    simulation.run(10)
    kinetic, potential = sample(
        simulation, lambda: (thermo.kinetic_energy, thermo.potential_energy), 30, 2
    ).T
    assert (kinetic + potential).std() < 0.2 * kinetic.std()
    assert everywhere(poles_of(simulation).iterations) < 12


if __name__ == "__main__":
    *_, terms, dipoles = solved("dhfr")
    energies, forces = zip(*terms.values(), strict=True)
    arrays = dict(forces=np.float32(sum(forces)[::10]), dipoles=np.float32(dipoles[::10]))
    np.savez(jobs.HERE / "data" / "amoeba-dhfr.npz", names=[*terms], energies=energies, **arrays)
