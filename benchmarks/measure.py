"""Times one workload in this process, and prints the result as JSON. run.py starts it."""

import argparse
import gc
import json
import resource
import time
from typing import Any

import soft_matter
from workloads import WORKLOADS

import hoomdx


def peak_memory() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024


def time_openmm(context: Any, warm_up: int, steps: int) -> None:
    context.getIntegrator().step(warm_up)
    start = time.perf_counter()
    context.getIntegrator().step(steps)
    state, system = context.getState(getEnergy=True), context.getSystem()
    seconds, n = time.perf_counter() - start, system.getNumParticles()
    kT = 2 * state.getKineticEnergy()._value / (3 * n - system.getNumConstraints())
    energy = state.getPotentialEnergy()._value / n
    print(json.dumps({"particles": n, "rate": n * steps / seconds, "kT": kT, "energy": energy}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workload", choices=WORKLOADS)
    for name in ("cells", "steps", "threads"):
        parser.add_argument(f"--{name}", type=int, required=True)
    parser.add_argument("--precision", required=True)
    parser.add_argument("--device", choices=("CPU", "GPU", "OpenMM"), default="CPU")
    args = parser.parse_args()
    warm_up = WORKLOADS[args.workload].warm_up
    if args.device == "OpenMM":
        return time_openmm(WORKLOADS[args.workload].openmm(), warm_up, args.steps)

    options = {"num_threads": args.threads} if args.device == "CPU" else {}
    kind = getattr(hoomdx.device, args.device)
    device = kind(notice_level=1, precision=args.precision, **options)
    simulation = WORKLOADS[args.workload].build(device, args.cells)
    gc.collect()  # what OpenMM leaves of a force field is not the engine's memory
    thermo = hoomdx.md.compute.ThermodynamicQuantities(hoomdx.filter.All())
    simulation.operations.computes.append(thermo)
    simulation.run(warm_up)
    for _ in range(20):
        if not simulation.operations.is_tuning_complete:
            simulation.run(100)
    if simulation.timestep > warm_up:  # start again, so that the result compares with the peer's
        simulation.state.set_snapshot(
            WORKLOADS[args.workload].build(device, args.cells).state.get_snapshot()
        )
        simulation.run(warm_up)
    start = time.perf_counter()
    simulation.run(args.steps)
    kT, energy = thermo.kinetic_temperature, thermo.potential_energy
    seconds = time.perf_counter() - start

    n = simulation.state.N_particles
    if WORKLOADS[args.workload].hoomd:
        kT = soft_matter.temperature(thermo)
    if WORKLOADS[args.workload].spins:
        kT, energy = (
            thermo.translational_kinetic_energy / (1.5 * n),
            thermo.rotational_kinetic_energy,
        )
    result = {"particles": n, "rate": n * args.steps / seconds, "kT": kT, "energy": energy / n}
    device.notice(json.dumps({**result, "memory": peak_memory(), "device": device.device}))


if __name__ == "__main__":
    main()
