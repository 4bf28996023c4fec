"""However often a job is killed and resumed, its files end up as those of an unbroken job."""

import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import gsd.fl
import h5py
import jobs
import numpy as np
import pytest
import test_output_dcd
from systems import System, everywhere, lj, nve
from test_output import frames_of, steps_of
from test_output_logs import datasets_of, numbers

import hoomdx
from hoomdx._formats.hdf5.journal import Journal
from hoomdx.write import DCD, GSD, Burst, Checkpoint, HDF5Log, Table

DATA = Path(__file__).with_name("data")
PARTICLE = System((9, 9, 9, 0, 0, 0), [(0, 0, 0)])


def job(device, folder, last, period=50, load=True, **options):
    """Stops at `last` without a checkpoint. The log of the HDF5 file does not name the step."""
    simulation, logger = PARTICLE.start(device, [], nve()), numbers()
    logger["count"] = (lambda: simulation.timestep, "scalar")
    if load and everywhere((folder / "c.gsd").exists()):
        simulation.load_checkpoint(folder / "c.gsd")
    columns = hoomdx.logging.Logger(["scalar", "string"])
    columns["text"] = (lambda: 'a,"b"', "string")
    columns.add(simulation, ["timestep"])
    with open(folder / "a.csv", "a") as text:
        simulation.operations.writers += [
            *([Checkpoint(period, folder / "c.gsd")] if period else []),
            GSD(10, folder / "a.gsd"),
            HDF5Log(10, folder / "a.h5", logger),
            Table(10, columns, text, delimiter=","),
        ]
        simulation.run(last - simulation.timestep, **options)
    simulation.operations.writers.clear()
    return steps_in(folder)


def steps_in(folder):
    steps = steps_of(folder / "a.gsd")
    assert datasets_of(folder / "a.h5")["count"].tolist() == steps
    words = [line.split(",")[-1].strip() for line in (folder / "a.csv").read_text().splitlines()]
    assert everywhere([int(word) for word in words if word.isdigit()]) == steps
    return steps


@pytest.mark.spmd
@pytest.mark.parametrize("write_at_start", [False, True])
def test_each_step_is_written_once(exact, folder, capsys, write_at_start):
    first, reached = 0 if write_at_start else 10, 0
    for last in (30, 20, 80, 60, 90, 100, 130):  # the first two end before step 50's checkpoint
        reached = max(reached, last)
        steps = job(exact, folder, last, write_at_start=write_at_start)
        assert steps == list(range(first, reached + 1, 10))
    assert "a.gsd already reaches step 80" in everywhere(capsys.readouterr().out)
    assert (folder / "a.csv").read_text().count("timestep") == 1


@pytest.mark.spmd
def test_a_job_that_does_not_resume_appends(exact, folder):
    assert job(exact, folder, 20, period=None) == [10, 20]
    assert job(exact, folder, 70, period=None)[2:] == [10, 20, 30, 40, 50, 60, 70]
    # No attempt at this job could have come to step 70 without a checkpoint.
    assert job(exact, folder, 50)[9:] == [10, 20, 30, 40, 50]
    assert job(exact, folder, 20, load=False)[14:] == [10, 20]


@pytest.mark.spmd
def test_going_back_within_one_script(exact, folder):
    simulation, logger = PARTICLE.start(exact, [], nve()), numbers()
    logger.add(simulation, ["timestep"])
    simulation.operations.writers += [
        burst := Burst(1, folder / "burst.gsd"),
        GSD(1, folder / "a.gsd"),
        GSD(1, folder / "latest.gsd", truncate=True),
        HDF5Log(1, folder / "a.h5", logger),
    ]
    simulation.run(2)
    simulation.save_checkpoint(folder / "c.gsd")
    simulation.run(1)
    burst.dump()
    simulation.run(2)
    simulation.load_checkpoint(folder / "c.gsd")
    simulation.run(2)
    assert (len(burst), steps_of(folder / "latest.gsd")) == (2, [4])
    simulation.run(2)
    burst.dump()
    simulation.operations.writers.clear()
    assert steps_of(folder / "burst.gsd") == steps_of(folder / "a.gsd") == [1, 2, 3, 4, 5, 6]
    assert datasets_of(folder / "a.h5")["Simulation/timestep"].tolist() == [1, 2, 3, 4, 5, 6]


def test_a_checkpoint_never_runs_ahead_of_its_frames(tmp_path):
    """The job dies straight after its checkpoint, which is the first of its writers."""
    body = """
        simulation = liquid(4).start(device, [], nve())
        save = simulation.save_checkpoint
        simulation.save_checkpoint = lambda path: (save(path), os.kill(os.getpid(), 9))
        simulation.operations += hoomdx.write.Checkpoint(4, "c.gsd")
        simulation.operations += hoomdx.write.GSD(2, "a.gsd")
        simulation.run(9)
    """
    jobs.run_script(tmp_path, body, succeeds=False)
    assert steps_of(tmp_path / "a.gsd") == [2, 4]


BUSY_JOB = """
    import resource, signal
    write = hoomdx.write
    device = hoomdx.device.CPU(precision="fixed", notice_level=0)
    force, logger = lj(), hoomdx.logging.Logger(write.HDF5Log.accepted_categories)
    simulation = liquid(7).start(device, [force], nve())
    logger.add(force, ["energy", "forces"])
    if os.path.exists("c.gsd"):
        simulation.load_checkpoint("c.gsd")
    uneven = hoomdx.trigger.Or([3, 4])
    simulation.operations.writers += [
        write.Checkpoint(12, "c.gsd"),
        write.GSD(uneven, "a.gsd", logger=logger),
        write.DCD(uneven, "a.dcd"),
        write.HDF5Log(1, "a.h5", logger),
    ]
    if limit := int(os.environ.get("LIMIT", 0)):  # the kernel kills it within a write
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
        signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
    pids = device.communicator._ranks.sum("pids", [os.getpid()])
    if rank == 0:
        print(*pids, flush=True)
    while simulation.timestep < int(os.environ["LAST"]):
        simulation.run(2)
"""


def contents_of(folder):
    frames, datasets = frames_of(folder / "a.gsd"), datasets_of(folder / "a.h5")
    return {
        "steps": [frame.configuration.step for frame in frames],
        "positions": [frame.particles.position for frame in frames],
        "logged": [frame.log["particles/md/pair/LJ/forces"] for frame in frames],
        "dcd": test_output_dcd.frames_of(folder / "a.dcd")[0],
        "forces": datasets["md/pair/LJ/forces"],
    }


def assert_ends_as_an_unbroken_job(folder, script, last, ranks=None):
    (folder / "unbroken").mkdir()
    for place in (folder, folder / "unbroken"):
        jobs.run([script], place, ranks, LAST=str(last))
    np.testing.assert_equal(contents_of(folder), contents_of(folder / "unbroken"))
    assert not list(folder.glob("*.journal"))


@pytest.mark.parametrize(("ranks", "kills"), [(None, 8), (2, 2)])
def test_kills_at_random_moments(tmp_path, ranks, kills):
    script = jobs.write_script(tmp_path, BUSY_JOB)
    options = dict(cwd=tmp_path, env=jobs.environment(LAST="9999"), stdout=subprocess.PIPE)
    for delay in np.random.default_rng(4).uniform(0, 0.15, kills):
        with subprocess.Popen(jobs.command([script], ranks), **options) as process:
            pids = process.stdout.readline().split()
            time.sleep(delay)
            for pid in pids:
                os.kill(int(pid), signal.SIGKILL)
    with gsd.fl.open(tmp_path / "a.gsd", "a") as file:
        last = 2 * file.nframes + 30
    assert_ends_as_an_unbroken_job(tmp_path, script, last, ranks)


def test_kills_within_writes(tmp_path):
    """The first limits cut files off as they are made. The last ones fall where the HDF5 file's
    tree of chunks, which has room for 64, splits."""
    script = jobs.write_script(tmp_path, BUSY_JOB)
    for limit in (1000, 5500, 20_000, 300_000, 550_000, 556_000, 562_000):
        jobs.run([script], tmp_path, succeeds=False, LAST="80", LIMIT=str(limit))
    assert_ends_as_an_unbroken_job(tmp_path, script, 80)


def test_the_journal_undoes_every_flush_of_an_hdf5_file(tmp_path, monkeypatch):
    """Each flush is undone in a copy, as if a kill had come at its end. The tree of the wide
    quantity's chunks grows to three levels, and the other quantity changes its type."""
    path, copy, undone = tmp_path / "a.h5", tmp_path / "b.h5", []
    simulation, logger = PARTICLE.start(hoomdx.device.CPU()), numbers()
    logger["wide"] = (lambda: np.full(600, simulation.timestep), "sequence")
    logger["late"] = (lambda: 1 if simulation.timestep < 100 else 0.5, "scalar")
    simulation.operations += HDF5Log(1, path, logger)
    simulation.run(1)

    def undo_in_a_copy(journal):
        monkeypatch.undo()
        shutil.copy(path, copy)
        shutil.move(journal, f"{copy}.journal")
        Journal(str(copy)).recover()
        with h5py.File(copy, "r") as file:
            undone.append(len(file["hoomd-data/wide"]))
            assert file["hoomd-data/wide"][:, -1].tolist() == list(range(1, undone[-1] + 1))
            assert file["hoomd-data/late"][:].sum() == (undone[-1] + min(undone[-1], 99)) / 2
            assert file["hoomd-data/wide"].id.get_num_chunks() == undone[-1]
        monkeypatch.setattr(os, "unlink", undo_in_a_copy)

    monkeypatch.setattr(os, "unlink", undo_in_a_copy)
    for steps in (60, 10, 100, 3400, 300, 100):
        simulation.run(steps)
    monkeypatch.undo()
    assert sorted(set(undone))[:4] == [1, 61, 71, 171] and undone[-1] == 3871


def test_a_frame_that_is_half_in_the_index_is_written_again(tmp_path):
    """A kill stops a write at the end of a page. The index starts at byte 256, and has entries of
    32 bytes, so the first page ends after 120 of them."""
    device, path = hoomdx.device.CPU(notice_level=0), tmp_path / "a.gsd"

    def write(steps):
        simulation = PARTICLE.start(device, [], nve())
        simulation.operations.writers += [Checkpoint(99, tmp_path / "c.gsd"), GSD(1, path)]
        simulation.run(steps)
        simulation.operations.writers.clear()

    write(25)
    whole = path.read_bytes()
    path.write_bytes(whole[:4096] + bytes(256) + whole[4352:])
    with gsd.fl.open(path, "r") as file:
        assert (file.nframes, file.chunk_exists(23, "particles/position")) == (24, False)
    write(26)
    with gsd.fl.open(path, "r") as file:
        assert all(file.chunk_exists(frame, "particles/position") for frame in range(26))
    assert steps_of(path) == list(range(1, 27))


def test_a_dcd_frame_that_the_header_does_not_count(tmp_path):
    path, trigger = tmp_path / "a.dcd", hoomdx.trigger.Or([5, 7])

    def write(steps):
        simulation = PARTICLE.start(hoomdx.device.CPU(notice_level=0))
        simulation.operations += DCD(trigger, path)
        simulation.run(steps)
        return path.read_bytes()

    header = write(7)[:276]
    path.write_bytes(header + write(10)[276:])
    write(14)
    assert len(test_output_dcd.frames_of(path)[0]) == 4


def resume_at_step_2(device, folder, logged):
    """The files of release 0.1 hold steps 1 to 4 of this job."""
    force = lj()
    simulation = System((9, 9, 9, 0, 0, 0), [(0, 0, 0), (1.2, 0, 0)]).start(device, [force], nve())
    simulation.run(2)
    simulation.save_checkpoint(folder / "c.gsd")
    simulation.load_checkpoint(folder / "c.gsd")
    logger = numbers()
    logger.add(simulation, logged)
    logger.add(force, ["energies"])
    simulation.operations.writers += [
        GSD(1, folder / "a.gsd", logger=logger),
        HDF5Log(1, folder / "a.h5", logger),
    ]
    simulation.run(4)
    simulation.operations.writers.clear()


def test_files_of_release_0_1_go_on_with_their_names(tmp_path):
    shutil.copy(DATA / "log-0.1.gsd", tmp_path / "a.gsd")
    shutil.copy(DATA / "log-0.1.h5", tmp_path / "a.h5")
    resume_at_step_2(hoomdx.device.CPU(), tmp_path, ["timestep"])
    frames, datasets = frames_of(tmp_path / "a.gsd"), datasets_of(tmp_path / "a.h5")
    assert steps_of(tmp_path / "a.gsd") == list(datasets["Simulation/timestep"]) == [*range(1, 7)]
    names = {"Simulation/timestep", "md/pair/LJ/energies"}
    assert frames[-1].log.keys() == names
    energies = [frame.log["md/pair/LJ/energies"] for frame in frames]
    np.testing.assert_array_equal(energies, datasets["md/pair/LJ/energies"])


def test_an_older_log_without_steps_is_appended_to_with_a_notice(tmp_path, capsys):
    shutil.copy(DATA / "log-0.1.h5", tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        del file["hoomd-data/Simulation"]
        file["hoomd-data/md/pair/LJ/energies"].resize(7, axis=0)  # rows that were never counted
    resume_at_step_2(hoomdx.device.CPU(), tmp_path, [])
    assert len(datasets_of(tmp_path / "a.h5")["md/pair/LJ/energies"]) == 8
    assert "a.h5 does not record the steps" in capsys.readouterr().out
