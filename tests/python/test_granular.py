"""Frictional grains, against LAMMPS's gran/hooke/history and gran/hertz/history."""

from dataclasses import replace

import lammps_peer
import numpy as np
import pytest
from rotors import contact, grains, rotations, spins, turning
from scenarios import bits
from systems import TOLERANCE, System, assert_close, assert_derivatives, everywhere, nve, read

import hoomdx
from hoomdx.md.granular import Gravity, Hertz, Hooke

BOX, FLOOR = (8, 8, 8, 0, 0, 0), hoomdx.wall.Plane((0, 0, -3), (0, 0, 1))


def balls(position, velocity, diameter, spin=0.0, mass=None):
    system = System(BOX, position, velocity=np.array(velocity, float).reshape(-1, 3))
    diameter = np.broadcast_to(diameter, len(system.position))
    system.mass = diameter**3 if mass is None else np.array(mass)
    inertia = np.repeat(system.mass * diameter**2 / 10, 3).reshape(-1, 3)
    return turning(system, inertia, spin * inertia, diameter=diameter)


def pile():
    random = np.random.default_rng(1)
    sites = np.indices((3, 3, 3)).reshape(3, -1).T * 1.02 + (-1, -1, -2.48)
    sites += random.uniform(-0.03, 0.03, sites.shape) + np.outer(sites[:, 2] + 2.5, (0.1, 0.05, 0))
    return balls(sites, 0.3 * random.normal(size=sites.shape), random.uniform(0.9, 1, 27))


CASES = {
    "glancing": lambda: balls(
        [(-0.5, -0.3, 0), (0.5, 0.25, 0.1)], [(1, 0, 0), (-1, 0, 0)], (1, 1.2), (0, 3, 5)
    ),
    "sticking": lambda: balls([(3.45, 0, 0), (-3.5, 0.1, 0)], [(1, 0, 0), (-1, 0, 0.1)], 1),
    "wall": lambda: balls(
        [(0, 0, -2.48), (3, 3, -2.38)], [(2, 0.5, -1), (0.1, 0, -1)], (1, 1.2), (1, 0, 2)
    ),
    "pile": pile,
}


def in_lammps(folder, system, style, steps, dt):
    d, inertia = system.more["diameter"], system.more["moment_inertia"]
    rows = np.column_stack([np.arange(len(d)) + 1, system.velocity, spins(system) / inertia])
    more = "\nVelocities\n\n" + "".join(" ".join(f"{x:.17g}" for x in r) + "\n" for r in rows)
    lammps_peer.write_data(
        folder / "g.data", system, "sphere", [d, system.mass * 6 / np.pi / d**3], more
    )
    law = f"{style}/history 2e3 NULL 5 NULL 0.4 1"
    script = f"""
        atom_style sphere
        boundary p p f
        newton off
        comm_modify vel yes
        read_data g.data
        pair_style gran/{law}
        pair_coeff * *
        timestep {dt}
        fix 1 all nve/sphere
        fix 2 all gravity 3 vector 0 0 -1
        fix 3 all wall/gran {law} zplane -3 NULL
        run {steps}
        write_dump all custom g.dump xu yu zu vx vy vz omegax omegay omegaz &
            modify sort id format float %.17g
    """
    lammps_peer.run(folder, script)
    return np.loadtxt(folder / "g.dump", skiprows=9, ndmin=2)


@lammps_peer.required
@pytest.mark.heavy
@pytest.mark.parametrize("kind", [Hooke, Hertz])
@pytest.mark.parametrize("name", CASES)
def test_collisions_follow_lammps(exact, tmp_path, name, kind):
    system, steps = CASES[name](), 1500 if name == "pile" else 400
    expected = in_lammps(tmp_path, system, kind.__name__.lower(), steps, 1e-3)
    simulation = system.start(
        exact, [contact(kind, 0.05, [FLOOR]), Gravity((0, 0, -3))], nve(), dt=1e-3
    )
    simulation.run(steps)
    after = read(simulation)
    omega = spins(after) / system.more["moment_inertia"]
    assert np.abs(spins(after) - spins(system)).max() > 1e-3
    assert_close(np.hstack([after.unwrapped, after.velocity, omega]), expected, 1e-8)


@pytest.mark.spmd
@pytest.mark.parametrize("kind", [Hooke, Hertz])
def test_elastic_forces_are_derivatives(exact, kind):
    system, force = grains(), contact(kind, gamma_n=0)
    assert_derivatives(system.start(exact, [force]), system, [force])


@pytest.mark.spmd
def test_history_outlasts_output_sorting_and_migration(exact):
    """A packing that flies through the domains behaves as one at rest."""

    def run(drift=0.0, reading=False):
        system, force = grains(), contact(Hooke)
        simulation = replace(system, velocity=system.velocity + drift).start(exact, [force], nve())
        simulation.operations.tuners[0].trigger = 3
        for _ in range(12):
            simulation.run(1)
            assert not reading or everywhere(force.torques).any()
        return simulation

    resting = run()
    assert bits(run(reading=True)) == bits(resting)
    assert_close(spins(read(run(drift=30.0))), spins(read(resting)), 1e-9)


@pytest.mark.heavy
@pytest.mark.parametrize("kind", [Hooke, Hertz])
@pytest.mark.parametrize("degrees", [10, 45, 80, 88])
def test_a_wall_is_a_huge_sphere_and_gives_no_energy(exact, kind, degrees):
    velocity = np.tan(np.radians(degrees)), 0, -1
    one = balls([0, 0, -2.49901], velocity, 1).start(
        exact, [contact(kind, walls=[FLOOR], kn=2e5)], nve(), dt=2e-5
    )
    before = one.thermo.kinetic_energy
    for _ in range(40):
        one.run(50)
        assert one.thermo.kinetic_energy <= before * (1 + 1e-14)
    radius = 1e7
    huge = balls([(0, 0, -2.49901), (0, 0, -3 - radius)], [velocity, (0, 0, 0)], (1, 2 * radius))
    two = replace(huge, box=(6 * radius,) * 3 + (0, 0, 0)).start(
        exact, [contact(kind, kn=2e5)], nve(), dt=2e-5
    )
    two.run(2000)
    assert read(one).velocity[0, 2] > 0.5
    assert_close(read(two).velocity[0], read(one).velocity[0], 1e-4)
    assert_close(spins(read(two))[0], spins(read(one))[0], 1e-4)


@pytest.mark.heavy
def test_a_ball_rolls_down_with_five_sevenths_of_gravity(exact):
    forces = [contact(Hooke, walls=[FLOOR], kn=2e5, gamma_n=200), Gravity((0.3, 0, -1))]
    simulation = balls([0, 0, -2.5], [0, 0, 0], 1).start(exact, forces, nve(), dt=2e-4)
    simulation.run(5000)
    assert read(simulation).velocity[0, 0] == pytest.approx(0.3 * 5 / 7, rel=1e-3)


@pytest.mark.spmd
def test_a_grain_needs_a_size(exact):
    system = grains()
    system.more["diameter"][5] = 0
    with pytest.raises(ValueError, match="no positive diameter"):
        system.start(exact, [contact(Hooke)])


def test_the_virial_of_a_sliding_contact_is_that_of_its_force(exact):
    system, force = CASES["glancing"](), contact(Hertz)
    simulation = system.start(exact, [force], nve())
    simulation.run(20)
    apart, pushed = -np.diff(read(simulation).position, axis=0)[0], force.forces[0]
    assert np.linalg.norm(np.cross(apart, pushed)) > 0.01 * np.linalg.norm(pushed) > 0
    assert_close(force.virials.sum(axis=0), np.outer(pushed, apart)[np.triu_indices(3)], 1e-12)


def clump(positions, arms, mass, inertia):
    """Centres that are too small to touch anything, each with grains of unit diameter."""
    system = System(BOX, positions, mass=mass, types=("R", "A"))
    system.more = dict(diameter=1e-3, moment_inertia=inertia)
    rigid = hoomdx.md.constrain.Rigid()
    rigid.body["R"] = dict(
        constituent_types=["A"] * len(arms), positions=arms, orientations=[(1, 0, 0, 0)] * len(arms)
    )
    return system, rigid


def start_clumps(system, rigid, device, forces, dt):
    simulation = system.start(device, dt=dt)
    rigid.create_bodies(simulation.state)
    integrator = simulation.operations.integrator
    integrator.rigid, integrator.forces, integrator.methods = rigid, forces, nve()
    return simulation


@pytest.mark.heavy
@pytest.mark.parametrize("arms", [[(0, 0, 0)], [(0, -0.3, 0), (0, 0.3, 0)]], ids=["ball", "rod"])
def test_a_clump_rolls_down_as_its_moment_of_inertia_says(exact, arms):
    """a = g / (1 + I / m R^2). The rod's grains overlap, and its list does not exclude them."""
    system, rigid = clump([0, 0, -2.5], arms, 3.0, (0.9, 0.4, 0.9))
    forces = [contact(Hooke, walls=[FLOOR], kn=2e5, gamma_n=200), Gravity((0.3, 0, -1))]
    simulation = start_clumps(system, rigid, exact, forces, 2e-4)
    simulation.run(5000)
    assert read(simulation).velocity[0, 0] == pytest.approx(0.3 / (1 + 0.4 / 0.75), rel=2e-3)


@pytest.mark.spmd
def test_a_clump_of_one_grain_is_that_grain(exact):
    free = CASES["glancing"]()
    free.more["diameter"], free.more["moment_inertia"] = np.ones(2), [(0.1, 0.2, 0.3)] * 2
    free.position[1] = 0.3, 0.25, 0.1
    _, rigid = clump(free.position, [(0, 0, 0)], 1, 1)
    bodies = replace(free, types=("R", "A"), more=free.more | dict(diameter=1e-3))
    simulations = (
        free.start(exact, [contact(Hertz)], nve()),
        start_clumps(bodies, rigid, exact, [contact(Hertz)], 0.002),
    )
    for simulation in simulations:
        simulation.run(20)
    one, other = map(read, simulations)
    assert np.abs(spins(one) - spins(free)).max() > 1e-3
    assert_close(other.velocity[:2], one.velocity, 1e-10)
    assert_close(spins(other)[:2], spins(one), 1e-10)


@pytest.mark.spmd
@pytest.mark.parametrize("turns", [False, True])
def test_slip_is_that_of_the_angular_velocity(exact, turns):
    """A grain with unequal moments does not turn about its angular momentum."""
    moments, spin = np.array([0.1, 0.2, 0.4]), np.array([0.02, -0.03, 0.01])
    system = turning(System(BOX, [0, 0, -2.51]), moments, spin)
    force = contact(Hooke, walls=[FLOOR], gamma_t=3.0)
    simulation = system.start(exact, [force], nve())
    simulation.operations.integrator.integrate_rotational_dof = turns
    frame = rotations(system)[0]
    omega = turns * frame.apply(frame.inv().apply(spin) / moments)
    drag = -3.0 * np.cross(omega, (0, 0, -0.5))
    assert_close(everywhere(force.forces)[0], [*drag[:2], 2e3 * 0.01], 1e-10)


@pytest.mark.spmd
@pytest.mark.parametrize("how", ["massless", "unchosen"])
def test_a_frozen_grain_is_infinitely_heavy(exact, how):
    """The dashpot then has the mass of the other grain, and two frozen ones have none."""
    masses = [2.0, *[float(how == "unchosen")] * 2]
    system = balls(
        [(0, 0, 0.99), (0, 0, 0), (0.99, 0, 0)], np.diag([0, 0, 0.2])[::-1], 1, mass=masses
    )
    system.velocity[2, 0] = 1
    force = contact(Hooke)
    simulation = system.start(exact, [force], nve())
    if how == "massless":
        simulation.operations.integrator.constraints = [hoomdx.md.constrain.VirtualSites()]
    else:
        first = hoomdx.md.methods.ConstantVolume(hoomdx.filter.Tags([0]))
        simulation.operations.integrator.methods = [first]
    assert_close(everywhere(force.forces)[[0, 2]], [(0, 0, 20 - 2 * 5 * 0.2), (20, 0, 0)], 1e-10)


@pytest.mark.spmd
@pytest.mark.parametrize("widest", [1.3, 900])
def test_tiny_overlaps_survive_mixed_precision(backend, widest):
    """An overlap of 1e-5 diameters has only two digits in floats. Coordinates are multiples of at
    most 2^-28 of the reach, and the overlap errs by under three of those. If they are coarse
    against the smallest grain, all is in double."""
    along, random = np.array([2, 3, 6]) / 7, np.random.default_rng(0)
    centres = (np.indices((2, 2, 2)).reshape(3, -1).T - 0.5) * 3.5 + random.uniform(0, 0.2, (8, 3))
    far = (0, 0, 0) if widest < 2 else (1000, 0, 0)
    position = [*centres, *(centres + (1 - 1e-5) * along), far]
    system = balls(position, np.zeros((17, 3)), [1] * 16 + [widest])
    force, edge = contact(Hooke, kn=2e5), max(8, 4 * widest)
    simulation = replace(system, box=(edge,) * 3 + (0, 0, 0)).start(
        backend(notice_level=1), [force]
    )
    assert simulation.device.precision == "mixed"
    expected = np.outer([-2] * 8 + [2] * 8 + [0], along)
    np.testing.assert_allclose(everywhere(force.forces), expected, atol=2e5 * 3 * 1.4 * 2**-28)


@pytest.mark.spmd
@pytest.mark.parametrize("kind", [Hooke, Hertz])
def test_mixed_precision_follows_double(backend, kind):
    def after_steps(precision):
        device = backend(notice_level=1, precision=precision)
        simulation = grains().start(device, [contact(kind, 0.02)], nve())
        simulation.run(8)
        return np.hstack([read(simulation).velocity, spins(read(simulation))])

    assert_close(after_steps("mixed"), after_steps("double"), TOLERANCE["mixed"])
