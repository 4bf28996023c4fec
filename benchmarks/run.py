#!/usr/bin/env python3
"""Times hoomdx beside its peers on the same physics. Run it with nothing else running.

GMX names GROMACS's program, and HOOMD_PYTHON a Python that has HOOMD-blue.
"""

import argparse
import json
import math
import os
import re
import shutil
import statistics
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gromacs
from workloads import WORKLOADS

import hoomdx

HERE = Path(__file__).resolve().parent
SIMULATOR = HERE.parent / "tests" / "ptxsim" / "run"
Result = dict[str, Any]
ONE_CORE = "hoomdx, mixed"
ON_GPU = "hoomdx, GPU, mixed"
LARGE_CELLS, LARGE_STEPS = 93, 200  # 3.2 million particles


def output_of(command: list[str], script: str = "") -> str:
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, input=script, capture_output=True, text=True, env=environment)
    if done.returncode != 0:
        sys.exit(f"{' '.join(command)} failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def has_real_gpu() -> bool:
    return any("simulator" not in name for name in hoomdx.device.GPU.get_available_devices())


def time_lammps(workload: str, cells: int, steps: int) -> Result:
    energy = "c_spin" if WORKLOADS[workload].spins else "pe"
    script = f"""{WORKLOADS[workload].lammps}
        thermo_modify norm no
        run {WORKLOADS[workload].warm_up}
        run {steps}
        print "RESULT $(atoms) $(temp) $({energy}/atoms)"
    """
    command = ["lmp", "-sf", "opt", "-log", "none", "-var", "cells", str(cells)]
    output = output_of(command, script)
    seconds = float(re.findall(r"Loop time of (\S+)", output)[-1])
    n, kT, energy = map(float, re.findall(r"^RESULT (\S+) (\S+) (\S+)", output, re.MULTILINE)[-1])
    kT *= WORKLOADS[workload].kB
    return {"particles": n, "rate": n * steps / seconds, "kT": kT, "energy": energy}


def time_hoomdx(
    workload: str,
    cells: int,
    steps: int,
    precision: str = "mixed",
    threads: int = 1,
    ranks: int = 1,
    device: str = "CPU",
) -> Result:
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    options = {"cells": cells, "steps": steps, "threads": threads, "precision": precision}
    options["device"] = device
    arguments = [f"--{name}={value}" for name, value in options.items()]
    script = str(HERE / "measure.py")
    return json.loads(
        output_of([*launcher, sys.executable, script, workload, *arguments]).splitlines()[-1]
    )


def time_hoomd(workload: str, steps: int) -> Result:
    command = [os.environ["HOOMD_PYTHON"], str(HERE / "soft_matter.py"), workload, str(steps)]
    return json.loads(output_of(command).splitlines()[-1])


def peers_of(
    workload: str, args: argparse.Namespace, steps: int
) -> dict[str, Callable[[], Result]]:
    """The peers that are installed, the fastest first."""
    system = WORKLOADS[workload]
    peers: dict[str, Callable[[], Result]] = {}
    if system.gromacs is not None and gromacs.is_installed():
        run = partial(system.gromacs, args.cells, system.warm_up, steps)
        peers["GROMACS"] = run
        if args.parallel > 1:
            peers[f"GROMACS, {args.parallel} threads"] = partial(run, args.parallel)
    elif system.openmm is not None:
        in_openmm = partial(time_hoomdx, workload, args.cells, steps, device="OpenMM")
        peers["OpenMM (CPU platform)"] = in_openmm
    if system.hoomd and "HOOMD_PYTHON" in os.environ:
        peers["HOOMD-blue"] = partial(time_hoomd, workload, steps)
    if system.lammps:
        peers["LAMMPS (lmp -sf opt)"] = partial(time_lammps, workload, args.cells, steps)
    return peers


def disagreement(result: Result, peer: Result) -> str:
    """Compares two independent samples of one ensemble, allowing five standard deviations.

    The canonical spread of the temperature, kT sqrt(2 / 3N), bounds that at constant energy, and
    the potential energy per particle mirrors the kinetic.
    """
    margin = 5 * math.sqrt(2) * peer["kT"] * math.sqrt(2 / (3 * peer["particles"]))
    faults = [
        f"{name} is {result[name]:.4f} against {peer[name]:.4f}"
        for name, limit in (("kT", margin), ("energy", 1.5 * margin))
        if not abs(result[name] - peer[name]) < limit
    ]
    return ", ".join(faults)


def compare(workload: str, args: argparse.Namespace) -> bool:
    """Prints a table, and says whether the physics agreed."""
    steps = args.steps or WORKLOADS[workload].steps
    ours = partial(time_hoomdx, workload, args.cells, steps)
    runs: dict[str, Callable[[], Result]] = {
        f"hoomdx, {precision}": partial(ours, precision=precision) for precision in args.also
    }
    peers = peers_of(workload, args, steps)
    if not peers:
        print(f"{workload}: left out, since HOOMD_PYTHON names no Python that has HOOMD-blue.\n")
        return True
    rival = next(iter(peers))
    runs |= peers
    runs[ONE_CORE] = ours
    if workload == "amoeba":
        runs["hoomdx, BAOAB-RESPA1, 10 fs"] = partial(
            time_hoomdx, "amoeba-respa1", args.cells, steps // 2
        )
    if args.parallel > 1:
        runs[f"hoomdx, mixed, {args.parallel} threads"] = partial(ours, threads=args.parallel)
        runs[f"hoomdx, mixed, {args.parallel} ranks"] = partial(ours, ranks=args.parallel)
    if args.gpu:
        runs["hoomdx, GPU, double"] = partial(ours, device="GPU", precision="double")
        runs[ON_GPU] = partial(ours, device="GPU")
    if args.large:
        runs["hoomdx, mixed, large"] = partial(time_hoomdx, workload, LARGE_CELLS, LARGE_STEPS)
    # Taking turns spreads the machine's changes of mood over all contenders.
    rounds = [{name: run() for name, run in runs.items()} for _ in range(args.rounds)]

    def median_ratio(name: str, other: str) -> float:
        return statistics.median(r[name]["rate"] / r[other]["rate"] for r in rounds)

    print(f"{workload}: {WORKLOADS[workload].description}")
    devices = " and ".join(rounds[0][name]["device"] for name in (ONE_CORE, ON_GPU) if name in runs)
    print(f"{devices}; medians of {args.rounds} rounds\n")
    print(f"{'':26} particles  M steps/s    / peer  / mixed      kT      U/N")
    faults, stand_in = [], WORKLOADS[workload].stand_in
    for name in sorted(runs, key=lambda name: name != rival):
        last, peer = rounds[-1][name], rounds[-1][rival]
        rate = statistics.median(r[name]["rate"] for r in rounds) / 1e6
        print(
            f"{name:26}{last['particles']:10.0f}{rate:11.2f}{median_ratio(name, rival):10.2f}"
            f"{median_ratio(name, ONE_CORE):9.2f}{last['kT']:8.4f}{last['energy']:9.4f}"
        )
        if "memory" in last and last["particles"] != peer["particles"]:
            print(f"{'':26}peak memory {last['memory'] / last['particles']:.0f} bytes a particle")
        elif not stand_in and (fault := disagreement(last, peer)):
            faults.append(f"{name}: {fault}")
    verdict = "" if stand_in else "Temperature and energy agree with the peer's.\n"
    print("\n" + ("\n".join(faults) or verdict))
    return not faults


def count_scaling(cells: int) -> None:
    """Counts rather than times, so it may use more ranks than there are cores."""
    print(f"scaling: lj with {4 * cells**3} particles on each rank. The most on any rank:\n")
    print("ranks   particles   MB over start-up   messages/step   kB/step   collectives/step")
    for grid in ((1, 1, 1), (2, 1, 1), (2, 2, 1), (2, 2, 2), (3, 3, 3)):
        launcher = ["mpirun", "--oversubscribe", "-n", str(math.prod(grid))]
        command = [*launcher, sys.executable, str(HERE / "scaling.py"), *map(str, (cells, *grid))]
        particles, memory, messages, size, collectives = json.loads(output_of(command))
        print(
            f"{math.prod(grid):5}{particles:12.0f}{memory / 1e6:19.1f}{messages:16.1f}"
            f"{size / 1e3:10.1f}{collectives:19.2f}"
        )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="+", choices=[*WORKLOADS, "scaling"])
    parser.add_argument("--cells", type=int, default=20, help="the size: 4 cells^3 particles")
    parser.add_argument("--steps", type=int, help="by default, as suits the workload")
    parser.add_argument(
        "--also", nargs="*", default=[], choices=("double", "fixed"), help="further precisions"
    )
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument(
        "--parallel", type=int, default=1, metavar="N", help="also N threads and N ranks"
    )
    parser.add_argument("--large", action="store_true", help="also 3.2 million particles")
    parser.add_argument(
        "--gpu", action="store_true", help="also a GPU; without one, count its work"
    )
    args = parser.parse_args()
    if "scaling" in args.workloads:
        args.workloads.remove("scaling")
        count_scaling(args.cells)
        if not args.workloads:
            return 0
    if args.gpu and not has_real_gpu():
        return subprocess.call([SIMULATOR, sys.executable, HERE / "count.py", *args.workloads])
    if shutil.which("lmp") is None:
        sys.exit("The benchmarks need LAMMPS's lmp. On Debian, install the package lammps.")
    agreed = [compare(workload, args) for workload in args.workloads]
    return 0 if all(agreed) else 1


if __name__ == "__main__":
    sys.exit(main())
