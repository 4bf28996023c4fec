"""Barostats, the other thermostats and overdamped motion. Margins are 4.5 standard errors."""

import copy

import numpy as np
import pytest
import reference
from molecules import with_params
from systems import (
    ALL,
    System,
    assert_close,
    assert_matches_brute_force,
    gas,
    lattice,
    liquid,
    lj,
    nve,
    read,
)
from test_thermostats import Z, ideal_gas, sample

import hoomdx
from hoomdx import md
from hoomdx.md.methods import ConstantPressure, ConstantVolume
from hoomdx.md.methods.thermostats import MTTK, Berendsen, Bussi

SMOOTH = dict(mode="xplor", r_on=1.5, r_cut=2.0)


def collisions(kT):
    class Collide(hoomdx.custom.Action):
        def act(self, timestep):
            self._state.thermalize_particle_momenta(ALL, kT)

    return hoomdx.update.CustomUpdater(50, Collide())


def assert_mean(samples, expected, allowance=0.0, precision=0.05):
    """The error comes from 20 long blocks, and must be small enough to mean something."""
    error = np.reshape(samples, (20, -1)).mean(axis=1).std(ddof=1) / np.sqrt(20)
    assert error < precision * abs(expected)
    assert abs(np.mean(samples) - expected) < Z * error + allowance


@pytest.mark.heavy
def test_mttk_samples_the_canonical_kinetic_energy(backend):
    method = ConstantVolume(ALL, MTTK(kT=1.5, tau=0.1))
    simulation = liquid(4).start(backend(notice_level=1), [lj(**SMOOTH)], [method], dt=0.003)
    simulation.run(2000)
    energy = sample(simulation, lambda: simulation.thermo.kinetic_energy, 4000, 20)
    assert_mean(energy, 189 / 2 * 1.5)
    assert_mean((energy - 189 / 2 * 1.5) ** 2, 189 / 2 * 1.5**2, precision=0.1)


@pytest.mark.spmd
def test_berendsen_relaxes_geometrically(exact):
    simulation = ideal_gas(100).start(
        exact, [], [ConstantVolume(ALL, Berendsen(3.0, 0.2))], dt=0.01
    )
    start = simulation.thermo.kinetic_temperature
    simulation.run(20)
    assert simulation.thermo.kinetic_temperature == pytest.approx(3 + (start - 3) * 0.95**20)


@pytest.mark.heavy
@pytest.mark.parametrize(("couple", "gamma"), [("xyz", 0.0), ("xyz", 2.0), ("xy", 2.0)])
def test_barostat_samples_an_ideal_gass_volume(backend, couple, gamma):
    """With the momentum fixed, V has the density V^(N-1) exp(-PV / kT)."""
    free = [True, True, couple == "xyz", False, False, False]
    method = ConstantPressure(ALL, 0.01, 0.5, couple, Bussi(1.5, 0.1), free, gamma=gamma)
    simulation = ideal_gas(10).start(backend(notice_level=1), [], [method], dt=0.02)
    if couple == "xy":  # without collisions, the fixed axis would keep its share of the energy
        simulation.operations += collisions(1.5)
    simulation.run(2000)
    volume = sample(simulation, lambda: simulation.thermo.volume, 4000, 25)
    assert_mean(volume, 10 * 150, precision=0.015)
    assert_mean((volume - 1500) ** 2, 10 * 150**2, precision=0.08)


@pytest.mark.spmd
@pytest.mark.parametrize("bath", [False, True])
def test_full_barostat_conserves_its_energy_to_second_order(exact, bath):
    errors = []
    for dt in (0.002, 0.001):
        thermostat, force = MTTK(1.3, 0.1) if bath else None, lj(**SMOOTH, buffer=0.1)
        method = ConstantPressure(ALL, 2.0, 0.2, "none", thermostat, [True] * 6)
        simulation = liquid(6).start(exact, [force], [method], dt=dt)

        def energy(s=simulation, m=method):
            own = m.barostat_energy + (m.thermostat.energy if bath else 0)
            return s.thermo.kinetic_energy + s.thermo.potential_energy + 2 * s.thermo.volume + own

        start = energy()
        errors.append(np.abs(sample(simulation, energy, 5, round(0.016 / dt)) - start).max())
    assert errors[0] < 1e-3 * 216
    assert 3 < errors[0] / errors[1] < 5
    assert abs(simulation.thermo.volume / 6.6**3 - 1) > 0.01
    assert_matches_brute_force(simulation, force, **SMOOTH)


@pytest.mark.parametrize("couple", ["none", "xy", "xz", "yz", "xyz"])
def test_coupled_edges_keep_their_ratio_and_momenta_scale_with_kT(exact, couple):
    method = ConstantPressure(ALL, 1.0, 0.5, couple, MTTK(4.0, 0.2))
    simulation = ideal_gas(20).start(exact, [], [method], dt=0.005)
    energies, baths = [], []
    for simulation.seed in range(400):
        method.thermalize_barostat_dof()
        method.thermostat.thermalize_dof()
        energies.append(method.barostat_energy)
        baths.append(method.thermostat.energy)
    modes = {"none": 3, "xyz": 1}.get(couple, 2)
    assert abs(np.mean(energies) - modes * 2) < Z * 4 * np.sqrt(modes / 2 / 400)
    assert abs(np.mean(baths) - 2) < Z * 4 * np.sqrt(1 / 2 / 400)
    simulation.run(20)
    edges = dict(zip("xyz", simulation.state.box.L, strict=True))
    for a, b in ("xy", "xz", "yz"):
        assert (edges[a] == edges[b]) == (a in couple and b in couple)
    assert not simulation.state.box.tilts.any()
    assert copy.deepcopy(method).barostat_dof == method.barostat_dof != (0,) * 6


def test_a_flat_box_stays_flat_under_pressure(exact):
    method = ConstantPressure(ALL, 3.0, 0.2, "xy", box_dof=[True] * 6)
    simulation = lattice((9, 9, 0, 0.1, 0, 0), 8).start(exact, [lj()], [method])
    simulation.run(30)
    box = simulation.state.box
    assert box.is2D and box.Lx == box.Ly != 9 and box.xy != 0.1
    assert not read(simulation).position[:, 2].any()


@pytest.mark.spmd
def test_brownian_diffusion_by_type(exact):
    system, method = ideal_gas(2000, types=2), md.methods.Brownian(ALL, kT=1.3)
    method.gamma["A"], method.gamma["B"] = gamma = (2.0, 5.0)
    simulation = system.start(exact, [], [method], dt=0.01)
    simulation.run(40)
    state = read(simulation)
    for kind in (0, 1):
        moved = (state.unwrapped - system.position)[state.typeid == kind]
        assert abs(np.mean(moved**2) / (2 * 1.3 * 0.4 / gamma[kind]) - 1) < Z * np.sqrt(
            2 / moved.size
        )
    assert abs(simulation.thermo.kinetic_temperature / 1.3 - 1) < Z * np.sqrt(2 / 6000)


def test_overdamped_motion_follows_the_force_and_capped_motion_is_capped(exact):
    system = liquid(5)
    simulation = system.start(exact, [lj()], [md.methods.OverdampedViscous(ALL, 4.0)], dt=1e-3)
    simulation.run(1)
    assert_close(
        read(simulation).unwrapped - system.position,
        reference.lennard_jones(system).forces * 1e-3 / 4,
        1e-13,
    )
    crowd = gas((6, 6, 6, 0, 0, 0), 150)
    simulation = crowd.start(exact, [lj()], [md.methods.DisplacementCapped(ALL, 0.02)])
    simulation.run(1)
    assert np.linalg.norm(
        read(simulation).unwrapped - crowd.position, axis=1
    ).max() == pytest.approx(0.02)


@pytest.mark.heavy
def test_dpd_temperature_and_pressure(backend):
    """Monte Carlo gives 23.653 at density 3 and A = 25 (Warren's reference value). The time step
    adds under 0.5% to the temperature (Groot and Warren, figure 1), and 0.02 to the pressure."""
    force = with_params(md.pair.DPD(md.nlist.Cell(0.3), kT=1.0, default_r_cut=1.0), A=25, gamma=4.5)
    simulation = gas((6, 6, 6, 0, 0, 0), 648).start(
        backend(notice_level=1), [force], nve(), dt=0.01
    )
    simulation.run(1000)
    thermo = simulation.thermo
    kT, pressure = sample(
        simulation, lambda: (thermo.kinetic_temperature, thermo.pressure), 2400, 10
    ).T
    assert_mean(kT, 1.0, allowance=0.005, precision=0.004)
    assert_mean(pressure, 23.653, allowance=0.02, precision=0.001)


@pytest.mark.spmd
def test_fire_finds_the_icosahedron(exact):
    """The Cambridge Cluster Database has -44.326801 for 13 Lennard-Jones atoms."""
    corners = [np.roll((0, a, b * 1.618), k) for a in (1, -1) for b in (1, -1) for k in range(3)]
    position = np.array([(0, 0, 0), *corners]) * 0.6 + np.random.default_rng(0).normal(
        0, 0.03, (13, 3)
    )
    simulation = System((12, 12, 12, 0, 0, 0), position).start(exact)
    fire = md.minimize.FIRE(0.02, 1e-6, 1e-6, 1e-10, forces=[lj(r_cut=4)], methods=nve())
    simulation.operations.integrator = fire
    simulation.run(400)
    assert fire.converged
    assert 13 * fire.energy == pytest.approx(-44.326801, abs=1e-6)
    fire.reset()
    assert not fire.converged


def test_fire_relaxes_the_box(exact):
    """Nearest neighbours alone put a cubic lattice at the potential's minimum."""
    simulation = lattice((4.7, 4.7, 4.7, 0, 0, 0), 4, shake=0).start(exact)
    methods = [ConstantPressure(ALL, 0.0, 0.5, "xyz")]
    simulation.operations.integrator = md.minimize.FIRE(
        0.01, 1e-6, 1e-6, 1e-13, forces=[lj(r_cut=1.4)], methods=methods
    )
    simulation.run(1500)
    assert simulation.state.box.Lx / 4 == pytest.approx(2 ** (1 / 6), abs=1e-4)
