"""What a person at a terminal sees and does."""

import contextlib
import io
import os
import pty
import signal
import subprocess
import sys

import jobs
import pytest
from systems import liquid, nve

import hoomdx

SLOW_RUN = """
    device.notice_level = 2

    class Slow(hoomdx.trigger.Trigger):
        def compute(self, timestep):
            time.sleep(0.01)
            return False

    simulation = liquid().start(device, [lj()], nve())
    simulation.operations += hoomdx.write.GSD(Slow(), "unused.gsd")
    simulation.run(180)
"""


def on_a_terminal(command, folder):
    ours, theirs = pty.openpty()
    options = dict(stdin=subprocess.DEVNULL, stdout=theirs, stderr=theirs)
    with subprocess.Popen(command, cwd=folder, env=jobs.environment(), **options) as process:
        os.close(theirs)
        shown = b""
        with contextlib.suppress(OSError):  # how Linux says that the other end has closed
            while data := os.read(ours, 4096):
                shown += data
    os.close(ours)
    assert process.returncode == 0, shown
    return shown.decode()


@pytest.mark.parametrize("ranks", [None, 2])
def test_progress_shows_on_a_terminal_and_not_in_a_log(tmp_path, ranks):
    script = jobs.write_script(tmp_path, SLOW_RUN)
    shown = on_a_terminal(jobs.command([script], ranks), tmp_path)
    assert "/180 [" in shown
    assert "step/s" in shown
    assert jobs.run([script], tmp_path, ranks) == ""


def test_progress_shows_in_a_notebook(monkeypatch):
    stream = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    monkeypatch.setattr(sys, "stdout", stream)
    monkeypatch.setattr(hoomdx._run.progress, "_DELAY", 0.0)
    simulation = liquid().start(hoomdx.device.CPU(), [], nve())
    while simulation.walltime < 0.2:
        simulation.run(2 * simulation.timestep + 1000)
    assert "step/s" in stream.getvalue()


@pytest.mark.parametrize("ranks", [None, 2])
def test_ctrl_c_stops_a_run_that_can_then_go_on(tmp_path, ranks, backend):
    """The signal reaches the last rank only. The run must match one that was never stopped."""
    body = f"""
        import signal, threading
        signal.signal(signal.SIGINT, signal.default_int_handler)

        def start():
            return repeatable(liquid(6).start(device, [lj()], [md.methods.Langevin(ALL, 1.0)]))

        stopped, unbroken = start(), start()
        stopped.operations += hoomdx.write.GSD(3, "stopped.gsd")
        if rank == device.communicator.num_ranks - 1:
            threading.Timer(0.3, os.kill, (os.getpid(), {int(signal.SIGINT)})).start()
        try:
            stopped.run(10**12)
        except KeyboardInterrupt:
            pass
        stopped.run(20)
        unbroken.run(stopped.timestep)
        np.testing.assert_array_equal(read(stopped).velocity, read(unbroken).velocity)
        import gsd.hoomd
        assert len(gsd.hoomd.open("stopped.gsd")) == stopped.timestep // 3
    """
    jobs.run_script(tmp_path, body, ranks, backend, timeout=120)
