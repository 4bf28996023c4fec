"""Two processes never write one file, whatever started them."""

import errno
import fcntl
import os

import gsd.hoomd
import jobs
from systems import liquid

import hoomdx

WRITERS = [
    'GSD(1, "a.gsd", mode="wb")',
    'GSD(1, "b.gsd")',
    'GSD(1, "c.gsd", truncate=True)',
    'DCD(1, "d.dcd", overwrite=True)',
    'Checkpoint(1, "e.ckpt")',
    'HDF5Log(1, "f.h5", hoomdx.logging.Logger(["scalar"]), mode="w")',
]
RIVAL = f"""
    for writer in {WRITERS}:
        simulation = liquid(4).start(device)
        simulation.operations += eval("hoomdx.write." + writer)
        try:
            simulation.run(1)
        except BlockingIOError as error:
            print(error)
"""


def writing_all():
    simulation = liquid(5).start(hoomdx.device.CPU())
    simulation.operations.writers += [eval(f"hoomdx.write.{writer}") for writer in WRITERS]
    simulation.run(3)
    return simulation


def test_a_second_process_is_refused_and_spoils_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulation = writing_all()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    refusals = jobs.run_script(tmp_path, RIVAL)
    assert refusals.count("Another ") == len(before) == len(WRITERS)
    assert all(path.name in refusals and path.read_bytes() == old for path, old in before.items())
    assert {path.name for path in {*tmp_path.iterdir()} - before.keys()} == {"job.py"}
    simulation.save_checkpoint("e.ckpt")  # its own process may
    simulation.operations.writers.clear()
    assert jobs.run_script(tmp_path, RIVAL) == ""


def test_a_stale_lock_can_be_ignored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    simulation = writing_all()
    assert not jobs.run_script(tmp_path, RIVAL, HOOMDX_FILE_LOCKING="0", HDF5_USE_FILE_LOCKING="0")
    simulation.operations.writers.clear()


def test_a_file_system_without_locks_is_used(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(fcntl, "fcntl", refuse)
    writing_all().operations.writers.clear()
    with gsd.hoomd.open("a.gsd") as frames:
        assert len(frames) == 3
