"""Mesh Ewald against a plain sum, and the pair forces that go with it."""

import functools
from dataclasses import replace

import jobs
import numpy as np
import pytest
import reference
import solids
from molecules import Molecules, chains, separations, with_params
from systems import TOLERANCE, assert_close, assert_derivatives, everywhere, lj

import hoomdx
from hoomdx import md
from hoomdx.md.long_range import MeshEwald, make_coulomb_forces
from hoomdx.md.long_range.pppm import make_pppm_coulomb_forces

CHARGED = chains(6, shuffle=True)


@functools.cache
def plain_sum(tilted=True, excluding=False, alpha=0.0):
    system = CHARGED if tilted else chains(6, tilts=(0, 0, 0))
    pairs = [*system.groups["bonds"], *system.groups["pairs"]] if excluding else ()
    return system, *reference.ewald(system, pairs, alpha)


def total(forces):
    return sum(f.energy for f in forces), sum(everywhere(f.forces) for f in forces)


def rms(vectors):
    return np.sqrt(np.mean(vectors**2) * 3)


@pytest.mark.parametrize("order", range(3, 8))
def test_every_order_converges_at_its_rate(exact, order):
    system, energy, expected = plain_sum(tilted=order % 2 == 1)
    errors = []
    for points in (20, 40):
        pair = md.pair.Coulomb(md.nlist.Cell(0.2, ()), 4.0)
        forces = (
            pair,
            MeshEwald(pair, resolution=(points, points + 1, points + 2), order=order, kappa=1.1),
        )
        simulation = system.start(exact, forces)
        errors.append(rms(total(forces)[1] - expected))
    assert errors[1] < 1.3 * errors[0] / 2 ** (order - 1)
    assert abs(simulation.thermo.potential_energy - energy) < len(expected) * errors[1]


@pytest.mark.parametrize("accuracy", [1e-2, 1e-3, 1e-5])
def test_the_accuracy_that_is_asked_for_is_met(device, accuracy):
    system, _, expected = plain_sum()
    forces = make_coulomb_forces(md.nlist.Cell(0.2, ()), accuracy)
    simulation = system.start(device, forces)
    typical = np.mean(system.charge**2) * (216 / simulation.thermo.volume) ** (2 / 3)
    assert accuracy / 10 < rms(total(forces)[1] - expected) / typical < accuracy


@pytest.mark.spmd
@pytest.mark.parametrize("alpha", [0.0, 0.7])
def test_hoomds_form_with_exclusions_that_overlap(exact, alpha):
    system, energy, expected = plain_sum(excluding=True, alpha=alpha)
    nlist = md.nlist.Cell(0.2, ("bond", "special_pair", "dihedral"))
    forces = make_pppm_coulomb_forces(nlist, (36, 32, 35), 7, 2.8, alpha)
    simulation = system.start(exact, forces)
    assert_close(total(forces)[1], expected, 2e-5)
    assert_close(simulation.thermo.potential_energy, energy, 2e-5)
    assert_derivatives(simulation, system, forces[1:])


def test_rock_salt_has_madelungs_constant(device):
    basis = np.concatenate([solids.FCC, solids.FCC + np.array([0.5, 0, 0])])
    system = Molecules(
        (2, 2, 2, 0, 0, 0), 2 * basis - 0.63, charge=np.repeat([1.0, -1], 4)
    ).wrapped()
    forces = make_coulomb_forces(md.nlist.Cell(0.2), 1e-7, r_cut=3.1)
    simulation = system.start(device, forces)
    assert_close(-simulation.thermo.potential_energy / 4, 1.747564594633, 5e-6)
    assert_close(simulation.thermo.pressure * 3 * 8, simulation.thermo.potential_energy, 2e-5)


@pytest.mark.spmd
@pytest.mark.parametrize("kappa", [0.9, 1.2])
def test_a_lone_ion_has_the_energy_of_wigners_crystal(exact, kappa):
    pair = md.pair.Coulomb(md.nlist.Cell(0.2), 4.0)
    forces = pair, MeshEwald(pair, resolution=(48, 48, 48), order=7, kappa=kappa)
    simulation = Molecules((9, 9, 9, 0, 0, 0), [1, 2, 3], charge=[2.0]).start(exact, forces)
    assert_close(simulation.thermo.potential_energy, -2.837297479 * 4 / 18, 1e-6)
    assert_close(simulation.thermo.pressure * 3 * 9**3, simulation.thermo.potential_energy, 1e-4)


@pytest.mark.parametrize("gap", [0.4, 1e-9, 0.0])
def test_an_excluded_pair_across_a_face_feels_only_its_images(device, gap):
    """Neutral, it has the energy of a cubic lattice of dipoles in a conductor."""
    position = [[-4.5 + gap / 2, 1, 1], [4.5 - gap / 2, 1, 1]]
    system = Molecules((9, 9, 9, 0, 0, 0), position, charge=[1.0, -1], groups=dict(bonds=[[0, 1]]))
    forces = make_coulomb_forces(md.nlist.Cell(0.2), 1e-6, r_cut=4.0)
    simulation = system.wrapped().start(device, forces)
    assert_close(simulation.thermo.potential_energy, -2 * np.pi / 3 * gap**2 / 9**3, 3e-6)
    assert_close(forces[1].forces[0], [4 * np.pi / 3 * gap / 9**3, 0, 0], 3e-5)


def slack_for_approximate_roots(system, A, rho, C, r_cut):
    """How far a GPU's roots may part two sums of Buckingham's and Coulomb's forces, by component.

    The PTX manual bounds the relative error of a root or its reciprocal by 2^-22.9. A term moves by
    that times its logarithmic slope: r / rho + 1 for the exponential over r, 8 for the dispersion
    and 3 for Coulomb's. Each pair may err either way, and so may each of the two sums. The terms
    largely cancel in a liquid, so their errors are not small beside the net force.
    """
    pairs = np.argwhere(~np.eye(len(system.position), dtype=bool))
    d, product = separations(system, pairs), np.abs(system.charge[pairs].prod(axis=1))
    r = np.linalg.norm(d, axis=1)
    repulsion = A / rho * np.exp(-r / rho) / r
    slope = (r / rho + 1) * repulsion + 8 * 6 * C / r**8 + 3 * product / r**3
    by_pair = (slope * (r < r_cut))[:, None] * np.abs(d)
    return 2 * 2**-22.9 * by_pair.reshape(len(system.position), -1, 3).sum(axis=1)


@pytest.mark.parametrize("mode", ["none", "shift", "xplor"])
def test_one_pass_equals_the_separate_forces(device, mode):
    nlist = md.nlist.Cell(0.3, ())
    both = md.pair.LJCoulomb(nlist, 2.5, 2.0, mode)
    both.atoms.update(A=dict(epsilon=1.0, sigma=1.0), B=dict(epsilon=0.25, sigma=0.8))
    both.params["B", "B"], both.kappa = dict(epsilon=0.7, sigma=0.6), 1.3
    epsilon, sigma = np.array([[1, 0.5], [0.5, 0.7]]), np.array([[1, 0.9], [0.9, 0.6]])
    exponential = with_params(
        md.pair.BuckinghamCoulomb(nlist, 2.5, 2.0, mode), A=900, rho=0.17, C=1.5
    )
    exponential.kappa = 1.3
    parts = {
        both: lj(epsilon, sigma, 2.5, mode, 2.0, nlist=nlist),
        exponential: with_params(md.pair.Buckingham(nlist, 2.5, 2.0, mode), A=900, rho=0.17, C=1.5),
    }
    ewald = with_params(md.pair.Ewald(nlist, 2.5), kappa=1.3, alpha=0)
    simulation = CHARGED.start(device, [*parts, *parts.values(), ewald])
    approximates = isinstance(device, hoomdx.device.GPU) and device.precision == "mixed"
    for fused, short in parts.items():
        for name in ("forces", "energies", "virials"):
            found, expected = getattr(fused, name), getattr(short, name) + getattr(ewald, name)
            if approximates and fused is exponential and name == "forces":
                slack = slack_for_approximate_roots(CHARGED, 900, 0.17, 1.5, 2.5)
                found = found - np.clip(found - expected, -slack, slack)
            assert_close(found, expected, TOLERANCE[simulation.device.precision])


def test_plain_coulomb_is_cut_off(exact):
    force = md.pair.Coulomb(md.nlist.Cell(0.3, ()), 2.5, "shift")
    simulation = CHARGED.start(exact, [force])
    i, j, d = reference.all_pairs(CHARGED.box, CHARGED.position, 2.5)
    terms = CHARGED.charge[i] * CHARGED.charge[j] * (1 / np.linalg.norm(d, axis=1) - 0.4)
    assert_close(simulation.thermo.potential_energy, terms.sum() / 2, 1e-12)


def test_bad_meshes_are_refused(exact):
    flat = replace(CHARGED, box=(9, 9, 0, 0, 0, 0), position=CHARGED.position * [1, 1, 0])
    with pytest.raises(ValueError, match="three-dimensional"):
        flat.start(exact, make_coulomb_forces(md.nlist.Cell(0.3)))
    with pytest.raises(ValueError, match="needs r_cut"):
        CHARGED.start(exact, [md.pair.Coulomb(md.nlist.Cell(0.3), None)])
    with pytest.raises(ValueError, match="order"):
        make_pppm_coulomb_forces(md.nlist.Cell(0.3), (8, 8, 8), 8, 2.0)


@pytest.mark.crowded
def test_ranks_set_aside_for_the_mesh_change_nothing(tmp_path, backend):
    body = """
        import molecules
        size = device.communicator.num_ranks
        for spare in {1: [0], 5: [0, 1, 3]}[size]:
            simulation = hoomdx.Simulation(device, mesh_ranks=spare)
            simulation.create_state_from_snapshot(molecules.chains(12).snapshot())
            pair = md.pair.LJCoulomb(md.nlist.Cell(0.1, ["angle"]), 2.3)
            pair.atoms.default = dict(epsilon=1, sigma=1)
            mesh = md.long_range.MeshEwald(pair, resolution=(21, 18, 20), order=5)
            barostat = md.methods.ConstantPressure(ALL, 2.0, 0.5, "none", box_dof=[True] * 6)
            simulation.operations += md.Integrator(0.004, forces=[mesh, pair], methods=[barostat])
            simulation.run(8)
            velocity = read(simulation).velocity
            if size == 1:
                np.save("one.npy", velocity)
            assert_close(velocity, np.load("one.npy"), 1e-10)
    """
    for ranks in (None, 5):
        jobs.run_script(tmp_path, body, ranks, backend)
