"""The GPU's tiles, which serve dense systems in mixed precision, against brute force."""

from dataclasses import replace

import numpy as np
import pytest
import reference
import simulator
from molecules import chains, with_params
from systems import ALL, TOLERANCE, assert_close, liquid, lj, nve, read, symmetric

import hoomdx
from hoomdx import md

pytestmark = pytest.mark.skipif(not hoomdx.version.gpu_enabled, reason="this build has no CUDA")


CUTOFF = 4.3


def gpu(**options):
    return hoomdx.device.GPU(notice_level=1, precision="mixed", **options)


def net_force(simulation):
    with simulation.state.cpu_local_snapshot as local:
        return np.array(local.particles.tag), np.array(local.particles.net_force)


def step_in_tiles(simulation, steps=1):
    if not simulator.ACTIVE or simulation.device.communicator.num_ranks > 1:
        simulation.run(steps)
        return
    kernels = simulator.counted(lambda: simulation.run(steps))["kernels"]
    assert any("tile_forces" in name for name in kernels)
    assert not any("pair_forces" in name or "find_neighbors" in name for name in kernels)


def long_range(types):
    random = np.random.default_rng(types)
    return dict(
        epsilon=symmetric(random, types, 0.5, 1),
        sigma=symmetric(random, types, 0.9, 1.0),
        r_cut=symmetric(random, types, 4.8, 5.0) if types > 1 else np.full((1, 1), 5.0),
    )


def assert_net_force(simulation, **terms):
    tags, found = net_force(simulation)
    expected = reference.lennard_jones(read(simulation), **terms).forces
    scale = np.abs(expected).max()
    assert_close(found / scale, expected[tags] / scale, TOLERANCE["mixed"])


@pytest.mark.parametrize(("side", "types"), [(3, 1), (3, 3), (7, 1), (7, 3), (5, 30)])
def test_forces_with_many_images_and_a_last_cluster_that_is_not_full(side, types):
    """The coefficients of 30 types do not fit in shared memory."""
    terms = long_range(types) | dict(mode="xplor", r_on=3.0) if types > 1 else long_range(1)
    simulation = liquid(side, types=types, tilts=(0.1, 0, -0.05)).start(
        gpu(), [lj(buffer=0.5, **terms)], nve()
    )
    step_in_tiles(simulation, 3)
    assert_net_force(simulation, **terms)


@pytest.mark.spmd
def test_a_piston_feels_the_virial_of_the_tiles():
    method = md.methods.ConstantPressure(ALL, 0.0, 1.0, "none", box_dof=[True] * 6)
    system, terms = liquid(10, kT=0, types=3), long_range(3)
    simulation = system.start(gpu(), [lj(**terms)], [method], dt=1e-6)
    step_in_tiles(simulation)
    # At rest and without a stress, the virial alone pushes. The piston's mass is (Nf + 3) / 3.
    mass = (simulation.thermo.translational_degrees_of_freedom + 3) / 3
    expected = reference.lennard_jones(system, **terms).virials.sum(axis=0)
    assert_close(np.array(method.barostat_dof) * mass / 1e-6, expected, TOLERANCE["mixed"])


def charged(system, buffer, exclusions=(), dt=0.01, device=None):
    """Coulomb's law is so long-ranged that no missed pair can hide in the others' rounding."""
    force = md.pair.LJCoulomb(md.nlist.Cell(buffer, exclusions=exclusions), CUTOFF)
    return system.start(device or gpu(), [with_params(force, epsilon=0, sigma=1)], nve(), dt=dt)


def assert_coulomb(simulation, charge, excluded=()):
    now, (tags, found) = read(simulation), net_force(simulation)
    i, j, separation = reference.all_pairs(now.box, now.position, CUTOFF + 1e-5)
    r, count = np.linalg.norm(separation, axis=1), len(charge)
    left_out = np.zeros((count, count), bool)
    left_out[tuple(np.transpose(excluded).astype(int).reshape(2, -1))] = True
    strength = np.where((left_out | left_out.T)[i, j], 0, charge[i] * charge[j] / r**2)
    expected = np.stack([np.bincount(i, strength * axis / r, count) for axis in separation.T], 1)
    # Each particle's error is in proportion to the sizes of its own terms.
    allowed = TOLERANCE["mixed"] * np.bincount(i, np.abs(strength), count)
    allowed[i[r > CUTOFF - 1e-5]] = np.inf  # rounding may put such a pair on either side
    np.testing.assert_array_less(np.abs(found - expected[tags]).max(axis=1), allowed[tags])


def flying_chains(shuffle=False, size=1):
    """So heavy that the beads fly straight, and use up the margin and the buffer."""
    system = chains(10, shuffle=shuffle, kT=9, tilts=(0.05, 0, 0))
    charge = size * np.where(system.charge > 0, 1.0, -1.0)
    return replace(system, mass=np.full(1000, 1e30), charge=charge)


@pytest.mark.spmd
def test_no_pair_is_missed_between_prunings_or_as_the_box_shrinks():
    system = flying_chains()
    simulation = charged(system, 0.9)
    for step in range(7):
        if step == 2:
            box = simulation.state.box
            hoomdx.update.BoxResize.update(simulation.state, hoomdx.Box(10.8, 10.8, 10.8, box.xy))
        step_in_tiles(simulation)
        assert_coulomb(simulation, system.charge)


@pytest.mark.spmd
@pytest.mark.parametrize("shuffle", [False, True])
def test_exclusions_with_near_and_far_tags(shuffle):
    system = flying_chains(shuffle)
    simulation = charged(system, 0.6, ("bond", "1-3"))
    step_in_tiles(simulation)
    excluded = np.concatenate([system.groups["bonds"], system.groups["angles"][:, [0, 2]]])
    assert_coulomb(simulation, system.charge, excluded)


@pytest.mark.parametrize("size", [1e-2, 1e6])
def test_forces_far_from_the_typical_one_keep_their_digits(size):
    system = flying_chains(size=size)
    simulation = charged(system, 0.6)
    step_in_tiles(simulation)
    assert_coulomb(simulation, system.charge)


def test_reading_energies_splitting_and_queueing_change_no_bit():
    system, ends = replace(flying_chains(), mass=np.full(1000, 10.0)), []
    for queueing, runs in ((True, [8]), (False, [3, 5])):
        simulation = charged(system, 0.9, device=gpu(queueing=queueing))
        for steps in runs:
            simulation.run(steps)
            assert np.isfinite(simulation.thermo.potential_energy)  # which searches for rows
        ends.append(read(simulation).velocity)
    np.testing.assert_array_equal(*ends)


def test_two_particles_in_one_place_are_named():
    system = liquid(7)
    system.position[5] = system.position[200]
    with pytest.raises(RuntimeError, match=r"blew up at step 1: the particle with tag (5|200) "):
        system.start(gpu(), [lj(r_cut=5.0)], nve()).run(3)
