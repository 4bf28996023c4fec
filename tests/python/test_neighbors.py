"""Neighbour lists against a search over all pairs and images."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
import reference
from systems import (
    TOLERANCE,
    System,
    assert_close,
    assert_matches_brute_force,
    everywhere,
    gas,
    lattice,
    liquid,
    lj,
    nve,
    read,
    symmetric,
)

import hoomdx
from hoomdx import md


def pairs_within(system, reach):
    """How often each pair of tags occurs. `reach` is a number, or a matrix by type."""
    i, j, separation = reference.all_pairs(system.box, system.position, np.max(reach))
    limit = np.asarray(reach)[system.typeid[i], system.typeid[j]] if np.ndim(reach) else reach
    near = np.linalg.norm(separation, axis=1) < limit
    return Counter(zip(i[near].tolist(), j[near].tolist(), strict=True))


def listed(nlist):
    pairs = everywhere(nlist.pair_list).tolist()
    return Counter(map(tuple, pairs + [pair[::-1] for pair in pairs]))


def assert_list_is_right(device, system, r_cut, buffer=0.3):
    """All pairs within reach are listed once, and only rounding may add any."""
    force = lj(sigma=1e-3, r_cut=r_cut, buffer=buffer)
    simulation = system.start(device, [force])
    reach = np.where(np.asarray(r_cut) > 0, np.add(r_cut, buffer), 0)
    found = listed(force.nlist)
    assert pairs_within(system, reach) <= found
    assert found <= pairs_within(system, reach * (1 + 1e-5 * max(system.box)))
    return simulation


@pytest.mark.parametrize("seed", range(24))
def test_random_boxes(exact, seed):
    random = np.random.default_rng(seed)
    lx, ly, lz = random.uniform(1.5, 12, 3)
    xy, xz, yz = random.uniform(-0.8, 0.8, 3)
    box = (lx, ly, 0, xy, 0, 0) if seed % 4 == 0 else (lx, ly, lz, xy, xz, yz)
    types = 1 + seed % 3 * 2
    r_cut = symmetric(random, types, 0.5, 2.5) * (
        symmetric(random, types, 0, 1) > 0.15 * (types > 1)
    )
    assert_list_is_right(exact, gas(box, random.integers(1, 200), seed, types), r_cut)


@pytest.mark.spmd
@pytest.mark.parametrize("seed", range(3))
def test_random_boxes_that_can_be_split(exact, seed):
    tilts = tuple(np.random.default_rng(seed).uniform(-0.5, 0.5, 3))
    assert_list_is_right(
        exact, gas((9, 10, 11, *tilts), 400, seed, 2), np.array([[2, 1], [1, 1.5]])
    )


def test_a_rebuild_that_needs_many_more_images_than_the_last(exact):
    """A GPU sizes its array of images by the last build's."""
    drop = replace(gas((6, 6, 6, 0, 0, 0), 300), box=(20, 20, 20, 0, 0, 0))
    simulation = assert_list_is_right(exact, drop, 1.5)
    simulation.state.set_box((6, 6, 6, 0, 0, 0))
    simulation.run(0)
    found = listed(simulation.operations.integrator.forces[0].nlist)
    assert found == pairs_within(read(simulation), 1.8)


def test_cell_thinner_than_the_cutoff(device):
    """A two-atom cell and its repeats must agree per atom."""
    cell = System((1.2, 1.3, 1.9, 0.3, -0.2, 0.1), [(0.1, 0.2, -0.4), (-0.3, -0.4, 0.5)])
    expected = reference.lennard_jones(cell, r_cut=3.1)
    for repeats in (1, 2, 3, 4):
        force = lj(r_cut=3.1)
        simulation = cell.start(device, [force])
        simulation.state.replicate(repeats, repeats, repeats)
        for name, values in expected._asdict().items():
            tiled = np.concatenate([values] * repeats**3)
            assert_close(getattr(force, name), tiled, TOLERANCE[device.precision])


@pytest.mark.parametrize("bins", [1, 2, 3, 4])
@pytest.mark.parametrize("excess", [-1e-9, 0, 1e-9])
def test_few_bins(exact, bins, excess):
    assert_list_is_right(exact, gas((2.0 * bins + excess, 5, 7, 0, 0, 0), 100, bins), r_cut=1.7)


@pytest.mark.spmd
@pytest.mark.parametrize("buffer", [0.0, 0.4])
def test_no_pair_is_lost_while_particles_cross_faces(exact, buffer):
    system = lattice((8.7 - 1e-6,) * 3 + (0.1, 0, 0), 7, kT=4.0)
    system.velocity += (6, -4, 3)
    force = lj(buffer=buffer, nlist=md.nlist.Cell(buffer, rebuild_check_delay=50))
    simulation = system.start(exact, [force], nve(), dt=0.004)
    for _ in range(8):
        simulation.run(5)
        assert_matches_brute_force(simulation, force)
    assert np.abs(read(simulation).image).sum() > 30


@pytest.mark.spmd
def test_lattice_exactly_on_tilted_faces(device):
    box = (8.0, 8.0, 8.0, 0.5, -0.25, 0.125)
    sites = np.indices((8, 8, 8)).reshape(3, -1).T / 8 - 0.5
    on_upper_faces = np.where((sites == -0.5) & (np.arange(512) % 2 == 0)[:, None], 0.5, sites)
    system = System(box, on_upper_faces @ reference.edges(box))
    force = lj(r_cut=2.3)
    simulation = system.start(device, [force])
    assert_close(
        everywhere(force.energies),
        reference.lennard_jones(system, r_cut=2.3).energies,
        TOLERANCE[device.precision],
    )
    assert np.ptp(everywhere(force.energies)) < 1e-4
    assert simulation.thermo.num_particles == 512


@pytest.mark.parametrize("seed", range(12))
def test_sparse_and_strongly_tilted(exact, seed):
    assert_list_is_right(exact, gas((14, 12, 13, 1.7, -2.3, 1.2), 40, seed), r_cut=3.0)


@pytest.mark.spmd
@pytest.mark.parametrize("squeezed", [False, True])
def test_no_pair_is_lost_between_two_searches(device, squeezed):
    """Two halves of a liquid close in on each other, by their speed or by the box's."""
    system = liquid(8, tilts=(0, 0, 0), kT=0.0)
    system.velocity[:, 0] = 0 if squeezed else np.where(system.position[:, 0] < 0, 250, -250)
    nlist = md.nlist.Cell(0.8)
    forces = {r_cut: lj(r_cut=r_cut, nlist=nlist) for r_cut in (2.0, 2.5)}
    simulation = system.start(device, list(forces.values()), nve(), dt=1e-4)
    for _ in range(9):
        if squeezed:
            box = simulation.state.box
            hoomdx.update.BoxResize.update(simulation.state, box.scale(0.98))
        simulation.run(1)
        assert nlist.num_builds == 0
        for r_cut, force in forces.items():
            assert_matches_brute_force(simulation, force, r_cut=r_cut)


@pytest.mark.spmd
@pytest.mark.parametrize("new_box", [(9.0, 9.2, 9.1, 0, 0, 0), (11, 11, 11, 0.2, 0, -0.1)])
def test_box_change_against_a_stale_list(device, new_box):
    system = replace(liquid(8, tilts=(0, 0, 0)), box=(11, 11, 11, 0, 0, 0))
    force = lj()
    simulation = system.start(device, [force], nve())
    simulation.run(3)
    simulation.state.set_box(new_box)
    assert_matches_brute_force(simulation, force)
    fresh = read(simulation).start(device, [lj()], nve())
    for each in (simulation, fresh):
        each.run(3)
    assert_close(read(simulation).velocity, read(fresh).velocity, TOLERANCE[device.precision])


@pytest.mark.spmd
def test_several_cutoffs_on_one_list(device):
    nlist = md.nlist.Cell(0.3)
    first = dict(r_cut=np.array([[2.5, 0], [0, 1.3]]))
    second = dict(epsilon=0.4, r_cut=np.array([[0, 2.0], [2.0, 1.8]]))
    forces = [lj(**first, nlist=nlist), lj(**second, nlist=nlist)]
    simulation = liquid(types=2).start(device, forces, nve())
    simulation.run(10)
    assert_matches_brute_force(simulation, forces[0], **first)
    assert_matches_brute_force(simulation, forces[1], **second)
    state = read(simulation)
    parts = [reference.lennard_jones(state, **parameters) for parameters in (first, second)]
    snapshot = simulation.state.get_snapshot()
    acceleration = everywhere(
        snapshot.particles.acceleration if snapshot.communicator.rank == 0 else None
    )
    assert_close(acceleration, parts[0].forces + parts[1].forces, TOLERANCE[device.precision])


def test_storage_grows(device):
    """A short cutoff under a wide buffer, then a clump with over 1024 neighbours each."""
    box = (40, 40, 40, 0, 0, 0)
    force = lj(r_cut=0.9, buffer=5.0)
    simulation = lattice(box, 11).start(device, [force])
    assert_matches_brute_force(simulation, force, r_cut=0.9)
    force.nlist.buffer, force.r_cut.default = 0.3, 12.0
    simulation.state.set_snapshot(replace(liquid(11), box=box).snapshot())
    assert np.bincount(force.nlist.pair_list.ravel()).max() > 1024
    assert_matches_brute_force(simulation, force, r_cut=12.0)


@pytest.mark.parametrize("box", [(5000, 6000, 7000, 0.1, 0, 0), (9e4, 12, 12, 0, 0, 0)])
def test_droplet_and_vapour_in_a_huge_box(device, box):
    droplet, vapour = liquid(7, tilts=(0, 0, 0)), gas(box, 30)
    system = System(box, np.concatenate([droplet.position, vapour.position]))
    force = lj()
    assert_matches_brute_force(system.start(device, [force]), force)


def test_buffer_sets_the_pace_of_rebuilds(exact):
    """A lone pair that moves 0.01 a step needs a build on every 21st step with a buffer of 0.41."""
    system = System((9, 9, 9, 0, 0, 0), [(0, 0, 0), (0, 4, 0)], velocity=[(1, 0, 0), (0, 0, 0)])
    force = lj(buffer=0.41)
    simulation = system.start(exact, [force], nve(), dt=0.01)
    simulation.run(105)
    assert (force.nlist.num_builds, force.nlist.shortest_rebuild) == (5, 21)
    force.nlist.check_dist, force.nlist.rebuild_check_delay = False, 5
    simulation.run(20)
    assert (force.nlist.num_builds, force.nlist.shortest_rebuild) == (4, 5)


@pytest.mark.spmd
@pytest.mark.heavy
def test_a_sheared_list_lasts_until_the_least_stretch_has_used_up_its_buffer(exact):
    """Particles that only follow the box need a build when a pair at the reach could have been
    brought to the cutoff, which NumPy's smallest singular value tells."""
    r_cut, buffer, steps = 2.0, 0.2, 40
    boxes = [hoomdx.Box(9, 9, 9, k / 80 - 0.25, k / 80 - 0.25, 0) for k in range(steps + 1)]

    def builds(least_stretch):
        anchor, count = boxes[0].to_matrix(), 0
        for now in (box.to_matrix() for box in boxes):
            if least_stretch(now @ np.linalg.inv(anchor)) * (r_cut + buffer) < r_cut:
                anchor, count = now, count + 1
        return count

    def gershgorin(deformation):
        metric = deformation.T @ deformation
        return np.sqrt((2 * np.diag(metric) - np.abs(metric).sum(axis=1)).min())

    force = lj(r_cut=r_cut, buffer=buffer)
    simulation = lattice(boxes[0]._values, 7, shake=0.2).start(exact, [force])
    before = force.nlist.num_builds
    for box in boxes[1:]:
        hoomdx.update.BoxResize.update(simulation.state, box)
        assert_matches_brute_force(simulation, force, r_cut=r_cut)
    expected = builds(lambda deformation: np.linalg.svd(deformation, compute_uv=False)[-1])
    assert force.nlist.num_builds - before == expected < builds(gershgorin)


def test_particles_are_kept_in_spatial_order(exact):
    system = liquid(12)
    system.position = np.random.default_rng(0).permutation(system.position)
    force = lj(r_cut=1.2)
    simulation = system.start(exact, [force])
    apart = np.abs(np.diff(force.nlist.local_pair_list.astype(int)))
    # In random order the median would be 0.29 N. In columns, neighbours are within a layer.
    assert np.median(apart) < simulation.state.N_particles / 8


@pytest.mark.parametrize("threads", [2, 3, 7])
@pytest.mark.parametrize("precision", ["double", "mixed"])
def test_threads(threads, precision):
    device = hoomdx.device.CPU(num_threads=threads, precision=precision)
    force = lj()
    simulation = liquid(11).start(device, [force], nve())
    simulation.run(30)
    assert_matches_brute_force(simulation, force)
    device.num_threads = 1  # the list was divided for more
    simulation.run(1)
    assert_matches_brute_force(simulation, force)
