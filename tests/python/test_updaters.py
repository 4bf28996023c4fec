"""The built-in updaters."""

import numpy as np
import pytest
import reference
from systems import ALL, assert_close, assert_matches_brute_force, liquid, lj, nve, read

import hoomdx
from hoomdx import md
from hoomdx.variant import Ramp

pytestmark = pytest.mark.spmd


def fractions(system):
    return system.position @ np.linalg.inv(reference.edges(system.box))


def test_compression_and_shear_deform_particles_and_lose_no_pair(device):
    system, force = liquid(8, tilts=(0, 0, 0)), lj()
    simulation = system.start(device, [force])
    final = (7.7, 8.0, 8.4, 0.3, -0.1, 0.05)
    resize = hoomdx.update.BoxResize(
        1, hoomdx.variant.box.Interpolate(system.box, final, Ramp(0, 1, 0, 29))
    )
    simulation.operations += resize
    for _ in range(6):
        simulation.run(5)
        assert force.nlist.num_builds < 3
        assert_matches_brute_force(simulation, force)
    assert simulation.state.box == hoomdx.Box(*final) == resize.get_box(29)
    assert_close(fractions(read(simulation)), fractions(system), 1e-13)


def test_resizing_with_a_filter_leaves_the_others(exact):
    system = liquid(6, types=2)
    simulation = system.start(exact)
    hoomdx.update.BoxResize.update(
        simulation.state, (9, 9, 9, *system.box[3:]), hoomdx.filter.Type(["B"])
    )
    scale = np.where(system.typeid == 1, 9 / 6.6, 1)[:, None]
    assert_close(read(simulation).position, scale * system.position, 1e-14)


def test_drift_and_momentum_are_removed(exact):
    system, force = liquid(6, kT=0.1), lj()
    system.velocity += (3, 0, -1)
    simulation = system.start(exact, [force], nve())
    simulation.operations += hoomdx.update.RemoveDrift(system.position)
    simulation.run(20)
    assert_close(
        (read(simulation).unwrapped - system.position).mean(axis=0), (0.006, 0, -0.002), 1e-13
    )
    assert_matches_brute_force(simulation, force)
    simulation.operations += md.update.ZeroMomentum(1)
    simulation.run(1)
    assert_close(simulation.operations.integrator.linear_momentum, np.zeros(3), 1e-11)


@pytest.mark.parametrize("first", [True, False], ids=["before", "after"])
def test_a_momentum_remover_stops_when_an_updater_removes_it(exact, first):
    """Gravity adds g dt to the mean velocity on each step, and the remover takes all of it away."""
    system, remover = liquid(4, kT=0), md.update.ZeroMomentum(1)
    pull = md.force.Constant(ALL)
    pull.constant_force["A"] = (1, 0, 0)
    simulation = system.start(exact, [pull], nve(), dt=0.01)

    class Remove(hoomdx.custom.Action):
        def act(self, timestep):
            simulation.operations.updaters.remove(remover)

    other = hoomdx.update.CustomUpdater(hoomdx.trigger.On(5), Remove())
    simulation.operations.updaters.extend([other, remover] if first else [remover, other])
    simulation.run(10)
    steps = 6 if first else 5  # since the remover last acted
    assert_close(read(simulation).velocity, [(0.01 * steps, 0, 0)] * 64, 1e-14)


def test_filters_are_applied_again(exact):
    system, chosen = liquid(6, types=2), hoomdx.filter.Type(["A"])
    simulation = system.start(exact, [], [md.methods.ConstantVolume(chosen)])
    with simulation.state.cpu_local_snapshot as local:
        local.particles.typeid = 1 - local.particles.typeid
    simulation.operations += hoomdx.update.FilterUpdater(1, [chosen])
    simulation.run(2)
    np.testing.assert_array_equal(
        (read(simulation).position != system.position).any(axis=1), system.typeid == 1
    )
    assert simulation.thermo.degrees_of_freedom == 3 * system.typeid.sum()


@pytest.mark.parametrize("sign", [1, -1])
def test_reverse_perturbation_moves_momentum_and_keeps_energy(exact, sign):
    system = liquid(8, tilts=(0, 0, 0))
    system.mass = np.random.default_rng(0).uniform(1, 3, 512)
    simulation = system.start(exact, [], nve(), dt=0)
    flow = md.update.ReversePerturbationFlow(ALL, Ramp(0, 0.4 * sign, 0, 3), "z", "x", 4)
    simulation.operations += flow
    energy = simulation.thermo.kinetic_energy
    simulation.run(4)
    gained = system.mass * (read(simulation).velocity - system.velocity)[:, 0]
    slab = np.floor(system.position[:, 2] / 2.2 + 2).astype(int)
    moved = flow.summed_exchanged_momentum
    assert_close(np.bincount(slab, gained), (moved, 0, -moved, 0), 1e-12)
    assert 0.39 <= sign * moved / 8.8**2 < 0.55
    assert simulation.thermo.kinetic_energy == pytest.approx(energy)
