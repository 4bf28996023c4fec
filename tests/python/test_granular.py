"""Frictional grains, against LAMMPS's gran/hooke/history and gran/hertz/history."""

from dataclasses import replace

import lammps_peer
import numpy as np
import pytest
from rotors import contact, grains, spins, turning
from scenarios import bits
from systems import System, assert_close, assert_derivatives, everywhere, nve, read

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
