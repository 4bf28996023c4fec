"""Counts a workload's GPU work under the PTX simulator, and asks ptxas for its registers."""

import argparse
import ctypes
import json
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

from workloads import WORKLOADS

import hoomdx

ARCHITECTURES = ("sm_80", "sm_90")
#: The steps before counting, and those that are counted.
STEPS = {
    "amoeba": (12, 40),
    "dhfr": (40, 200),
    "tersoff": (20, 100),
    "sw": (20, 100),
    "eam": (50, 200),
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


def hold(simulation: hoomdx.Simulation, ensemble: str) -> None:
    """Adds a thermostat, and perhaps a barostat, for the present temperature and pressure."""
    everything, integrator = hoomdx.filter.All(), simulation.operations.integrator
    thermo = hoomdx.md.compute.ThermodynamicQuantities(everything)
    simulation.operations.computes.append(thermo)
    methods, dt = hoomdx.md.methods, integrator.dt
    bath = methods.thermostats.MTTK(thermo.kinetic_temperature, 100 * dt)
    integrator.methods = [
        methods.ConstantVolume(everything, bath)
        if ensemble == "nvt"
        else methods.ConstantPressure(everything, thermo.pressure, 1000 * dt, "xyz", bath)
    ]


def report(workload: str, args: argparse.Namespace) -> None:
    simulation = WORKLOADS[workload].build(hoomdx.device.GPU(notice_level=1), args.cells)
    before, steps = STEPS.get(workload, (150, 200))
    steps = args.steps or steps
    simulation.run(0)
    for force in simulation.operations.integrator.forces:
        for tuned in (force, getattr(force, "nlist", force)):
            tuned.kernel_parameters = dict.fromkeys(tuned.kernel_parameters, BLOCK_AND_TEAM)
    simulation.run(before)
    if args.ensemble:
        hold(simulation, args.ensemble)
        simulation.run(10)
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
    print("\nBy kernel, for each particle and step; then registers/spilled bytes:")
    print(f"{'':44} launches  threads  warp instr.  lanes  double ops  sectors   sm_80   sm_90")
    for name, k in sorted(kernels.items(), key=lambda item: -item[1]["warp_instructions"]):
        uses, lanes = n * steps, k["active_lanes"] / k["warp_instructions"] / 32
        print(
            f"{short(name):44}{k['launches']:9}{k['threads'] / k['launches'] / n:9.1f}"
            f"{k['warp_instructions'] / uses:13.1f}{lanes:7.0%}"
            f"{k['double_operations'] / uses:12.1f}{k['sectors'] / uses:9.1f}"
            + "".join(f"{each.get(name, '?'):>8}" for each in usage)
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="+", choices=WORKLOADS)
    parser.add_argument("--cells", type=int, default=8, help="the size: 4 cells^3 particles")
    parser.add_argument("--steps", type=int, help="by default, as suits each workload")
    parser.add_argument("--ensemble", choices=("nvt", "npt"), help="in place of the workload's")
    arguments = parser.parse_args()
    for name in arguments.workloads:
        report(name, arguments)
