"""Counts a workload's GPU work under the PTX simulator, and asks ptxas for its registers."""

import ctypes
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from workloads import WORKLOADS

import hoomdx

CELLS, ARCHITECTURES = 8, ("sm_80", "sm_90")
#: The steps before counting, and those that are counted.
STEPS = {
    "amoeba": (8, 4),
    "dhfr": (40, 60),
    "tersoff": (5, 10),
    "sw": (5, 10),
    "eam": (20, 20),
    "silica": (20, 10),
}
#: The simulator's times ignore memory, so a tuner would not choose teams that coalesce their loads.
BLOCK_AND_TEAM = (128, 8)


def read_counters() -> dict[str, Any]:
    read = ctypes.CDLL(None).ptxsim_counters
    read.restype = ctypes.c_char_p
    return json.loads(read(1))


def assemble(kernels: set[str], architecture: str) -> dict[str, str]:
    """Registers and spilled bytes, by demangled name."""
    binary = Path(hoomdx._engine.cuda().__file__).read_bytes()
    usage = {}
    for ptx in re.findall(rb"\.version \d[^\0]*", binary):
        entries = [name.decode() for name in re.findall(rb"\.entry (\w+)", ptx)]
        plain = subprocess.check_output(["c++filt"], input="\n".join(entries), text=True)
        wanted = {e: p for e, p in zip(entries, plain.splitlines(), strict=True) if p in kernels}
        if not wanted:
            continue
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "all.ptx").write_bytes(ptx)
            command = ["ptxas", "-v", f"-arch={architecture}", "-e", ",".join(wanted), "all.ptx"]
            log = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        pattern = r"entry function '(\w+)'.*?(\d+) bytes spill stores.*?Used (\d+) registers"
        for entry, spilled, registers in re.findall(pattern, log.stderr, re.DOTALL):
            usage[wanted[entry]] = f"{registers}/{spilled}"
    return usage


def short(name: str) -> str:
    """What a kernel runs: a function's lambda, a functor, or else its own code."""
    name = re.sub(r"\b(hx|gpu|backend|amoeba|bonded|pair)::|void |, (false|true)", "", name)
    while (bare := re.sub(r"\([^()]*\)( const)?", "", name)) != name:
        name = bare
    primitives = (
        r"(for_each\w*|reduce|spread_each|interpolate_each|TotalOfStretch|VisitStretch|total_\w+)<"
    )
    arguments = r"((Totals|Maxima|Sums)<[^<>]*>|\d+|float|double), "
    name = re.sub(f"^({primitives}|{arguments})+", "", name)
    return re.sub(r"::\{lambda(#\d+)\}.*", r" \1", name)[:44]


def report(workload: str) -> None:
    simulation = WORKLOADS[workload].build(hoomdx.device.GPU(notice_level=1), CELLS)
    before, steps = STEPS.get(workload, (150, 40))
    simulation.run(0)
    for force in simulation.operations.integrator.forces:
        for tuned in (force, getattr(force, "nlist", force)):
            tuned.kernel_parameters = dict.fromkeys(tuned.kernel_parameters, BLOCK_AND_TEAM)
    simulation.run(before)
    read_counters()
    simulation.run(steps)
    total, n = read_counters(), simulation.state.N_particles
    kernels = total.pop("kernels")
    usage = [assemble(set(kernels), architecture) for architecture in ARCHITECTURES]

    print(f"{workload}: {n} particles, mixed precision, on the PTX simulator. These are not times.")
    print("For each step, rebuilds included:")
    print("  " + ", ".join(f"{v / steps:.2f} {k.replace('_', ' ')}" for k, v in total.items()))
    sums = {key: sum(k[key] for k in kernels.values()) for key in ("sectors", "double_operations")}
    print("For each particle and step:")
    print("  " + ", ".join(f"{v / steps / n:.0f} {k.replace('_', ' ')}" for k, v in sums.items()))
    print("\nFor each particle and launch; then registers/spilled bytes:")
    print(f"{'':44} launches  warp instr.  lanes  double ops  sectors   sm_80   sm_90")
    for name, k in sorted(kernels.items(), key=lambda item: -item[1]["warp_instructions"]):
        uses, lanes = n * k["launches"], k["active_lanes"] / k["warp_instructions"] / 32
        print(
            f"{short(name):44}{k['launches']:9}{k['warp_instructions'] / uses:13.1f}{lanes:7.0%}"
            f"{k['double_operations'] / uses:12.1f}{k['sectors'] / uses:9.1f}"
            + "".join(f"{each.get(name, '?'):>8}" for each in usage)
        )


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        report(argument)
