"""Runs scripts as users do: in processes of their own, alone or under mpirun."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import hoomdx

HERE = Path(__file__).parent
PREAMBLE = """
import os, sys, time
import numpy as np
import hoomdx
from hoomdx import md
from systems import *
device = hoomdx.device.{backend}(precision="double", notice_level=1)
rank = device.communicator.rank
"""


def command(arguments, ranks=None):
    if ranks and not hoomdx.version.mpi_enabled:
        pytest.skip("this build has no MPI")
    return [*(["mpirun", "-n", str(ranks)] if ranks else []), sys.executable, *map(str, arguments)]


def environment(**changes):
    path = os.pathsep.join([str(HERE), *filter(None, [os.environ.get("PYTHONPATH")])])
    merged = {**os.environ, "PYTHONPATH": path, **changes}
    return {name: value for name, value in merged.items() if value is not None}


def write_script(folder, body, backend=hoomdx.device.CPU):
    path = folder / "job.py"
    path.write_text(PREAMBLE.format(backend=backend.__name__) + textwrap.dedent(body))
    return path


def run(arguments, folder, ranks=None, succeeds=True, timeout=240, **variables):
    """Returns all that the job printed. A job that hangs fails the test."""
    process = subprocess.Popen(
        command(arguments, ranks),
        cwd=folder,
        env=environment(**variables),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    )
    try:
        output = process.communicate(timeout=timeout)[0].decode()
    except subprocess.TimeoutExpired:
        process.terminate()  # mpirun passes this on to its ranks
        pytest.fail(f"The job hung:\n{process.communicate()[0].decode()}")
    assert (process.returncode == 0) == succeeds, output
    return output


def run_script(folder, body, ranks=None, backend=hoomdx.device.CPU, **options):
    return run([write_script(folder, body, backend)], folder, ranks, **options)
