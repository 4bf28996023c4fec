"""Load balancing, placement, the command line, profiles, and memory that stays with its rank."""

import os
import re
import tracemalloc

import gsd.hoomd
import jobs
import molecules
import numpy as np
import pytest
from systems import assert_close, everywhere, liquid, lj, nve, read

import hoomdx
from hoomdx import md
from hoomdx._base.rows import BLOCK
from hoomdx._system.decomposition import place_ranks


@pytest.mark.crowded
def test_a_droplet_in_a_corner_is_balanced_with_forces_unchanged(tmp_path, backend):
    body = """
        drop = liquid(14, tilts=(0, 0, 0)).position
        drop = drop[np.linalg.norm(drop, axis=1) < 7] - 10
        force = lj()
        simulation = System((40, 40, 40, 0, 0, 0), drop).start(device, [force], nve(), dt=0)
        def loads():
            with simulation.state.cpu_local_snapshot as local:
                return np.array(device.communicator._ranks.sum("loads", [len(local.particles.tag)]))
        assert loads().max() == len(drop)
        before = everywhere(force.forces)
        balancer = hoomdx.tune.LoadBalancer(1, z=False)
        simulation.operations += balancer
        simulation.run(1)
        assert simulation.state.domain_decomposition_split_fractions[2] == [0.5]
        balancer.z = True
        simulation.run(1)
        assert np.abs(loads() / loads().mean() - 1).max() < 0.1
        assert_close(everywhere(force.forces), before, 1e-12)
        assert_matches_brute_force(simulation, force)
    """
    jobs.run_script(tmp_path, body, 8, backend)


def test_balancing_keeps_domains_as_wide_as_the_ghost_layer(tmp_path):
    body = """
        force = lj()
        sheet = lattice((0.5, 9, 9, 0, 0, 0), (1, 8, 8))
        simulation = replace(sheet, box=(20, 9, 9, 0, 0, 0)).start(
            device, [force], nve(), domain_decomposition=(4, 1, 1))
        simulation.operations += hoomdx.tune.LoadBalancer(1)
        simulation.run(3)
        cuts = simulation.state.domain_decomposition_split_fractions[0]
        assert cuts != [0.25, 0.5, 0.75] and 20 * np.diff([0, *cuts, 1]).min() >= 2.8
        assert_matches_brute_force(simulation, force)
    """
    jobs.run_script(tmp_path, body, 4)


@pytest.mark.parametrize("dealt_in_turn", [False, True])
def test_each_node_gets_the_brick_with_the_least_surface(dealt_in_turn):
    nodes = [str(rank % 8 if dealt_in_turn else rank // 8) for rank in range(64)]
    ranks = place_ranks([4, 4, 4], hoomdx.Box.cube(9), nodes)
    assert sorted(ranks) == list(range(64))
    grid = np.array(nodes)[ranks].reshape(4, 4, 4)
    between_nodes = sum((grid != np.roll(grid, 1, axis)).sum() for axis in range(3))
    assert between_nodes == 96  # as for cubes of 8; domains in order of rank have 128 or more
    assert place_ranks([3, 1, 1], hoomdx.Box.cube(9), list("aba")) == [0, 2, 1]


def test_placed_ranks_find_their_neighbours(tmp_path):
    body = """
        import platform
        platform.node = lambda: f"node{rank % 3}"
        force = lj()
        simulation = liquid(9).start(device, [force], nve(), domain_decomposition=(3, 2, 1))
        assert simulation.state._system.engine.domains.low[0] == pytest.approx(rank % 3 / 3)
        simulation.run(30)
        assert_matches_brute_force(simulation, force)
    """
    jobs.run_script(tmp_path, "\n        import pytest" + body, 6)


def test_a_step_has_one_collective_with_or_without_overlap(tmp_path, backend):
    body = """
        import scenarios
        device = type(device)(precision="fixed", notice_level=1)
        found = {}
        for name, overlap in [("nve", 0), ("nve", 1), ("mttk", 0), ("mixture", 0), ("dpd", 1)]:
            simulation = scenarios.started(device, name, buffer=0.1)
            simulation.state._system.engine.overlap.parameters = (overlap,)
            simulation.run(0)
            counts = [device.communicator._native.traffic.collectives]
            for steps in (1, 21):
                simulation.run(steps)
                counts.append(device.communicator._native.traffic.collectives)
            assert np.diff(counts, 2) == 20, (name, counts)
            assert simulation.operations.integrator.forces[0].nlist.num_builds > 0
            assert found.setdefault(name, scenarios.bits(simulation)) == scenarios.bits(simulation)
    """
    jobs.run_script(tmp_path, body, 2, backend)


@pytest.mark.spmd
def test_profile_accounts_for_the_run(exact, capsys):
    simulation = liquid().start(exact, [lj(buffer=0.02)], nve())
    assert simulation.profile is None
    simulation.run(10, profile=True)
    alone = exact.communicator.num_ranks == 1
    idle = {"migration", "ghost_exchange", "ghost_update", "collectives"} if alone else set()
    assert {part for part, times in simulation.profile.items() if times[2] == 0} == idle
    assert all(0 <= least <= mean <= most for least, mean, most in simulation.profile.values())
    assert ("list builds" in capsys.readouterr().out) == (exact.communicator.rank == 0)


SCRIPT = """
import sys
import hoomd, hoomd.md.pair
from hoomd.snapshot import Snapshot
from systems import *
assert __name__ == "__main__" and Snapshot is hoomdx.Snapshot
device = hoomd.device.{}(notice_level=1, precision="mixed")
simulation = liquid(12).start(device, [lj()], nve())
simulation.run(1)
name = type(device).__name__
grid, partitions = simulation.state.domain_decomposition, device.communicator.num_partitions
device.notice(f"{{name}} {{device.precision}} {{grid}} {{partitions}} {{sys.argv[1:]}}")
"""


@pytest.mark.parametrize(
    ("options", "ranks", "expected"),
    [
        ("--mode cpu --precision fixed job.py --nx a", None, r"CPU fixed .* \['--nx', 'a'\]"),
        ("--mode gpu --profile job.py", None, r"ghost update.*GPU mixed"),
        ("--ny 4 job.py", 4, r"\(1, 4, 1\) 1"),
        ("--linear --nrank 2 job.py", 4, r"\(1, 1, 2\) 2.*\(1, 1, 2\) 2"),
        ("--info", None, r"MPI: .*Instruction set: \w+.*Devices:\n  CPU"),
    ],
)
def test_command_line(tmp_path, options, ranks, expected):
    if "gpu" in options and not hoomdx.version.gpu_enabled:
        pytest.skip("this build has no CUDA")
    (tmp_path / "job.py").write_text(SCRIPT.format("GPU" if "cpu" in options else "CPU"))
    output = jobs.run(["-m", "hoomdx", *options.split()], tmp_path, ranks)
    assert re.search(expected, output, re.DOTALL), output


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "name a script"),
        ("absent.py", "no script 'absent.py'"),
        ("--nx 0 job.py", "not a positive"),
        ("--linear --nz 2 job.py", "cannot be combined"),
        ("--nrank 2 job.py", "cannot form partitions"),
    ],
)
def test_command_line_mistakes(tmp_path, options, cause):
    (tmp_path / "job.py").touch()
    assert cause in jobs.run(["-m", "hoomdx", *options.split()], tmp_path, succeeds=False)


def assert_same_snapshots(found, expected, tolerance):
    found, expected = (everywhere(snapshot._parts) for snapshot in (found, expected))
    assert_close(found["configuration"].box, expected["configuration"].box, tolerance)
    for name, fields in hoomdx._base.schema.SECTIONS.items():
        for field in fields.keys() - {"acceleration"}:
            assert_close(getattr(found[name], field), getattr(expected[name], field), tolerance)


@pytest.mark.spmd
def test_replicating_in_place_is_replicating_a_snapshot(exact):
    system = molecules.chains(6, shuffle=True)
    system.image = np.random.default_rng(1).integers(-5, 6, system.position.shape)
    simulation = system.start(exact)
    simulation.state.remove_bonds(system.groups["bonds"][3:9])
    snapshot = simulation.state.get_snapshot()
    if exact.communicator.rank == 0:
        snapshot.particles.body[:3] = 0, 0, -2
    simulation.state.set_snapshot(snapshot)
    simulation.state.remove_angles(system.groups["angles"][:5])
    expected = simulation.state.get_snapshot().replicate(3, 1, 2)
    simulation.state.replicate(3, 1, 2)
    assert_same_snapshots(simulation.state.get_snapshot(), expected, 1e-13)
    with pytest.raises(ValueError, match="number of particles"):
        simulation.state.replicate(2000, 2000, 2000)
    assert simulation.state.N_particles == 6 * 216


@pytest.mark.spmd
def test_frames_beyond_four_gigabytes(folder):
    """Holes, which take no room on the disk, stand for the earlier frames."""
    from MDAnalysis.lib.formats.libdcd import DCDFile

    device, system = hoomdx.device.CPU(precision="double"), liquid(33, tilts=(0, 0, 0))
    trajectory, movie = folder / "t.gsd", folder / "t.dcd"
    frame_bytes = 56 + 3 * (4 * 33**3 + 8)
    skipped = 2**32 // frame_bytes + 1

    def write_frame(step):
        simulation = hoomdx.Simulation(device)
        simulation.timestep = step
        simulation.create_state_from_snapshot(system.snapshot())
        writers = [hoomdx.write.GSD(1, trajectory), hoomdx.write.DCD(1, movie)]
        writers[0].maximum_write_buffer_size = 200_000  # so that positions are streamed
        simulation.operations.writers += writers
        simulation.run(0, write_at_start=True)
        simulation.operations.writers.clear()

    write_frame(0)
    if device.communicator.rank == 0:
        for path in (trajectory, movie):
            os.truncate(path, path.stat().st_size + skipped * frame_bytes)
    system.position = -system.position
    write_frame(skipped + 1)

    resumed, expected = hoomdx.Simulation(device), system.position.astype(np.float32)
    resumed.create_state_from_gsd(trajectory)
    np.testing.assert_array_equal(read(resumed).position, expected)
    with gsd.hoomd.open(trajectory) as frames, DCDFile(str(movie)) as pictures:
        np.testing.assert_array_equal(frames[1].particles.position, expected)
        pictures.seek(skipped + 1)
        np.testing.assert_array_equal(pictures.read().xyz, expected)


@pytest.mark.spmd
def test_long_arrays_stream_through_files(folder):
    device = hoomdx.device.CPU(precision="double")
    first = molecules.chains(8).start(device)
    first.state.replicate(4, 4, 5)
    assert first.state.N_bonds > BLOCK
    expected = first.state.get_snapshot()
    chosen = hoomdx.filter.Tags(np.arange(5, 40000))
    first.operations += hoomdx.write.GSD(1, folder / "t.gsd", dynamic=["momentum", "topology"])
    first.operations += hoomdx.write.GSD(1, folder / "part.gsd", chosen, truncate=True)
    for writer in first.operations.writers:
        writer.maximum_write_buffer_size = 200_000
    first.operations += hoomdx.write.DCD(1, folder / "t.dcd")
    first.run(2)
    first.save_checkpoint(folder / "c.gsd")

    second, third = hoomdx.Simulation(device), hoomdx.Simulation(device)
    second.create_state_from_gsd(folder / "t.gsd")
    third.operations += md.Integrator(0.002)
    third.load_checkpoint(folder / "c.gsd")
    assert_same_snapshots(second.state.get_snapshot(), expected, 1e-7)
    assert_same_snapshots(third.state.get_snapshot(), expected, 0)
    position = read(first).position.astype(np.float32)
    with gsd.hoomd.open(folder / "part.gsd") as frames:
        np.testing.assert_array_equal(frames[0].particles.position, position[5:40000])
    last_record = np.fromfile(folder / "t.dcd", "<f4")[-len(position) - 1 : -1]
    np.testing.assert_array_equal(last_record, position[:, 2])


@pytest.mark.crowded
def test_no_rank_holds_the_whole_system(tmp_path):
    """On 8 ranks the whole is 8 shares. Rank 0 may have only one block more than the others."""
    body = """
        import molecules, tracemalloc
        from test_cluster import peak_of
        simulation = molecules.chains(8).start(device)
        other = hoomdx.Simulation(device)
        other.operations += md.Integrator(0.002)
        for work in (
            lambda: simulation.state.replicate(10, 10, 8),
            lambda: hoomdx.write.GSD.write(simulation.state, "t.gsd"),
            lambda: simulation.save_checkpoint("c.gsd"),
            lambda: other.create_state_from_gsd("t.gsd"),
            lambda: other.load_checkpoint("c.gsd"),
        ):
            peaks = device.communicator._ranks.sum("peaks", [peak_of(work)])
            assert max(peaks) < 1.1 * min(peaks) + 300 * hoomdx._base.rows.BLOCK, peaks
    """
    jobs.run_script(tmp_path, body, 8)


def peak_of(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
