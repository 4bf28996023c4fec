"""Groups with parameters of their own, and the rules for their separations."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from molecules import Molecules, chains, separations
from reference import edges
from systems import assert_close, everywhere, nve

import hoomdx
from hoomdx import md

SYSTEM = chains(6, shuffle=True)
BONDS = np.asarray(SYSTEM.groups["bonds"])
K, R0 = np.random.default_rng(0).uniform(0.8, 1.2, (2, len(BONDS)))


def listed(force, simulation, **columns):
    snapshot = simulation.state.get_snapshot()
    typeid = everywhere(snapshot.bonds.typeid if snapshot.communicator.rank == 0 else None)
    for k, name in enumerate(simulation.state.bond_types):
        own = {field: column[typeid == k] for field, column in columns.items()}
        force.group_params[name] = {"group": BONDS[typeid == k], **own}
    return force


def started(device, force):
    simulation = SYSTEM.start(device, methods=nve())
    simulation.operations.integrator.forces.append(listed(force, simulation, k=K, r0=R0))
    return simulation


def assert_harmonic(simulation, kept=slice(None)):
    snapshot = simulation.state.get_snapshot()
    position = everywhere(snapshot.particles.position if snapshot.communicator.rank == 0 else None)
    r = np.linalg.norm(separations(Molecules(SYSTEM.box, position), BONDS), axis=1)
    energy = simulation.operations.integrator.forces[0].energy
    assert_close(energy, (K * (r - R0) ** 2)[kept].sum() / 2, 1e-12)


@pytest.mark.spmd
@pytest.mark.parametrize("formula", [None, "k*(r - r0)^2/2"])
def test_own_parameters_follow_their_groups(exact, folder, formula):
    force = md.bond.Expression(formula) if formula else md.bond.Harmonic()
    simulation = started(exact, force)
    simulation.run(0)
    before = simulation.thermo.kinetic_energy + force.energy
    simulation.run(20)
    assert simulation.thermo.kinetic_energy + force.energy == pytest.approx(before, rel=1e-6)
    assert_harmonic(simulation)
    simulation.state.remove_bonds(BONDS[:7])
    simulation.save_checkpoint(folder / "own.gsd")
    resumed = SYSTEM.start(exact, [pickle.loads(pickle.dumps(force))], nve())
    resumed.load_checkpoint(folder / "own.gsd")
    assert_harmonic(resumed, slice(7, None))


@pytest.mark.spmd
@pytest.mark.parametrize("formula", [None, "k*(r - r0)^2/2"])
def test_copies_have_the_parameters_of_their_originals(exact, formula):
    force = md.bond.Expression(formula) if formula else md.bond.Harmonic()
    vectors, image = separations(SYSTEM, BONDS), np.zeros(SYSTEM.position.shape, int)
    crossings = (
        SYSTEM.position[BONDS[:, 0]] + vectors - SYSTEM.position[BONDS[:, 1]]
    ) @ np.linalg.inv(edges(SYSTEM.box))
    for (i, j), crossed in zip(BONDS, np.round(crossings).astype(int), strict=True):
        image[j] = image[i] + crossed  # replicating needs molecules that are whole
    simulation = replace(SYSTEM, image=image).start(exact, methods=nve())
    simulation.operations.integrator.forces.append(listed(force, simulation, k=K, r0=R0))
    r = np.linalg.norm(vectors, axis=1)
    each = np.bincount(BONDS.ravel(), np.repeat(K * (r - R0) ** 2 / 4, 2), len(SYSTEM.position))
    for counts, copies in [((2, 1, 1), 2), ((1, 3, 1), 6)]:
        simulation.state.replicate(*counts)
        simulation.run(0)
        assert_close(everywhere(force.energies), np.tile(each, copies), 1e-12)


@pytest.mark.spmd
def test_a_group_that_is_not_listed_raises(exact):
    simulation = started(exact, md.bond.Harmonic())
    simulation.state.add_bonds([[0, BONDS.max()]], simulation.state.bond_types[0])
    with pytest.raises(RuntimeError, match="missing from its force's group_params"):
        simulation.run(0)


@pytest.mark.parametrize(
    ("listing", "message"),
    [
        (dict(k=1, r0=1), "dict of 'group'"),
        (dict(group=[[0, 1]], k=[1, 2], r0=1), "one for each group"),
        (dict(group=[[0, 1]], k=np.nan, r0=1), "finite"),
        (dict(group=[[0, -1]], k=1, r0=1), "no particle can have"),
        (dict(group=[[0, 1]], k=1), "must have"),
        (dict(group=[[0, 1, 2]], k=1, r0=1), "needs 2 tags"),
        (dict(group=[[10**9, 1]], k=1, r0=1), "needs 2 tags"),
        (dict(group=[[0, 1], [0, 1]], k=1, r0=1), "twice"),
    ],
)
def test_a_bad_listing_is_refused(listing, message):
    simulation = started(hoomdx.device.CPU(), force := md.bond.Harmonic())
    with pytest.raises(ValueError, match=message):
        force.group_params[simulation.state.bond_types[0]] = listing
        simulation.run(0)


def test_each_rule_for_separations(exact):
    image = [[0, 0, 0], [2, -1, 0]]
    system = Molecules((4, 4, 0, 0, 0, 0), [[-1, 0, 0], [1.1, 0, 0]], image=image)
    system.groups = {"bonds": [[0, 1]]}
    force = md.bond.Harmonic()
    force.params.default = dict(k=2, r0=0)
    simulation = system.start(exact, [force])
    assert force.energy == pytest.approx(1.9**2)
    force.separations = "unwrapped"
    assert force.energy == pytest.approx(10.1**2 + 4**2)
    force.separations = "bounded"
    with pytest.raises(RuntimeError, match="nears half the box"):
        simulation.run(0)
