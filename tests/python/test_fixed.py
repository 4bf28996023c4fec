"""Fixed precision: the right forces, and the same bits however they are computed."""

import json

import jobs
import numpy as np
import pytest
import scenarios
from systems import ALL, System, assert_matches_brute_force, everywhere, liquid, lj, nve

import hoomdx


@pytest.fixture
def fixed(backend):
    return backend(notice_level=1, precision="fixed")


@pytest.mark.spmd
@pytest.mark.parametrize("epsilon", [1e-12, 1.0, 1e9])
def test_forces_match_brute_force_in_any_units(fixed, epsilon):
    force = lj(epsilon)
    simulation = liquid().start(fixed, [force], nve(), dt=0.002 / np.sqrt(max(epsilon, 1)))
    simulation.run(5)
    assert_matches_brute_force(simulation, force, epsilon=epsilon)
    unit = lj()
    simulation.operations.computes.append(unit)
    found, expected = everywhere(force.forces) / epsilon, everywhere(unit.forces)
    np.testing.assert_allclose(found, expected, atol=1e-5 * np.abs(expected).max())


def test_an_overlap_does_not_overflow(fixed):
    force = lj()
    simulation = System((9, 9, 9, 0, 0, 0), [[0, 0, 0], [0.05, 0, 0]]).start(fixed, [force])
    assert force.forces[1, 0] == pytest.approx(48 * 0.05**-13 - 24 * 0.05**-7, rel=1e-5)
    assert simulation.thermo.potential_energy == pytest.approx(4 * 0.05**-12, rel=1e-5)


def test_bits_do_not_depend_on_launch_parameters(backend):
    found = set()
    for setting in [(64, 1), (128, 4), (256, 32)]:
        if backend is hoomdx.device.CPU:
            device = backend(precision="fixed", num_threads=setting[1] % 5)
        else:
            device = backend(precision="fixed", notice_level=1)
        simulation = scenarios.started(device, "npt")
        simulation.run(0)
        for force in simulation.operations.integrator.forces:
            force.kernel_parameters = dict.fromkeys(force.kernel_parameters, setting)
        simulation.run(12)
        found.add(scenarios.bits(simulation))
    assert len(found) == 1


def digests(folder, body, ranks, backend):
    preamble = f"""
        import json, scenarios
        device = hoomdx.device.{backend.__name__}(precision="fixed", notice_level=1)
        size, found = device.communicator.num_ranks, {{}}
    """
    ending = "\n        if rank == 0: print(json.dumps(found))"
    output = jobs.run_script(folder, preamble + body + ending, ranks, backend, timeout=1500)
    return json.loads(output.splitlines()[-1])


@pytest.mark.crowded
def test_bits_do_not_depend_on_ranks_grid_balance_or_buffer(tmp_path, backend):
    steps = 60 if backend is hoomdx.device.CPU else 12
    body = f"""
        grid = {{1: (1, 1, 1), 2: (1, [0.4, 0.6], 1), 8: (2, 2, 2)}}[size]
        for name in scenarios.NAMES:
            simulation = scenarios.started(device, name, size / 20, domain_decomposition=grid)
            simulation.operations += hoomdx.tune.LoadBalancer(7, tolerance=1.0)
            simulation.state.thermalize_particle_momenta(ALL, 1.3)
            simulation.run({steps})
            thermo = simulation.operations.computes[0]
            found[name] = scenarios.bits(simulation), thermo.potential_energy, thermo.pressure
    """
    one = digests(tmp_path, body, None, backend)
    for ranks in (2, 8):
        assert digests(tmp_path, body, ranks, backend) == one


@pytest.mark.heavy
@pytest.mark.crowded
def test_a_chain_melt_has_the_same_bits_on_any_ranks_and_across_a_restart(tmp_path, backend):
    whole = """
        simulation = scenarios.started(device, "mttk")
        simulation.operations += hoomdx.write.Checkpoint(hoomdx.trigger.On(700), f"{size}.gsd")
        simulation.run(1500)
        found = scenarios.bits(simulation)
    """
    resumed = """
        simulation = scenarios.bare(device, "mttk", seed=None)
        simulation.load_checkpoint("2.gsd")
        simulation.run(800)
        found = scenarios.bits(simulation)
    """
    found = [digests(tmp_path, whole, ranks, backend) for ranks in (None, 2, 3, 8)]
    assert len({*found, digests(tmp_path, resumed, 3, backend)}) == 1


def test_replicas_have_the_same_bits_as_their_cell(fixed):
    """Separations are exact, so a periodic copy cannot drift away from its original."""
    simulation = liquid(6, tilts=(0, 0, 0)).start(fixed, [lj()], nve())
    simulation.state.set_box((8, 8, 8, 0, 0, 0))
    simulation.state.thermalize_particle_momenta(ALL, 1.0)
    simulation.run(1)
    simulation.state.replicate(2, 1, 1)
    simulation.run(20)
    velocity = simulation.state.get_snapshot().particles.velocity
    np.testing.assert_array_equal(velocity[:216], velocity[216:])
