"""Many-body forces against LAMMPS, finite differences and sums written out by hand."""

import itertools
import pickle
from dataclasses import replace

import jobs
import lammps_peer
import numpy as np
import pytest
import reference
import solids
from lammps_peer import POTENTIALS
from solids import DIAMOND, FCC, crystal
from systems import ALL, TOLERANCE, System, assert_close, assert_derivatives

import hoomdx
from hoomdx import md
from hoomdx.md.materials import EAM, StillingerWeber, Tersoff

TILTS = (0.04, -0.03, 0.05)
STYLES = {"eam": EAM, "eam/alloy": EAM, "eam/fs": EAM, "tersoff": Tersoff, "sw": StillingerWeber}


def commands(style, path, types):
    return (
        f"pair_style {style}\npair_coeff * * '{path}' {'' if style == 'eam' else ' '.join(types)}"
    )


def assert_agrees(device, force, system, answer, tolerance):
    simulation = system.start(device, [force])
    tolerance = max(tolerance, 5 * TOLERANCE[device.precision])
    assert_close(force.forces, answer.forces, tolerance)
    assert_close(simulation.thermo.potential_energy, answer.energies.sum(), tolerance)
    # Relative to its terms, since they cancel in a crystal that is free of stress.
    scale = np.abs(answer.energies).sum()
    assert_close(force.virials.sum(axis=0) / scale, answer.virial / scale, tolerance)
    if isinstance(force, EAM):  # LAMMPS shares out three-body energies in another way
        assert_close(force.energies, answer.energies, tolerance)


SAMPLES = [
    ("eam", "Cu_u3.eam", FCC, 3.615, ["Cu"]),
    ("eam/alloy", "AlCu.eam.alloy", FCC, 3.9, ["Cu", "Al"]),
    ("eam/fs", "AlFe_mm.eam.fs", FCC, 3.8, ["Al", "Fe"]),
    ("tersoff", "Si.tersoff", DIAMOND, 5.431, ["Si"]),
    ("tersoff", "SiCGe.tersoff", DIAMOND, 5.5, ["Ge", "Si(D)"]),
    ("tersoff", "GaN.tersoff", DIAMOND, 4.6, ["Ga", "N"]),
    ("sw", "Si.sw", DIAMOND, 5.431, ["Si"]),
    ("sw", "GaN.sw", DIAMOND, 4.6, ["N", "Ga"]),
]


@pytest.fixture(scope="module")
def answers(tmp_path_factory):
    cases = {
        (name, cells): (
            crystal(basis, edge, cells, types, tilts=tilts),
            commands(style, path, types),
        )
        for style, name, basis, edge, types in SAMPLES
        for path in [POTENTIALS / name]
        for cells, tilts in (((3, 2, 3), TILTS), (1, (0, 0, 0)))
    }
    found = lammps_peer.evaluate(tmp_path_factory.mktemp("lammps"), cases.values())
    return {key: (cases[key][0], answer) for key, answer in zip(cases, found, strict=True)}


@lammps_peer.required
@pytest.mark.parametrize(("style", "name"), [sample[:2] for sample in SAMPLES])
def test_shaken_crystals_agree_with_lammps(device, answers, style, name):
    for cells in ((3, 2, 3), 1):
        force = STYLES[style](md.nlist.Cell(0.3), POTENTIALS / name)
        assert_agrees(device, force, *answers[name, cells], 1e-5 if "eam" in style else 1e-9)


def symmetrised(force, path, copy):
    """Where i-j differs from j-i, or i-j-k from i-k-j, LAMMPS's answer depends on the order of
    the atoms. Both engines then get a copy in which they do not."""
    p, before = force.params, dict(force.params)
    for i, j, k in before:
        if isinstance(force, Tersoff) and j == k > i and (j, i, i) in p:
            p[i, j, k] = {**p[i, j, k], **{name: p[j, i, i][name] for name in "AD"}}
        if isinstance(force, StillingerWeber) and j < k:
            p[i, j, k] = p[i, k, j]
    if dict(p) == before:
        return path
    copy.write_text(solids.triplet_text(force))
    return copy


@lammps_peer.required
@pytest.mark.parametrize("style", STYLES)
def test_every_file_of_lammps_agrees(tmp_path, style):
    forces, cases = [], []
    for path in sorted(POTENTIALS.glob("*." + style.replace("/", "."))):
        force = STYLES[style](md.nlist.Cell(0.3), path)
        if "eam" in style:
            types, basis, edge = [*force.masses], FCC, 3.9
        else:
            types, basis, edge = [*dict.fromkeys(key[0] for key in force.params)], DIAMOND, 5.2
            if any(key not in force.params for key in itertools.product(types, repeat=3)):
                types = types[-2:]
            path = symmetrised(force, path, tmp_path / path.name)
        forces.append(force)
        cases.append((crystal(basis, edge, 2, types, tilts=TILTS), commands(style, path, types)))
    assert len(cases) >= 4
    found = lammps_peer.evaluate(tmp_path, cases)
    device = hoomdx.device.CPU(precision="double")
    for force, (system, _), answer in zip(forces, cases, found, strict=True):
        print(force.filename)
        assert_agrees(device, force, system, answer, 1e-5 if "eam" in style else 1e-9)


@lammps_peer.required
def test_funcfl_alloys_and_types_that_are_left_out(tmp_path):
    paths = [POTENTIALS / "Cu_u3.eam", POTENTIALS / "Au_u3.eam"]
    metal = crystal(FCC, 3.8, 3, ["Cu", "Au"])
    mixed = f"pair_style eam\npair_coeff 1 1 {paths[0]}\npair_coeff 2 2 {paths[1]}"
    doped = crystal(DIAMOND, 5.4, 2, ["a", "b", "c"])
    hybrid = f"pair_style hybrid sw zero 1\npair_coeff * * sw {POTENTIALS}/Si.sw Si NULL Si"
    hybrid += "\npair_coeff 1*2 2 zero\npair_coeff 2 3 zero"
    found = lammps_peer.evaluate(tmp_path, [(metal, mixed), (doped, hybrid)])
    device = hoomdx.device.CPU(precision="double")
    assert_agrees(device, EAM(md.nlist.Cell(0.3), paths), metal, found[0], 1e-5)
    for elements in ({"a": "Si", "b": None, "c": "Si"}, ["Si", None, "Si"]):
        force = StillingerWeber(md.nlist.Cell(0.3), POTENTIALS / "Si.sw", elements)
        assert_agrees(device, force, doped, found[1], 1e-9)


@pytest.mark.spmd
@pytest.mark.parametrize("kind", solids.KINDS)
def test_forces_and_stress_are_derivatives_of_the_energy(exact, folder, kind):
    """Cutoffs differ between elements, and many neighbours are within a taper."""
    system, force = crystal(DIAMOND, 5.4, 2, "AB", 0.2, TILTS), solids.force(kind, folder)
    assert_derivatives(system.start(exact, [force]), system, [force])


@pytest.mark.parametrize("kind", solids.KINDS)
def test_a_two_atom_cell_equals_its_repeats(device, folder, kind):
    box = hoomdx.Box.from_basis_vectors(5.43 * FCC[1:])[0]
    position = np.outer([-1, 1], box.to_matrix().sum(axis=1) / 8)
    position[0] += 0.1, 0, 0.05
    force = solids.force(kind, folder)
    simulation = System(box._values, position, [0, 1], types="AB").start(device, [force])
    one = force.energies, force.virials, force.forces
    simulation.state.replicate(3, 2, 4)
    for many, each in zip((force.energies, force.virials, force.forces), one, strict=True):
        assert_close(many, np.concatenate([each] * 24), 5 * TOLERANCE[device.precision])


@pytest.mark.parametrize("kind", solids.KINDS)
def test_floats_agree_with_doubles_for_few_and_for_many_bonds(backend, folder, kind):
    """A GPU's teams share a site's bonds, and keep them elsewhere if there are many."""
    crystals = (solids.crystal(basis, 4.0, 3, "AB") for basis in (solids.FCC, solids.FCC[:3]))
    for system in (*crystals, solids.crystal(solids.DIAMOND, 5.43, 2, "AB", shake=0.3)):
        forces = [solids.force(kind, folder) for _ in range(2)]
        kept = [
            system.start(backend(precision=precision, notice_level=1), [force])
            for precision, force in zip(("mixed", "double"), forces, strict=True)
        ]
        for name in ("forces", "energies", "virials"):
            assert_close(*(getattr(force, name) for force in forces), TOLERANCE["mixed"])
        del kept


@pytest.mark.spmd
@pytest.mark.parametrize("kind", solids.KINDS)
def test_a_piston_feels_the_sum_of_the_particles_virials(device, folder, kind):
    """It asks only for the total, which has a shorter way."""
    method = md.methods.ConstantPressure(ALL, 0.0, 1.0, "none", box_dof=[True] * 6)
    system = solids.crystal(solids.DIAMOND, 5.43, 3, "AB", kT=0)
    simulation = system.start(device, [solids.force(kind, folder)], [method], dt=1e-9)
    expected = np.array(simulation.thermo.pressure_tensor) * simulation.state.box.volume
    simulation.run(1)
    mass = (simulation.thermo.translational_degrees_of_freedom + 3) / 3
    assert_close(np.array(method.barostat_dof) * mass / 1e-9, expected, TOLERANCE[device.precision])


def test_hoomds_potentials_match_their_formulas(exact):
    system = crystal(DIAMOND, 5.4, 2, "A", 0.2, TILTS)
    i, _, d = reference.all_pairs(system.box, system.position, 3.2)
    r = np.linalg.norm(d, axis=1)
    siblings = (i[:, None] == i) & ~np.eye(len(i), dtype=bool)
    x = np.clip((r - 2.3) / 0.9, 0, 1)
    f = np.exp(3 * x**3 / (x**3 - 1))
    g = 1 + 4 - 4 / (1 + (-0.3 - (d @ d.T) / np.outer(r, r)) ** 2)
    chi = (siblings * f * np.exp((0.7 * (r[:, None] - r)) ** 3) * g).sum(axis=1)
    tersoff = f * np.exp(2 * (1.5 - r)) * (1 - (1 + (0.3 * chi) ** 0.8) ** (-1 / 1.6)) / 2
    u = 4 * ((2.2 / r) ** 20 - (2.2 / r) ** 10)
    v = np.where(r < 2.2 * 2 ** (1 / 10), 1, -u)
    swapping = 0.1 * (u + 1.2 * v * (siblings @ v)) / 2
    for kind, terms in (("many_body.Tersoff", tersoff), ("RevCross", swapping)):
        force = solids.force(kind, None)
        force.r_cut["A", "B"] = force.r_cut["A", "A"] = 3.2
        force.params["A", "A"] = {}
        simulation = system.start(exact, [force])
        assert_close(force.energies, np.bincount(i, terms), 1e-11)
        assert simulation.thermo.potential_energy == pytest.approx(terms.sum())


@pytest.mark.crowded
def test_ranks_and_back_ends_agree(tmp_path, backend):
    body = f"""
        import pathlib, solids
        size, found = device.communicator.num_ranks, {{}}
        for precision in ("double", "fixed"):
            device = type(device)(precision=precision, notice_level=1)
            for kind in solids.KINDS:
                force = solids.force(kind, pathlib.Path(), 0.1 + size / 100)
                system = solids.crystal(solids.DIAMOND, 5.4, 2, "AB", 0.1, {TILTS})
                simulation = system.start(device, [force], nve(), dt=0.1)
                heat = md.compute.HeatCurrent(ALL)
                simulation.operations += heat
                simulation.run(12)
                parts = read(simulation).velocity, everywhere(force.virials), heat.total
                found[f"{{precision}} {{kind}}"] = np.concatenate([p.ravel() for p in parts])
        if rank == 0:
            np.savez(f"{{type(device).__name__}}{{size}}.npz", **found)
    """
    for ranks, kind in {(None, hoomdx.device.CPU), (None, backend), (8, backend)}:
        jobs.run_script(tmp_path, body, ranks, kind)
    names = "CPU1", f"{backend.__name__}1", f"{backend.__name__}8"
    host, one, many = (dict(np.load(tmp_path / f"{name}.npz")) for name in names)
    for name in one:
        assert_close(one[name], host[name], 1e-9)
        assert_close(many[name], one[name], 0 if "fixed" in name else 1e-10)


def test_beyond_its_table_the_embedding_is_a_line_with_a_warning(exact, folder):
    force = solids.eam(md.nlist.Cell(0.3), folder, densest=2.0)
    dimer = System((20, 20, 20, 0, 0, 0), [[0, 0, 0], [1.5, 0, 0]], [0, 1], types="AB")
    with pytest.warns(RuntimeWarning, match="density has passed 2"):
        simulation = dimer.start(exact, [force])
    energies, push = [], force.forces[1, 0]
    for x in (1.5 - 1e-5, 1.5 + 1e-5):
        simulation.state.set_snapshot(replace(dimer, position=[[0, 0, 0], [x, 0, 0]]).snapshot())
        energies.append(force.energy)
    assert push == pytest.approx((energies[0] - energies[1]) / 2e-5, rel=1e-7)


def test_parameters_can_be_changed_pickled_and_found_missing(exact, folder):
    force = Tersoff(md.nlist.Cell(0.3), params={"Si": solids.SILICON})
    simulation = crystal(DIAMOND, 5.432, 2, ["Si"], shake=0).start(exact, [force])
    assert force.energy / 64 == pytest.approx(-4.63, abs=0.005)  # the paper's cohesive energy
    assert pickle.loads(pickle.dumps(force)) == force
    force.params["Si"] = solids.SILICON | dict(A=0, B=0)
    assert simulation.thermo.potential_energy == 0
    with pytest.raises(ValueError, match="m must be 1 or 3"):
        force.params["Si"] = solids.SILICON | dict(m=2)
    with pytest.raises(TypeError):
        force.params["Si"]["m"] = 1
    partial = solids.tersoff(md.nlist.Cell(0.3))
    del partial.params["B", "A", "B"]
    with pytest.raises(ValueError, match="triplet B A B"):
        crystal(DIAMOND, 5.4, 1, "AB").start(exact, [partial])
    with pytest.raises(ValueError, match="no element 'C' for the type 'C', only A, B"):
        crystal(DIAMOND, 5.4, 1, "AC").start(exact, [solids.force("EAM", folder)])


@pytest.mark.spmd
def test_berendsen_barostat_follows_its_equation(exact):
    """Each step scales an ideal gas's edges by exp(dt (P - S) / (3 B tau))."""
    method = md.methods.BerendsenBarostat(ALL, 0.02, 2.0, "xyz", bulk_modulus=0.05)
    simulation = crystal(FCC, 4, 3, "A").start(exact, [], [method], dt=0.1)
    volume, energy = simulation.thermo.volume, simulation.thermo.kinetic_energy
    simulation.run(30)
    for _ in range(30):
        volume *= np.exp(0.1 * (2 * energy / (3 * volume) - 0.02) / (0.05 * 2.0))
    assert simulation.thermo.volume == pytest.approx(volume, rel=1e-12)
