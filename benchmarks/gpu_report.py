"""Tests and times the CUDA back end, and writes one report. A failure is noted, and it goes on."""

import argparse
import json
import os
import platform
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from workloads import WORKLOADS

import hoomdx

ROOT = Path(__file__).resolve().parents[1]
CHECKS = {
    "GPUs": [
        "nvidia-smi",
        "--query-gpu=name,compute_cap,driver_version,memory.total",
        "--format=csv",
    ],
    "Compiler": ["nvcc", "--version"],
    "Commit": ["git", "describe", "--always", "--dirty"],
}
TESTS = {
    # With the driver's compiler forbidden, only machine code for this GPU can pass.
    "Machine code": [
        "env",
        "CUDA_DISABLE_PTX_JIT=1",
        sys.executable,
        "-c",
        "import hoomdx; hoomdx.device.GPU()",
    ],
    "C++ tests": ["build/dev/tests/cpp/test_cuda", "--gtest_brief=1"],
    "Python tests": [sys.executable, "-m", "pytest", "-q", "--tb=short", "-k", "GPU"],
}


def attempt(command: list[str], **settings: str) -> tuple[bool, str]:
    """Whether a command succeeded, and what it printed."""
    try:
        done = subprocess.run(
            command,
            cwd=ROOT,
            env=os.environ | settings,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
    except OSError as error:
        return False, str(error)
    return done.returncode == 0, done.stdout.strip()


def timed(workload: str, cells: int, steps: int | None) -> tuple[bool, str]:
    """A row of the table, followed by the output of any run that failed."""
    options = {
        "cells": cells,
        "steps": steps or WORKLOADS[workload].steps,
        "threads": 1,
        "precision": "mixed",
        "device": "GPU",
    }
    command = [
        sys.executable,
        "benchmarks/measure.py",
        workload,
        *(f"--{name}={value}" for name, value in options.items()),
    ]
    row, failures = f"{workload:16}", ""
    for queueing in ("on", "off"):
        ran, output = attempt(command, HOOMDX_QUEUEING=queueing)
        if ran:
            r = json.loads(
                next(line for line in reversed(output.splitlines()) if line.startswith("{"))
            )
            row += f"{r['particles']:10}{r['rate'] / r['particles']:11.1f}"
            row += f"{r['kT']:9.4f}{r['energy']:10.4f}"
        else:
            row, failures = row + f"{'FAILED':>40}", f"{failures}\n{output}"
    return not failures, row + failures


def sections(args: argparse.Namespace) -> Iterator[tuple[bool, str]]:
    yield True, f"hoomdx {hoomdx.version.version}, Python {platform.python_version()}"
    yield True, platform.platform()
    gpu = hoomdx.device.GPU
    yield True, "\n".join(gpu.get_available_devices() + gpu.get_unavailable_device_reasons())
    for title, command in CHECKS.items():
        yield True, f"\n== {title}\n{attempt(command)[1]}"
    for title, command in ({} if args.no_tests else TESTS).items():
        passed, output = attempt(command)
        yield passed, f"\n== {title}: {'passed' if passed else 'FAILED'}\n{output}"
    columns = f"{'particles':>10}{'steps/s':>11}{'kT':>9}{'U/N':>10}"
    yield True, "\n== Timings in mixed precision"
    yield True, f"{'':16}{'queued':>40}{'not queued':>40}\n{'':16}{2 * columns}"
    for workload in args.workloads:
        yield timed(workload, args.cells, args.steps)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("report", type=Path)
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=list(WORKLOADS))
    parser.add_argument("--cells", type=int, default=20, help="the size: 4 cells^3 particles")
    parser.add_argument("--steps", type=int, help="by default, as suits each workload")
    parser.add_argument("--no-tests", action="store_true")
    args, all_well = parser.parse_args(), True
    with args.report.open("w") as report:
        for well, text in sections(args):
            all_well &= well
            for stream in (report, sys.stdout):
                print(text, file=stream, flush=True)
    print(f"\nThe report is in {args.report}.")
    return 0 if all_well else 1


if __name__ == "__main__":
    sys.exit(main())
