"""Local snapshots as NumPy arrays."""

import numpy as np
import pytest
import reference
from systems import assert_close, assert_matches_brute_force, liquid, lj, nve, read, repeatable

import hoomdx

pytestmark = pytest.mark.spmd


def moving_liquid(device, **options):
    system, force = liquid(7, types=2), lj(**options)
    system.velocity += (7, 5, -6)
    simulation = repeatable(system.start(device, [force], nve()))
    simulation.run(4)
    return simulation, force


def test_arrays_match_the_snapshot_and_looking_changes_no_bit(exact):
    (simulation, _), (twin, _) = moving_liquid(exact), moving_liquid(exact)
    state = read(simulation)
    expected = reference.lennard_jones(state)
    with simulation.state.cpu_local_snapshot as local:
        p, tag = local.particles, local.particles.tag.copy()
        for name in ("position", "velocity", "image", "typeid", "mass"):
            np.testing.assert_array_equal(getattr(p, name), getattr(state, name)[tag])
        assert_close(p.net_force.copy(), expected.forces[tag], 1e-11)
        assert_close(p.net_energy.copy(), expected.energies[tag], 1e-11)
        np.testing.assert_array_equal(p.rtag[tag], np.arange(len(tag)))
        np.testing.assert_array_equal(p.typeid_with_ghost, state.typeid[p.tag_with_ghost.copy()])
        assert len(p.position_with_ghost) == len(tag) + len(p.ghost_position)
        assert (p.diameter == 1).all()
        volumes = exact.communicator._ranks.sum("volumes", [local.local_box.volume])
        assert sum(volumes) == pytest.approx(local.global_box.volume)
    for each in (simulation, twin):
        each.run(10)
    np.testing.assert_array_equal(read(simulation).position, read(twin).position)


def test_one_ranks_writing_reaches_all(exact):
    cutoffs = dict(r_cut=np.array([[2.5, 1.5], [1.5, 2.0]]))
    simulation, force = moving_liquid(exact, **cutoffs, tail_correction=True)
    before, tag = read(simulation), None
    if exact.communicator.rank == 0:
        with simulation.state.cpu_local_snapshot as local:
            tag = local.particles.tag.copy()
            local.particles.position[:, 0] += 0.01
            local.particles.velocity *= 0
            local.particles.typeid = 1
            local.particles.diameter[:] = 3
    tag = exact.communicator._ranks.from_root("tags", tag)
    before.position[tag, 0] += 0.01
    before.velocity[tag], before.typeid[tag] = 0, 1
    fresh = before.wrapped().start(exact, [lj(**cutoffs, tail_correction=True)], nve())
    assert_close(simulation.thermo.potential_energy, fresh.thermo.potential_energy, 1e-11)
    for each in (simulation, fresh):
        each.run(12)
    assert_matches_brute_force(simulation, force, **cutoffs)
    assert_close(read(simulation).velocity, read(fresh).velocity, 1e-11)
    with simulation.state.cpu_local_snapshot as local:
        expected = np.where(np.isin(local.particles.tag, tag), 3, 1)
        np.testing.assert_array_equal(local.particles.diameter, expected)


def test_misuse_is_refused(exact):
    simulation, force = moving_liquid(exact)
    with simulation.state.cpu_local_snapshot as local:
        whole, column = local.particles.position, local.particles.position.T[0]
        copy, escaped = np.array(column), np.asarray(local.particles.velocity)
        with pytest.raises(ValueError, match="read-only"):
            local.particles.tag[:] = 0
        with pytest.raises(AttributeError, match="'velocity'"):
            _ = local.particles.velocities
        with pytest.raises(RuntimeError, match="run cannot be used inside"):
            simulation.run(1)
    for use in (
        lambda: whole[0],
        lambda: column + 1,
        lambda: np.sum(whole),
        lambda: local.particles.tag,
    ):
        with pytest.raises(RuntimeError, match="inside their `with` block"):
            use()
    with pytest.raises(ValueError, match="typeid"), simulation.state.cpu_local_snapshot as local:
        local.particles.typeid[0] = 2
    assert_matches_brute_force(simulation, force)
    simulation.state.replicate(2, 1, 1)
    assert np.isfinite(copy).all() and np.isfinite(escaped).all()  # its memory is still there


def test_the_cpu_has_no_gpu_arrays():
    with pytest.raises(RuntimeError, match="GPU device"):
        _ = liquid(6).start(hoomdx.device.CPU()).state.gpu_local_snapshot
