"""Distributions against statistical mechanics. Margins are 4.5 standard errors."""

import math

import numpy as np
import pytest
from rotors import turning
from systems import ALL, System, gas, liquid, lj, read

import hoomdx
from hoomdx import md
from hoomdx.md.methods.thermostats import Bussi

Z = 4.5
BOX = (20, 20, 20, 0, 0, 0)


def ideal_gas(count, types=1):
    system = gas(BOX, count, types=types)
    system.mass, system.velocity = 1.0 + 2 * system.typeid, np.ones((count, 3))
    system.velocity[::2] *= -1
    return system


def sample(simulation, quantity, count, stride):
    values = []
    for _ in range(count):
        simulation.run(stride)
        values.append(quantity())
    return np.array(values)


def assert_gamma_distributed(samples, shape, scale):
    """Mean and variance of independent samples. The kurtosis is 3 + 6 / shape."""
    n, variance = len(samples), shape * scale**2
    assert abs(samples.mean() - shape * scale) < Z * np.sqrt(variance / n)
    assert abs(samples.var() - variance) < Z * variance * np.sqrt((2 + 6 / shape) / n)


@pytest.mark.parametrize(("particles", "tau", "stride"), [(2, 0.0, 1), (12, 0.0, 1), (12, 0.01, 4)])
def test_bussi_samples_the_canonical_kinetic_energy(exact, particles, tau, stride):
    method = md.methods.ConstantVolume(ALL, Bussi(kT=1.5, tau=tau))
    simulation = ideal_gas(particles).start(exact, [], [method], dt=0.01)
    simulation.run(20)
    energy = sample(simulation, lambda: simulation.thermo.kinetic_energy, 3000, stride)
    assert_gamma_distributed(energy, (3 * particles - 3) / 2, 1.5)


def test_bussi_relaxes_at_its_own_rate(exact):
    """The mean kinetic energy approaches its target as exp(-t / tau)."""
    simulation = ideal_gas(4000).start(
        exact, [], [md.methods.ConstantVolume(ALL, Bussi(3.0, 0.2))], dt=0.01
    )
    start = simulation.thermo.kinetic_temperature
    simulation.run(20)
    expected = 3.0 + (start - 3.0) * np.exp(-1)
    assert abs(simulation.thermo.kinetic_temperature - expected) < Z * 3.0 * np.sqrt(2 / 12000)


def test_langevin_samples_the_canonical_kinetic_energy(exact):
    """Samples are 2.4 friction times apart, so their energies correlate by under 1%. Uniform
    noise lowers the variance by 0.3 gamma dt / m, or 1%, against a margin of 28%."""
    method = md.methods.Langevin(ALL, kT=0.7, default_gamma=8.0)
    simulation = ideal_gas(10).start(exact, [], [method], dt=0.005)
    simulation.run(200)
    energy = sample(simulation, lambda: simulation.thermo.kinetic_energy, 600, 60)
    assert_gamma_distributed(energy, 15, 0.7)


@pytest.mark.spmd
def test_langevin_gives_each_type_maxwells_velocities_and_its_own_diffusion(exact):
    system, kT, gamma, dt, steps = ideal_gas(1500, types=2), 1.3, np.array([4.0, 9.0]), 0.01, 200
    method = md.methods.Langevin(ALL, kT=kT)
    method.gamma["A"], method.gamma["B"] = gamma
    simulation = system.start(exact, [], [method], dt=dt)
    simulation.state.thermalize_particle_momenta(ALL, kT)
    simulation.run(steps)
    state = read(simulation)
    for kind, mass in enumerate((1.0, 3.0)):
        chosen, time, rate = state.typeid == kind, steps * dt, gamma[kind] / mass
        reduced = state.velocity[chosen].ravel() * np.sqrt(mass / kT)
        n = len(reduced)
        assert abs(np.mean(reduced**2) - 1) < Z * np.sqrt(2 / n)
        assert abs(np.mean(reduced**4) - 3) < Z * np.sqrt(96 / n)
        # Ornstein and Uhlenbeck's mean squared displacement along one axis.
        expected = 2 * kT / gamma[kind] * (time - (1 - np.exp(-rate * time)) / rate)
        moved2 = np.mean((state.unwrapped - system.position)[chosen] ** 2)
        assert abs(moved2 / expected - 1) < Z * np.sqrt(2 / n)


@pytest.mark.spmd
def test_noise_is_uncorrelated_between_particles_axes_steps_and_seeds(exact):
    system = gas(BOX, 3000)

    def kicks(seed):
        # With gamma dt = 4 m, each half step forgets the velocity entirely.
        method = md.methods.Langevin(ALL, kT=1.0, default_gamma=400.0)
        simulation = system.start(exact, [], [method], dt=0.01, seed=seed)
        return sample(simulation, lambda: read(simulation).velocity, 2, 1)

    (first, second), other_seed = kicks(1), kicks(2)[0]
    by_place = first[np.argsort(system.position[:, 0])]
    pairs = [
        (first[:, 0], first[:, 1]),
        (first[:, 1], first[:, 2]),
        (first[:, 0], first[:, 2]),
        (first[1:], first[:-1]),
        (by_place[:1500], by_place[1500:]),
        (first, second),
        (first, other_seed),
    ]
    for a, b in pairs:
        assert abs(np.mean(a * b)) < Z / np.sqrt(a.size)
    assert len(np.unique(first, axis=0)) == 3000
    assert abs(np.mean(first**2) - 1) < Z * np.sqrt(0.8 / first.size)  # a uniform variate's


@pytest.mark.parametrize("kind", ["bussi", "langevin"])
def test_temperature_follows_a_ramp(exact, kind):
    ramp = hoomdx.variant.Ramp(1.0, 3.0, 0, 40)
    bussi = md.methods.ConstantVolume(ALL, Bussi(ramp))
    method = bussi if kind == "bussi" else md.methods.Langevin(ALL, ramp, default_gamma=400.0)
    simulation = ideal_gas(2000).start(exact, [], [method], dt=0.01)
    for _ in range(4):
        simulation.run(10)
        target = ramp(simulation.timestep - (kind == "bussi"))  # which acts as a step begins
        assert abs(simulation.thermo.kinetic_temperature / target - 1) < Z * np.sqrt(2 / 6000)


@pytest.mark.spmd
def test_reservoir_accounts_for_the_energy(exact):
    method = md.methods.Langevin(ALL, kT=2.0, tally_reservoir_energy=True, default_gamma=5.0)
    simulation = ideal_gas(300).start(exact, [], [method], dt=0.01)
    before = simulation.thermo.kinetic_energy
    simulation.run(50)
    assert method.reservoir_energy < -100
    assert simulation.thermo.kinetic_energy + method.reservoir_energy == pytest.approx(
        before, rel=1e-12
    )


@pytest.mark.spmd
def test_thermalize_draws_maxwells_velocities_for_the_group_only(exact):
    system = ideal_gas(4000, types=2)
    simulation = system.start(exact)
    simulation.state.thermalize_particle_momenta(hoomdx.filter.Type(["B"]), kT=2.0)
    velocity, chosen = read(simulation).velocity, system.typeid == 1
    np.testing.assert_array_equal(velocity[~chosen], system.velocity[~chosen])
    reduced = velocity[chosen] * np.sqrt(3.0 / 2.0)
    assert np.abs(reduced.sum(axis=0)).max() < 1e-10
    assert abs(np.mean(reduced**2) - 1) < Z * np.sqrt(2 / reduced.size)
    assert abs(np.mean(reduced**4) - 3) < Z * np.sqrt(96 / reduced.size)


@pytest.mark.heavy
@pytest.mark.parametrize("kind", ["bussi", "langevin"])
def test_nist_saturated_liquid(backend, kind):
    """NIST's Standard Reference Simulation Website: U/N = -6.1002 at kT 0.7 and density 0.84341."""
    n, kT = 512, 0.7
    scale = (n / 0.84341) ** (1 / 3) / 8.8
    melt = liquid(8, tilts=(0, 0, 0), kT=3.0)
    system = System((8.8 * scale,) * 3 + (0, 0, 0), melt.position * scale, velocity=melt.velocity)
    cooling = hoomdx.variant.Ramp(3.0, kT, 500, 500)
    bussi = md.methods.ConstantVolume(ALL, Bussi(cooling, tau=0.05))
    method = bussi if kind == "bussi" else md.methods.Langevin(ALL, cooling, default_gamma=2.0)
    force = lj(r_cut=3.0, buffer=0.4, tail_correction=True)
    simulation = system.start(backend(notice_level=1), [force], [method], dt=0.005)
    simulation.run(4000)
    energy = sample(simulation, lambda: simulation.thermo.potential_energy / n, 1600, 20)
    # Blocks of 8 time units are independent. Finite size moves the mean by up to kT / N.
    error = energy.reshape(20, -1).mean(axis=1).std(ddof=1) / np.sqrt(20)
    assert error < 0.004
    assert abs(energy.mean() + 6.1002) < Z * error + kT / n


@pytest.mark.parametrize("name", ["BAOAB", "Brownian"])
def test_normal_noise_is_normal(exact, name):
    """One step of either method draws all velocities afresh."""
    options = dict(friction=1e9) if name == "BAOAB" else {}
    method = getattr(md.methods, name)(ALL, kT=1, **options)
    simulation = ideal_gas(20000).start(exact, [], [method])
    v = sample(simulation, lambda: read(simulation).velocity, 3, 1).reshape(-1, 3)
    n = len(v)
    for x in (-3.5, -2, -1, -0.3, 0, 0.6, 1.5, 3):
        p = (1 + math.erf(x / math.sqrt(2))) / 2
        assert np.abs((v < x).mean(axis=0) - p).max() < Z * np.sqrt(p * (1 - p) / n)
    # Neither the components nor their squares, which have variance 2, are correlated.
    assert np.abs(v.T @ v / n - np.eye(3)).max() < Z * np.sqrt(2 / n)
    assert np.abs((v**2 - 1).T @ (v**2 - 1) / n)[np.triu_indices(3, 1)].max() < Z * 2 / np.sqrt(n)


@pytest.mark.parametrize("name", ["ConstantVolume", "Langevin", "BAOAB", "Brownian"])
def test_a_free_particle_moves_alike_in_any_group(exact, name):
    """Its lane is shared with other particles, of other shapes, or with none."""
    system, random = ideal_gas(600, types=3), np.random.default_rng(4)
    shapes = np.array([(1, 1, 1), (0, 2, 2), (0.3, 0.5, 0.8), (0, 0, 0)])
    system = turning(system, shapes[random.integers(4, size=600)], random.normal(size=(600, 3)))

    def after_steps(group):
        options = {} if name == "ConstantVolume" else dict(kT=1)
        method = getattr(md.methods, name)(group, **options)
        simulation = system.start(exact, [], [method], dt=0.05)
        simulation.run(3)
        now = read(simulation)
        return np.hstack([now.unwrapped, now.velocity, now.more["orientation"], now.more["angmom"]])

    together, chosen = after_steps(ALL), system.typeid == 1
    alone = after_steps(hoomdx.filter.Type(["B"]))
    np.testing.assert_allclose(alone[chosen], together[chosen], rtol=0, atol=1e-13)
    np.testing.assert_array_equal(alone[~chosen, :3], system.position[~chosen])
    assert np.abs(alone[chosen, 6:10] - system.more["orientation"][chosen]).max() > 0.1
