"""Time stepping, domains and thermodynamic sums."""

import io
from dataclasses import replace

import numpy as np
import pytest
import reference
from systems import (
    ALL,
    TOLERANCE,
    System,
    assert_close,
    assert_matches_brute_force,
    everywhere,
    lattice,
    liquid,
    lj,
    nve,
    read,
    repeatable,
)

import hoomdx
from hoomdx import md

pytestmark = pytest.mark.spmd

SMOOTH = dict(mode="xplor", r_on=2.0)
METHODS = {
    "nve": nve,
    "bussi": lambda: [md.methods.ConstantVolume(ALL, md.methods.thermostats.Bussi(1.2, tau=0.05))],
    "mttk": lambda: [md.methods.ConstantVolume(ALL, md.methods.thermostats.MTTK(1.2, tau=0.05))],
    "langevin": lambda: [md.methods.Langevin(ALL, kT=1.2, default_gamma=3.0)],
}


def verlet(system, dt, steps, **parameters):
    """The textbook's velocity Verlet. Positions are left unwrapped."""
    position, velocity, mass = system.position.copy(), system.velocity.copy(), system.mass[:, None]
    force = reference.lennard_jones(system, **parameters).forces
    for _ in range(steps):
        velocity += dt / 2 * force / mass
        position += dt * velocity
        force = reference.lennard_jones(replace(system, position=position), **parameters).forces
        velocity += dt / 2 * force / mass
    return position, velocity


def test_trajectory_follows_the_textbook(device):
    system = lattice((7.5, 7.5, 7.5, 0.6, -0.5, 0.4), 6, kT=2.0)
    system.mass = np.random.default_rng(1).uniform(0.5, 2, 216)
    system.velocity += (8, 0, -5)
    simulation = system.start(device, [lj(r_cut=2.2, **SMOOTH)], nve(), dt=0.004)
    simulation.run(40)
    position, velocity = verlet(system, 0.004, 40, r_cut=2.2, **SMOOTH)
    result = read(simulation)
    assert result.image.any()
    assert_close(result.position, result.wrapped().position, 1e-14)
    assert_close(result.unwrapped, position, TOLERANCE[device.precision])
    assert_close(result.velocity, velocity, TOLERANCE[device.precision])


@pytest.mark.heavy
def test_nve_has_no_drift(device):
    """Verlet's energy error is bounded and of second order, and momentum is conserved."""
    equilibrated = liquid(8).start(device, [lj(**SMOOTH)], nve(), dt=0.004)
    equilibrated.run(300)
    system, spreads = read(equilibrated), []
    for dt, stride in ((0.004, 25), (0.002, 50)):
        simulation = system.start(device, [lj(**SMOOTH)], nve(), dt=dt)
        energy = []
        for _ in range(100):
            simulation.run(stride)
            energy.append(
                (simulation.thermo.kinetic_energy + simulation.thermo.potential_energy) / 512
            )
        spreads.append(np.std(energy))
        # Drift over the run stays within the step-to-step noise of the shadow energy.
        assert abs(np.mean(energy[:50]) - np.mean(energy[50:])) < 3 * np.std(np.diff(energy))
        assert (
            np.abs(simulation.operations.integrator.linear_momentum).max()
            < 512 * TOLERANCE[device.precision]
        )
    assert spreads[0] < 2e-4
    assert 2 < spreads[0] / spreads[1] < 8  # between first and third order


@pytest.mark.parametrize("method", METHODS)
def test_splitting_or_watching_a_run_changes_no_bit(device, method):
    def start():
        force = lj(r_cut=2.0, buffer=0.2)
        return repeatable(liquid(6, kT=3).start(device, [force], METHODS[method](), dt=0.004))

    whole, split, watched = start(), start(), start()
    whole.run(40)
    for _ in range(40):
        split.run(1)
    logger = hoomdx.logging.Logger(["scalar"])
    logger.add(watched.thermo, ["pressure"])
    logger["x"] = (lambda: read(watched).position[0, 0], "scalar")
    watched.operations.writers.append(hoomdx.write.Table(7, logger, io.StringIO()))
    watched.run(40)
    for other in (split, watched):
        np.testing.assert_array_equal(read(other).position, read(whole).position)
        np.testing.assert_array_equal(read(other).velocity, read(whole).velocity)
        assert other.thermo.pressure == whole.thermo.pressure


@pytest.mark.parametrize("method", METHODS)
def test_two_dimensions_stay_flat(device, method):
    system = lattice((17, 16, 0, 0.2, 0, 0), 14)
    system.velocity[:, 2] = 3.0
    simulation = system.start(device, [lj()], METHODS[method]())
    for steps in (1, 20):
        simulation.run(steps)
        state = read(simulation)
        assert not (
            state.position[:, 2].any() or state.velocity[:, 2].any() or state.image[:, 2].any()
        )
    assert simulation.thermo.volume == 17 * 16
    assert simulation.thermo.degrees_of_freedom == 2 * 196 - (0 if method == "langevin" else 2)


def test_totals_are_global_from_step_zero(device):
    system = liquid(types=2)
    system.mass, system.velocity = 1.0 + system.typeid, system.velocity + 0.3
    simulation = system.start(device, [lj()], nve())
    b = md.compute.ThermodynamicQuantities(hoomdx.filter.Type(["B"]))
    simulation.operations.computes.append(b)
    for _ in range(2):
        state = read(simulation)
        expected, momenta = reference.lennard_jones(state), state.mass[:, None] * state.velocity
        assert_close(simulation.operations.integrator.linear_momentum, momenta.sum(axis=0), 1e-12)
        for thermo, chosen in ((simulation.thermo, state.typeid >= 0), (b, state.typeid == 1)):
            kinetic = (momenta[chosen].T @ state.velocity[chosen])[reference.UPPER]
            tensor = (kinetic + expected.virials[chosen].sum(axis=0)) / 8.8**3
            freedom = 3 * chosen.sum() * (1 - 1 / 512)
            assert thermo.num_particles == chosen.sum()
            assert thermo.degrees_of_freedom == pytest.approx(freedom)
            assert thermo.kinetic_temperature == pytest.approx(kinetic[[0, 3, 5]].sum() / freedom)
            assert_close(
                thermo.potential_energy,
                expected.energies[chosen].sum(),
                TOLERANCE[device.precision],
            )
            assert_close(thermo.pressure_tensor, tensor, TOLERANCE[device.precision])
            assert_close(thermo.pressure, tensor[[0, 3, 5]].mean(), TOLERANCE[device.precision])
        simulation.run(15)


def test_particles_outside_every_method_stay_put(exact):
    system = liquid(types=2)
    method = md.methods.ConstantVolume(hoomdx.filter.Type(["A"]))
    simulation = system.start(exact, [lj()], [method], dt=0.004)
    simulation.run(40)
    moved = (read(simulation).position != system.position).any(axis=1)
    np.testing.assert_array_equal(moved, system.typeid == 0)
    assert simulation.thermo.degrees_of_freedom == 3 * moved.sum()


@pytest.mark.parametrize("particles", [0, 1, 27])
@pytest.mark.parametrize("method", METHODS)
def test_ranks_that_own_nothing(exact, particles, method):
    """A droplet in a corner must follow the same path as on one rank."""
    droplet = liquid(3)
    system = System(
        (30, 30, 30, 0, 0, 0),
        droplet.position[:particles] - 8,
        velocity=droplet.velocity[:particles],
    )
    alone = hoomdx.communicator.Communicator()
    alone._all = alone._native = hoomdx._engine.base.Communicator()
    results = []
    for device in (exact, type(exact)(alone, precision="double")):
        simulation = system.start(device, [lj()], METHODS[method](), dt=0.004)
        simulation.run(30)
        thermo = simulation.thermo
        results.append(
            [thermo.kinetic_energy, thermo.potential_energy, thermo.pressure, thermo.num_particles]
        )
    assert_close(results[0], results[1], 1e-10)
    assert results[0][3] == particles


def test_particles_exactly_on_faces_and_walls(exact):
    sites = np.indices((8, 8, 8)).reshape(3, -1).T * 1.25 - 5
    sites[0] = (5, 5, 5)
    system = System((10, 10, 10, 0, 0, 0), sites, velocity=np.zeros((512, 3)))
    force = lj(r_cut=2.4)
    simulation = system.start(exact, [force], nve())
    owned = exact.communicator._ranks.sum("tags", [ALL(simulation.state)])
    assert sorted(tag for tags in owned for tag in tags) == list(range(512))
    assert_close(read(simulation).unwrapped, sites, 1e-15)
    simulation.run(5)
    assert_matches_brute_force(simulation, force, r_cut=2.4)


def test_uneven_slabs_as_narrow_as_the_ghost_layer(device):
    ranks = device.communicator.num_ranks
    widths = np.array([2.8 + 1e-6] + [3.5] * (ranks - 1))
    system = lattice((widths.sum(), 5.5, 5.5, 0, 0, 0.3), (int(widths.sum() / 1.1), 5, 5), kT=3)
    force = lj()
    grid = (list(widths / widths.sum()), 1, 1)
    simulation = system.start(device, [force], nve(), dt=0.004, domain_decomposition=grid)
    assert simulation.state.domain_decomposition == (ranks, 1, 1)
    assert_matches_brute_force(simulation, force)
    simulation.run(40)
    assert_matches_brute_force(simulation, force)


def test_free_flight_across_several_domains_in_a_step(exact):
    system = liquid(5, kT=1.0)
    system.velocity, system.image = (
        system.velocity.clip(-2, 2) * 1.4,
        np.full((125, 3), 2_000_000_000),
    )
    grid = (exact.communicator.num_ranks, 1, 1)
    simulation = system.start(exact, [], nve(), dt=1.0, domain_decomposition=grid)
    simulation.run(7)
    result = read(simulation)
    result.image = result.image - system.image
    assert_close(result.unwrapped, system.position + 7 * system.velocity, 1e-13)


def test_every_array_travels_with_its_particle(exact):
    random, system = np.random.default_rng(3), liquid(6, kT=9)
    columns = dict(charge=(), diameter=(), orientation=(4,), angmom=(4,), moment_inertia=(3,))
    values = {name: random.uniform(1, 2, (216, *shape)) for name, shape in columns.items()}
    values["body"] = -2 - np.arange(216)
    snapshot = system.snapshot()
    if snapshot.communicator.rank == 0:
        for name, array in values.items():
            setattr(snapshot.particles, name, array)
    simulation = system.start(exact, [], nve(), dt=0.05)
    simulation.state.set_snapshot(snapshot)
    simulation.run(210)
    snapshot = simulation.state.get_snapshot()
    for name, array in values.items():
        found = everywhere(
            getattr(snapshot.particles, name) if snapshot.communicator.rank == 0 else None
        )
        np.testing.assert_array_equal(found, array)


def test_steps_beyond_32_and_53_bits(exact, folder):
    import gsd.hoomd

    start, velocities = 2**63 + 2**32 - 3, []
    for first in (start, start - 2**32):
        simulation = hoomdx.Simulation(exact, seed=1)
        simulation.timestep = first
        simulation.create_state_from_snapshot(liquid(6).snapshot())
        simulation.operations.integrator = md.Integrator(0.002, methods=METHODS["langevin"]())
        simulation.operations += hoomdx.write.GSD(hoomdx.trigger.Periodic(4, 1), folder / "far.gsd")
        simulation.run(8)
        assert simulation.timestep == first + 8
        velocities.append(read(simulation).velocity)
    assert (velocities[0] != velocities[1]).all()
    with gsd.hoomd.open(folder / "far.gsd") as frames:
        assert [int(frame.configuration.step) for frame in frames[:2]] == [start + 4, start + 8]
