"""Rigid bodies, against the same particles set free."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from rotors import ARMS, centres, rotations, soft, spins, trimers, turning
from scipy.spatial.transform import Rotation
from systems import ALL, TOLERANCE, assert_close, everywhere, gas, nve, read
from test_ensembles import assert_mean
from test_thermostats import BOX, sample

import hoomdx
from hoomdx import md


def with_bodies(system, device, forces, methods, rigid=None, **options):
    simulation, rigid = system.start(device, **options), rigid or trimers()
    rigid.create_bodies(simulation.state)
    integrator = simulation.operations.integrator
    integrator.forces, integrator.methods, integrator.rigid = forces, methods, rigid
    simulation.run(0)
    return simulation


def arms_of(state, n):
    return state.unwrapped[n:].reshape(n, 3, 3) - state.unwrapped[:n, None]


def assert_in_shape(state, n, arms=ARMS):
    assert_close(
        arms_of(state, n), arms @ rotations(state)[:n].as_matrix().transpose(0, 2, 1), 1e-12
    )


@pytest.mark.spmd
def test_bodies_across_faces_and_domains(device):
    force = soft()
    simulation = with_bodies(centres(), device, [force], nve(), dt=0.01)
    momentum, tolerance = (
        simulation.operations.integrator.linear_momentum,
        TOLERANCE[device.precision],
    )
    simulation.run(8)
    state, n = read(simulation), 125
    assert_in_shape(state, n)
    assert (state.image[n:].reshape(n, 3, 3) != state.image[:n, None]).any()
    turned = rotations(state)[n + 1 :: 3] * Rotation.from_quat((0, 0, 0.8, 0.6)).inv()
    assert_close(turned.as_matrix(), rotations(state)[:n].as_matrix(), 1e-12)
    assert_close(simulation.operations.integrator.linear_momentum, momentum, 10 * tolerance)

    felt, arms, rigid = (
        everywhere(force.forces),
        arms_of(state, n),
        simulation.operations.integrator.rigid,
    )
    on_parts = felt[n:].reshape(n, 3, 3)
    assert_close(everywhere(rigid.forces), np.vstack([on_parts.sum(axis=1), -felt[n:]]), tolerance)
    assert_close(everywhere(rigid.torques)[:n], np.cross(arms, on_parts).sum(axis=1), tolerance)
    atomic = everywhere(force.virials).sum(axis=0)[[0, 3, 5]].sum()
    molecular = atomic - np.vdot(arms, on_parts) + np.sum(state.velocity[:n] ** 2)
    assert simulation.thermo.pressure == pytest.approx(molecular / 3 / 9**3, rel=tolerance)
    of_centres = md.compute.ThermodynamicQuantities(hoomdx.filter.Rigid())
    simulation.operations += of_centres
    assert of_centres.potential_energy == pytest.approx(force.energy, rel=tolerance)
    assert simulation.thermo.degrees_of_freedom == of_centres.degrees_of_freedom == 6 * n - 3


@pytest.mark.spmd
def test_the_pressure_is_the_slope_of_the_energy(exact):
    force = soft()
    simulation = with_bodies(replace(centres(), velocity=None), exact, [force], nve())
    pressure, box, energies = simulation.thermo.pressure, simulation.state.box, []
    for h in (1e-6, -1e-6):
        hoomdx.update.BoxResize.update(simulation.state, hoomdx.Box.from_box(box).scale(1 + h))
        energies.append(force.energy)
    assert pressure == pytest.approx((energies[1] - energies[0]) / (6e-6 * box.volume), rel=1e-6)


@pytest.mark.heavy
@pytest.mark.parametrize("barostat", [False, True])
def test_the_energy_error_is_of_second_order(exact, barostat):
    def drift(dt):
        method = md.methods.ConstantPressure(ALL, 3, 1, "none") if barostat else nve()[0]
        simulation = with_bodies(centres(), exact, [soft()], [method], dt=dt)
        t = simulation.thermo

        def total():
            box = method.barostat_energy + 3 * t.volume if barostat else 0
            return t.kinetic_energy + t.potential_energy + box

        return np.std(sample(simulation, total, 20, round(0.04 / dt)))

    assert 3.3 < drift(0.004) / drift(0.002) < 4.7


@pytest.mark.spmd
def test_flat_bodies_stay_flat(exact):
    system, arms = centres((12, 12, 0, 0.2, 0, 0), 6), ARMS * [1, 1, 0]
    system.velocity[:, 2] = 1
    stray = md.force.Constant(ALL)
    stray.constant_force["B"], stray.constant_torque["A"] = (0, 0, 5), (3, 2, 1)
    simulation = with_bodies(
        system, exact, [soft(), stray], [md.methods.Langevin(ALL, 1)], trimers(arms)
    )
    simulation.run(5)
    state = read(simulation)
    assert_in_shape(state, 36, arms)
    assert not (
        state.position[:, 2].any()
        or state.image[:, 2].any()
        or state.more["orientation"][:, 1:3].any()
    )
    assert (simulation.thermo.volume, simulation.thermo.degrees_of_freedom) == (144, 3 * 36)


@pytest.mark.heavy
def test_points_rods_and_bodies_each_have_the_temperature(exact):
    system = replace(gas(BOX, 300, types=4), typeid=np.resize([0, 2, 3], 300))
    system = turning(system, np.resize([(0.3, 0.5, 0.8), (0, 0.4, 0.4), (0, 0, 0)], (300, 3)))
    groups = [hoomdx.filter.Type(name) for name in "ACD"]
    methods = [
        md.methods.Langevin(groups[0], 1.0, default_gamma=5, default_gamma_r=(3, 3, 3)),
        md.methods.ConstantVolume(groups[1], md.methods.thermostats.Bussi(2.0, 0.05)),
        md.methods.BAOAB(groups[2], 3.0, 5),
    ]
    simulation = with_bodies(system, exact, [], methods, dt=0.01)
    thermos = [md.compute.ThermodynamicQuantities(group) for group in groups]
    simulation.operations.computes.extend(thermos)
    simulation.state.thermalize_particle_momenta(ALL, 2)
    simulation.run(200)
    assert [t.degrees_of_freedom for t in thermos] == [600, 500, 300]
    series = sample(simulation, lambda: [t.kinetic_temperature for t in thermos], 200, 20)
    for kT, values in enumerate(series.T, 1):
        assert_mean(values, kT, precision=0.02)
    state = read(simulation)
    assert_close(rotations(state).inv().apply(spins(state))[1:300:3, 0], 0, 1e-12)


@pytest.mark.spmd
def test_create_bodies_replaces_and_faults_are_named(exact):
    rigid = trimers()
    assert pickle.loads(pickle.dumps(rigid)) == rigid and rigid.body["B"] is None
    simulation = with_bodies(centres(), exact, [], nve(), rigid)
    rigid.create_bodies(simulation.state, charges=dict(A=[1, 2, 3]))
    assert simulation.state.N_particles == 500
    snapshot = simulation.state.get_snapshot()
    if exact.communicator.rank == 0:
        assert snapshot.particles.charge.tolist() == [0] * 125 + [1, 2, 3] * 125
    with pytest.raises(ValueError, match=r"masses\['A'\].*3 elements"):
        rigid.create_bodies(simulation.state, masses=dict(A=[1]))
    good = read(simulation)
    for words, tag, body in (
        ("Body 0 has", 125, 1),
        ("body 126, which is not", 125, 126),
        ("Particle 7 has", 7, -1),
    ):
        bodies = np.where(np.arange(500) == tag, body, good.more["body"])
        simulation.state.set_snapshot(replace(good, more=good.more | dict(body=bodies)).snapshot())
        with pytest.raises(ValueError, match=words + "|body 7, which"):
            simulation.run(1)
    simulation.state.set_snapshot(good.snapshot())
    simulation.state.replicate(2, 1, 1)
    simulation.run(1)
    assert simulation.thermo.degrees_of_freedom == 6 * 250 - 3


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 0), (1, 0, 0)])
def test_the_principal_frame(shape):
    random = np.random.default_rng(1)
    points, mass = random.normal(size=(6, 3)) * shape + 4, random.uniform(1, 2, 6)
    frame = md.constrain.principal_frame(points, mass)
    turn = Rotation.from_quat(frame.orientation, scalar_first=True)
    assert_close(frame.position + turn.apply(frame.positions), points, 1e-13)
    tensor = sum(
        m * (r @ r * np.eye(3) - np.outer(r, r)) for m, r in zip(mass, frame.positions, strict=True)
    )
    assert_close(tensor, np.diag(frame.moment_inertia), 1e-13)
    assert_close(mass @ frame.positions, 0, 1e-13)
    assert (frame.moment_inertia == 0).sum() == (sum(shape) == 1)
    assert shape[2] or abs(frame.orientation[1:3]).max() < 1e-14
