"""Anisotropic forces, and the turning of particles by every method."""

from dataclasses import replace

import numpy as np
import pytest
from molecules import with_params
from rotors import gay_berne, rotations, spins, turning
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from systems import (
    ALL,
    TOLERANCE,
    System,
    assert_close,
    assert_derivatives,
    everywhere,
    gas,
    lattice,
    liquid,
    nve,
    read,
)
from test_ensembles import assert_mean
from test_thermostats import BOX, Z, sample

import hoomdx
from hoomdx import md
from hoomdx.md.methods import thermostats
from hoomdx.md.pair import aniso

ISOTROPIC = {
    "LJ": dict(epsilon=1, sigma=0.9),
    "ExpandedLJ": dict(epsilon=1, sigma=0.8, delta=0.1),
    "Gaussian": dict(epsilon=2, sigma=0.7),
    "ExpandedGaussian": dict(epsilon=2, sigma=0.5, delta=0.3),
    "Mie": dict(epsilon=1, sigma=0.9, n=10, m=5),
    "ExpandedMie": dict(epsilon=1, sigma=0.8, n=10, m=5, delta=0.1),
    "Yukawa": dict(epsilon=3, kappa=1.2),
}
PATCHES = dict(A=[(1, 0, 0), (0, 3, 4)], B=[(0, 0, -1)])


def patchy(name="LJ"):
    force = getattr(aniso, f"Patchy{name}")(md.nlist.Cell(0.3), 2.2, "shift")
    force.directors = PATCHES
    return with_params(force, pair_params=ISOTROPIC[name], envelope_params=dict(alpha=0.9, omega=4))


def dipole(kappa=0.7):
    force = aniso.Dipole(md.nlist.Cell(0.3), 2.2)
    force.mu = dict(A=(0, 0, 1), B=(0.6, 0, 0.2))
    return with_params(force, A=1.5, kappa=kappa)


def magnetic():
    return with_params(md.external.field.Magnetic(), B=(1, 2, -1), mu=(0.3, 0, 1))


def mixture():
    return turning(liquid(6, types=2), charge=np.resize([1, -0.5, 0], 216))


@pytest.mark.spmd
@pytest.mark.parametrize("make", [gay_berne, dipole, patchy, magnetic])
def test_forces_and_torques_are_derivatives(exact, make):
    system, force = mixture(), make()
    simulation = system.start(exact, [force], nve())
    torques, energies = everywhere(force.torques), []
    turn = np.random.default_rng(4).normal(size=torques.shape)
    for h in (1e-6, -1e-6):
        q = (Rotation.from_rotvec(h * turn) * rotations(system)).as_quat(scalar_first=True)
        simulation.state.set_snapshot(
            replace(system, more=system.more | dict(orientation=q)).snapshot()
        )
        energies.append(force.energy)
    slope = (energies[0] - energies[1]) / 2e-6
    assert abs(slope + np.vdot(torques, turn)) < 1e-6 * np.linalg.norm(torques)
    if make is not magnetic:
        simulation.state.set_snapshot(system.snapshot())
        assert_derivatives(simulation, system, [force])


def pair_of(apart=(0.7, -0.6, 0.8), **more):
    return turning(System(BOX, [(0, 0, 0), apart], np.array([0, 1]), types=("A", "B")), **more)


@pytest.mark.parametrize("name", ISOTROPIC)
def test_patches_modulate_the_isotropic_potential(device, name):
    system, force = pair_of(), patchy(name)
    plain = with_params(
        getattr(md.pair, name)(md.nlist.Cell(0.3), 2.2, mode="shift"), **ISOTROPIC[name]
    )
    simulation = system.start(device, [force, plain])
    u = system.position[1] / np.linalg.norm(system.position[1])

    def exposure(i, towards):
        patches = rotations(system)[i].apply(PATCHES["AB"[i]])
        cosines = np.array([-1, 1, *(patches @ towards / np.linalg.norm(patches, axis=1))])
        low, high, *values = 1 / (1 + np.exp(-4 * (cosines - np.cos(0.9))))
        return sum((values - low) / (high - low))

    expected = plain.energy * exposure(0, u) * exposure(1, -u)
    assert force.energy == pytest.approx(expected, rel=TOLERANCE[device.precision])
    force.params["A", "B"]["pair_params"]["epsilon"] *= 2
    assert simulation.thermo.potential_energy - plain.energy == pytest.approx(
        2 * expected, rel=1e-3
    )


def test_dipoles_are_close_pairs_of_charges(device):
    system, force, h = pair_of(charge=(0.7, -0.4)), dipole(kappa=0), 1e-4
    _ = system.start(device, [force])
    arms = h * rotations(system).apply([force.mu["A"], force.mu["B"]])
    a, b = (
        [(q, r), (0.5 / h, r + d), (-0.5 / h, r - d)]
        for q, r, d in zip((0.7, -0.4), system.position, arms, strict=True)
    )
    expected = 1.5 * sum(p * q / np.linalg.norm(r - s) for p, r in a for q, s in b)
    assert force.energy == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("apart", "contact"), [((1.1, 0, 0), 0.7), ((0, 0, 1.1), 0.96)])
def test_parallel_ellipsoids_side_by_side_and_end_to_end(device, apart, contact):
    force = with_params(aniso.GayBerne(md.nlist.Cell(0.3), 3), epsilon=2, lperp=0.35, lpar=0.48)
    _ = System(BOX, [(0, 0, 0), apart]).start(device, [force])
    zeta = (1.1 - contact + 0.7) / 0.7
    assert force.energy == pytest.approx(
        8 * (zeta**-12 - zeta**-6), rel=TOLERANCE[device.precision]
    )
    assert force.type_shapes == [dict(type="Ellipsoid", a=0.35, b=0.35, c=0.48)]


def test_a_free_asymmetric_top_follows_eulers_equations(exact):
    inertia = np.array([1.0, 2, 3.5])
    system = turning(System(BOX, [0, 0, 0]), inertia, (1.5, -2, 1))
    simulation = system.start(exact, [], nve(), dt=0.002)
    energy = simulation.thermo.rotational_kinetic_energy
    simulation.run(1500)
    own = rotations(system).inv().apply(spins(system))[0]
    assert energy == pytest.approx(own @ (own / inertia) / 2)
    expected = solve_ivp(
        lambda t, L: np.cross(L, L / inertia), (0, 3), own, rtol=1e-11, atol=1e-11
    ).y[:, -1]
    after, second_order = read(simulation), (0.002 * np.linalg.norm(own / inertia)) ** 2
    assert_close(spins(after), spins(system), 1500 * 1e-14)  # rounding, on each step
    assert_close(rotations(after).inv().apply(spins(after))[0], expected, second_order)
    assert simulation.thermo.rotational_kinetic_energy == pytest.approx(energy, rel=second_order)


@pytest.mark.heavy
@pytest.mark.parametrize("bath", [None, "MTTK", "piston"])
def test_the_error_of_the_conserved_energy_is_of_second_order(exact, bath):
    def drift(dt):
        thermostat = bath and thermostats.MTTK(1.5, 0.2)
        method = md.methods.ConstantVolume(ALL, thermostat)
        if bath == "piston":
            method = md.methods.ConstantPressure(ALL, 1.0, 1.0, "xyz", thermostat)
        force = gay_berne()
        force.r_cut.default = 3.0
        simulation = turning(liquid(6), (0.05, 0.08, 0), 0.2).start(exact, [force], [method], dt=dt)

        def total():
            own = simulation.thermo.kinetic_energy + simulation.thermo.potential_energy
            box = method.barostat_energy + simulation.thermo.volume if bath == "piston" else 0
            return own + (thermostat.energy if bath else 0) + box

        return np.std(sample(simulation, total, 20, round(0.02 / dt)))

    assert 3.3 < drift(0.002) / drift(0.001) < 4.7


BATHS = {
    "Langevin": lambda: md.methods.Langevin(ALL, 1.5, default_gamma=5, default_gamma_r=(2, 3, 4)),
    "BAOAB": lambda: md.methods.BAOAB(ALL, 1.5, 5),
    "Brownian": lambda: md.methods.Brownian(ALL, 1.5),
    "Bussi": lambda: md.methods.ConstantVolume(ALL, thermostats.Bussi(1.5, 0.05)),
}


@pytest.mark.heavy
@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("name", BATHS)
def test_rotation_and_translation_share_the_temperature(exact, name, flat):
    system = turning(gas((20, 20, 0 if flat else 20, 0, 0, 0), 200), (0.3, 0, 0.8))
    simulation = system.start(exact, [], [BATHS[name]()], dt=0.01)
    simulation.state.thermalize_particle_momenta(ALL, 0.5)
    simulation.run(300)
    t = simulation.thermo
    assert t.rotational_degrees_of_freedom == (200 if flat else 400)
    moving, turning_ = sample(
        simulation, lambda: (t.translational_kinetic_energy, t.rotational_kinetic_energy), 200, 20
    ).T
    assert_mean(2 * moving / t.translational_degrees_of_freedom, 1.5, precision=0.02)
    assert_mean(2 * turning_ / t.rotational_degrees_of_freedom, 1.5, precision=0.02)
    after = read(simulation)
    own = rotations(after).inv().apply(spins(after))
    assert_close(own[:, :2] if flat else own[:, 1], 0, 1e-12)


@pytest.mark.heavy
@pytest.mark.parametrize("name", ["Langevin", "Brownian"])
def test_moments_in_a_field_follow_langevins_function(exact, name):
    field = with_params(md.external.field.Magnetic(), B=(0, 3, 0), mu=(1, 0, 0))
    simulation = turning(gas(BOX, 200)).start(exact, [field], [BATHS[name]()], dt=0.004)
    simulation.run(2000)
    alignment = sample(simulation, lambda: -field.energy / 600, 200, 100)
    first_order = 0.004 * 3 * 0.5  # of the Brownian step: dt mu B / gamma_r
    assert_mean(alignment, 1 / np.tanh(2) - 1 / 2, first_order * (name == "Brownian"), 0.02)


@pytest.mark.spmd
def test_overdamped_turning_and_active_forces(exact):
    system, push = turning(lattice(BOX, 4)), md.force.Active(ALL)
    push.active_force["A"], push.active_torque["A"] = (0, 0, 2), (0, 0, 3)
    method = md.methods.OverdampedViscous(ALL, 4, (1, 1, 6))
    simulation = system.start(exact, [push], [method], dt=0.01)
    heading = rotations(system).apply((0, 0, 1))
    assert_close(everywhere(push.torques), 3 * heading, 1e-13)
    simulation.run(10)
    after = read(simulation)
    assert_close(after.unwrapped - system.position, 0.05 * heading, 1e-13)
    assert_close((rotations(after) * rotations(system).inv()).as_rotvec(), 0.05 * heading, 1e-6)


@pytest.mark.spmd
@pytest.mark.parametrize("flat", [False, True])
def test_headings_diffuse(exact, flat):
    """Each turn by an angle of variance 2 D dt multiplies the mean cosine by exp(-D dt)."""
    system = gas((20, 20, 0 if flat else 20, 0, 0, 0), 1000)
    push = md.force.Active(ALL)
    simulation = system.start(exact, [push], [], dt=0.1)
    simulation.operations += push.create_diffusion_updater(1, 0.7)
    simulation.run(10)
    forces = everywhere(push.forces)
    assert_close(np.linalg.norm(forces, axis=1), 1, 1e-13)
    assert abs(forces[:, 0].mean() - np.exp(-0.7)) < Z * forces[:, 0].std() / np.sqrt(1000)
    assert forces[:, 2].any() != flat
    simulation.operations.integrator.forces.clear()
    with pytest.raises(hoomdx.error.SimulationDefinitionError, match="not in the integrator"):
        simulation.run(1)


def test_fire_turns_moments_into_the_field(exact):
    field = magnetic()
    simulation = turning(lattice(BOX, 2)).start(exact)
    fire = md.minimize.FIRE(0.1, 1e-6, 1e-6, 1e-12, True, [field], methods=nve())
    simulation.operations.integrator = fire
    simulation.run(600)
    assert fire.converged
    assert field.energy == pytest.approx(-8 * np.sqrt(6 * 1.09), rel=1e-9)


@pytest.mark.spmd
def test_nothing_turns_unless_asked(exact):
    system = mixture()
    simulation = system.start(exact, [dipole()], nve())
    simulation.operations.integrator.integrate_rotational_dof = False
    simulation.run(2)
    assert_close(read(simulation).more["orientation"], system.more["orientation"], 0)
    assert simulation.thermo.rotational_degrees_of_freedom == 0


def test_bad_parameters_are_named(exact):
    force = patchy()
    with pytest.raises(ValueError, match="director cannot be zero"):
        force.directors["A"] = [(0, 0, 0)]
    with pytest.raises(ValueError, match=r"envelope_params.*alpha, omega"):
        force.params["A", "A"] = dict(envelope_params=dict(alpha=1))
    force = with_params(aniso.GayBerne(md.nlist.Cell(0.3), 2), epsilon=1, lperp=0, lpar=1)
    with pytest.raises(ValueError, match=r"GayBerne.params.*singular"):
        pair_of().start(exact, [force])
