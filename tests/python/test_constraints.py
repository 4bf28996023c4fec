"""Distance constraints, virtual sites, multiple time steps, BAOAB and the Monte Carlo barostat."""

import itertools
from dataclasses import replace

import gsd.hoomd
import jobs
import numpy as np
import pytest
from molecules import Molecules, chains, separations, with_params
from systems import ALL, assert_close, assert_derivatives, everywhere, gas, lj, nve, read
from test_ensembles import assert_mean, collisions
from test_thermostats import sample

import hoomdx
from hoomdx import md
from hoomdx.md.methods.thermostats import Bussi

#: Among the eight corners of a chain.
SHAPES = {
    "triangles and pairs": [(0, 1), (1, 2), (0, 2), (3, 4), (6, 7)],
    "stars": [(1, 0), (1, 2), (1, 4), (1, 6), (5, 3), (5, 7)],
    "rings": [(k, (k + 1) % 7) for k in range(7)] + [(0, 2)],
}


def constrained(shape, side=6):
    system = chains(side, shuffle=True)
    bonds = system.groups["bonds"].reshape(7, -1, 2)
    beads = np.column_stack([*bonds[:, :, 0], bonds[6, :, 1]])
    pairs = np.concatenate([beads[:, pair] for pair in SHAPES[shape]])
    lengths = np.linalg.norm(separations(system, pairs), axis=1)
    mass = np.random.default_rng(2).uniform(1, 3, side**3)
    if shape == "triangles and pairs":  # every other one is like water
        lengths[: 2 * len(beads)].reshape(2, -1)[:, ::2], mass[beads[::2, :3]] = 1.1, [16, 16, 16]
        mass[beads[::2, 0]] = mass[beads[::2, 2]] = 1
    return replace(
        system, groups=system.groups | {"constraints": pairs}, lengths=lengths, mass=mass
    )


def start(system, device, forces, methods, constraints=None, **options):
    simulation = system.start(device, forces, methods, **options)
    simulation.operations.integrator.constraints = constraints or [md.constrain.Distance()]
    return simulation


def soft():
    return lj(
        sigma=0.9, r_cut=2.2, mode="xplor", r_on=1.8, nlist=md.nlist.Cell(0.3, ["constraint"])
    )


def energy(simulation):
    return simulation.thermo.kinetic_energy + simulation.thermo.potential_energy


@pytest.mark.spmd
@pytest.mark.parametrize("shape", SHAPES)
def test_lengths_momentum_and_energy_are_kept_and_time_reverses(exact, shape):
    system = constrained(shape)
    simulation = start(system, exact, [soft()], nve(), dt=0.002)
    simulation.run(1)
    before, first, momentum = (
        read(simulation),
        energy(simulation),
        simulation.operations.integrator.linear_momentum,
    )
    steps = 4 if shape == "rings" else 20
    simulation.run(steps)
    now, pairs = read(simulation), system.groups["constraints"]
    d = separations(now, pairs)
    assert_close(np.linalg.norm(d, axis=1), system.lengths, 1e-9)
    assert_close((d * np.diff(now.velocity[pairs], axis=1)[:, 0]).sum(axis=1), 0, 1e-8)
    assert_close(simulation.operations.integrator.linear_momentum, momentum, 1e-10)
    assert energy(simulation) == pytest.approx(first, abs=1e-3 * simulation.thermo.kinetic_energy)
    assert simulation.thermo.degrees_of_freedom == 3 * 216 - 3 - len(pairs)
    simulation.operations.integrator.dt *= -1
    simulation.run(steps)
    assert_close(read(simulation).velocity, before.velocity, 1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_constraint_forces_are_the_accelerations_of_free_molecules(exact, shape):
    system = constrained(shape)
    distance = md.constrain.Distance()
    simulation = start(system, exact, [], nve(), [distance], dt=1e-4)
    simulation.run(1)
    states, forces, virial = [read(simulation)], None, None
    for _ in range(2):
        simulation.run(1)
        states.append(read(simulation))
        if forces is None:
            forces, virial = distance.forces, distance.virials.sum(axis=0)
            pressure, kinetic = simulation.thermo.pressure, simulation.thermo.kinetic_energy
    assert_close(
        forces, system.mass[:, None] * (states[2].velocity - states[0].velocity) / 2e-4, 1e-5
    )
    bonds = system.groups["bonds"].reshape(7, -1, 2)
    arms = np.cumsum([separations(states[1], step) for step in bonds], axis=0)
    expected = np.einsum("kni,knj->ij", arms, forces[bonds[:, :, 1]])
    assert_close(virial, expected[np.triu_indices(3)], 1e-8)
    assert_close(3 * pressure * simulation.thermo.volume, 2 * kinetic + np.trace(expected), 1e-8)


def dimers(count=12):
    centres = gas((14, 14, 14, 0, 0, 0), count).position
    position = np.stack([centres, centres + np.array([1.0, 0, 0])], axis=1)
    pairs = np.arange(2 * count).reshape(-1, 2)
    mass = np.tile([3.0, 1.0], count)
    system = Molecules(
        (14, 14, 14, 0, 0, 0), position, mass=mass, groups=dict(constraints=pairs), lengths=1.0
    )
    return system.wrapped()


@pytest.mark.heavy
@pytest.mark.parametrize("kind", ["Langevin", "BAOAB", "Bussi"])
def test_rigid_dimers_have_five_degrees_of_freedom(backend, kind):
    methods = {
        "Langevin": md.methods.Langevin(ALL, 1.5, default_gamma=4.0),
        "BAOAB": md.methods.BAOAB(ALL, 1.5, 2.0),
        "Bussi": md.methods.ConstantVolume(ALL, Bussi(1.5, 0.2)),
    }
    simulation = start(dimers(), backend(notice_level=1), [], [methods[kind]], dt=0.01)
    simulation.state.thermalize_particle_momenta(ALL, 1.5)
    simulation.run(500)
    kinetic = sample(simulation, lambda: simulation.thermo.kinetic_energy, 2000, 20)
    assert_mean(kinetic, (60 - 3 * (kind == "Bussi")) * 0.75, precision=0.01)


@pytest.mark.heavy
@pytest.mark.parametrize("kind", ["Monte Carlo", "piston"])
def test_a_gas_of_dimers_has_the_volume_of_its_molecules(backend, kind):
    """V has the density V^n exp(-PV / kT), with one less for n if the momentum is fixed."""
    piston = md.methods.ConstantPressure(ALL, 0.01, 2.0, "xyz", Bussi(1.5, 0.2), gamma=1.0)
    method = piston if kind == "piston" else md.methods.BAOAB(ALL, 1.5)
    simulation = start(dimers(), backend(notice_level=1), [], [method], dt=0.04)
    trials = md.update.MonteCarloBarostat(10, 0.01, 1.5)
    simulation.operations += collisions(1.5) if kind == "piston" else trials
    simulation.state.thermalize_particle_momenta(ALL, 1.5)
    simulation.run(3000)
    volume = sample(simulation, lambda: simulation.thermo.volume, 3000, 30)
    assert_mean(volume, (12 if kind == "piston" else 13) * 150, precision=0.02)


@pytest.mark.heavy
def test_baoab_samples_an_oscillators_positions_exactly_at_a_long_step(backend):
    well = md.external.field.Expression("(x^2 + y^2 + z^2)/2")
    system = replace(gas((1, 1, 1, 0, 0, 0), 300), box=(40, 40, 40, 0, 0, 0))
    simulation = system.start(
        backend(notice_level=1), [well], [md.methods.BAOAB(ALL, 2.0, 0.7)], dt=1.3
    )
    simulation.run(100)
    assert_mean(sample(simulation, lambda: well.energy, 500, 3), 300 * 3.0, precision=0.01)


@pytest.mark.spmd
def test_respa_is_its_operator_splitting(exact):
    """Three levels, with a stand-in for part of the slow force in the middle one."""
    slow, near, fast = (md.external.field.Expression(f"{k}*cos(x)") for k in (2, 1.5, 9))
    system = replace(gas((4 * np.pi,) * 3 + (0, 0, 0), 30), velocity=np.zeros((30, 3)))
    simulation = system.start(exact, [slow, fast], nve(), dt=0.3)
    simulation.operations.integrator.levels = [md.Level(2, [near]), md.Level(3, [fast])]
    simulation.run(4)
    x, v = system.position[:, 0].copy(), np.zeros(30)

    def advance(dt, levels):
        (count, strength), *inner = levels
        for _ in range(count):
            v[:] += dt / count / 2 * strength * np.sin(x)
            advance(dt / count, inner) if inner else np.add(x, dt / count * v, out=x)
            v[:] += dt / count / 2 * strength * np.sin(x)

    advance(1.2, [(4, 0.5), (2, 1.5), (3, 9)])
    assert simulation.timestep == 4
    assert_close(read(simulation).velocity[:, 0], v, 1e-11)
    assert_close(simulation.thermo.potential_energy, 11 * np.cos(x).sum(), 1e-11)


@pytest.mark.spmd
def test_forces_on_virtual_sites_pass_to_their_parents(exact):
    system = chains(6, shuffle=True)
    quads = system.groups["dihedrals"][:27]
    mass = np.where(np.isin(np.arange(216), quads[:, 0]), 0.0, 1.0)
    groups = {"compounds": [row[: 4 - k % 2] for k, row in enumerate(quads)]}
    system = replace(system, mass=mass, groups=groups)
    sites, force = (
        md.constrain.VirtualSites(),
        with_params(md.pair.Gaussian(md.nlist.Cell(0.3), 2.5, 2.0, "xplor"), epsilon=2, sigma=0.8),
    )
    sites.weights.update(s=(0.3, 0.2, 0.25), t=(0.4, 0, 0))
    simulation = start(system, exact, [force], nve(), [sites])
    simulation.run(10)
    now = read(simulation)
    site, a, b = (separations(now, quads[:, [1, k]]) for k in (0, 2, 3))
    assert_close(site[::2], (0.3 * a + 0.2 * b + 0.25 * np.cross(a, b))[::2], 1e-12)
    assert_close(site[1::2], 0.4 * a[1::2], 1e-12)
    assert simulation.thermo.degrees_of_freedom == 3 * (216 - 27) - 3
    assert not (everywhere(force.forces) + everywhere(sites.forces))[quads[:, 0]].any()
    assert_derivatives(
        simulation,
        replace(system, position=now.position),
        [force, sites],
        prepare=lambda: simulation.run(0),
    )


@pytest.mark.crowded
def test_constraints_survive_files_replication_and_ranks(tmp_path, backend):
    body = """
        import scenarios, test_constraints as t
        device = type(device)(precision="fixed", notice_level=1)
        size = device.communicator.num_ranks
        for k, shape in enumerate(t.SHAPES):
            method = scenarios.METHODS["mttk"]()[0] if k else md.methods.Langevin(ALL, 1.0)
            simulation = t.start(t.constrained(shape), device, [t.soft()], [method])
            if k < 2:
                simulation.operations += md.update.MonteCarloBarostat(2, 1.0, 1.0)
            if size == 1:
                simulation.run(2)
                simulation.save_checkpoint(f"{k}.gsd")
            else:
                simulation.load_checkpoint(f"{k}.gsd")
            simulation.run(6 - 2 * k)
            digest = scenarios.bits(simulation)
            if rank == 0:
                print(digest)
    """
    assert jobs.run_script(tmp_path, body, None, backend) == jobs.run_script(
        tmp_path, body, 4, backend
    )
    system = constrained("triangles and pairs")
    with gsd.hoomd.open(tmp_path / "0.gsd") as frames:
        np.testing.assert_array_equal(frames[0].constraints.value, system.lengths)
    simulation = system.start(hoomdx.device.CPU())
    simulation.state.replicate(2, 1, 1)
    copied = simulation.state.get_snapshot().constraints
    np.testing.assert_array_equal(copied.value, np.tile(system.lengths, 2))
    np.testing.assert_array_equal(copied.group[135:], system.groups["constraints"] + 216)


@pytest.mark.parametrize("shape", ["stars", "rings"])
def test_constraints_that_cannot_be_met_raise(exact, shape):
    simulation = start(constrained(shape), exact, [], nve(), dt=0.7)
    with pytest.raises(RuntimeError, match="constraint"):
        simulation.run(3)


def test_hydrogen_mass_is_moved_but_not_in_rigid_water():
    mass = np.array([12, 1, 1, 16, 1, 1.0])
    groups = dict(bonds=[[1, 0]], constraints=[(0, 2), *itertools.combinations((3, 4, 5), 2)])
    system = Molecules((9, 9, 9, 0, 0, 0), np.zeros((6, 3)), mass=mass, groups=groups, lengths=1.0)
    assert md.repartition_hydrogen_mass(system.snapshot()).particles.mass.tolist() == [
        8,
        3,
        3,
        16,
        1,
        1,
    ]
    with pytest.raises(ValueError, match="tag 0"):
        md.repartition_hydrogen_mass(system.snapshot(), 8)
