"""What costs time besides the physics: start-up, small runs, formulas, unlike sizes and edits."""

import subprocess
import sys
import time
import timeit
from collections.abc import Callable

import numpy as np
from soft_matter import Kit, snake
from workloads import lennard_jones

import hoomdx
from hoomdx import md

IMPORT = "import time; t = time.perf_counter(); import hoomdx; print(time.perf_counter() - t)"


def rate(simulation: hoomdx.Simulation, steps: int) -> float:
    start = time.perf_counter()
    simulation.run(steps)
    return simulation.state.N_particles * steps / (time.perf_counter() - start)


def ratio(first: hoomdx.Simulation, second: hoomdx.Simulation, steps: int = 100) -> float:
    for simulation in (first, second):
        simulation.run(100)
    return sorted(rate(first, steps) / rate(second, steps) for _ in range(5))[2]


def buckingham(device: hoomdx.device.Device, typed: bool) -> hoomdx.Simulation:
    simulation, nlist = lennard_jones(device, 20), md.nlist.Cell(0.45)
    if typed:
        pair = md.pair.Expression("A*exp(-r/rho) - C/r^6", nlist, 2.5, r_min=0.6)
    else:
        pair = md.pair.Buckingham(nlist, 2.5)
    pair.params.default = {"A": 9e5, "rho": 0.08, "C": 3.5}
    simulation.operations.integrator.forces = [pair]
    return simulation


def with_giant(device: hoomdx.device.Device) -> hoomdx.Simulation:
    """One particle in a thousand reaches ten times as far, too weakly to change the liquid."""
    snapshot, simulation = lennard_jones(device, 20).state.get_snapshot(), hoomdx.Simulation(device)
    snapshot.particles.types, snapshot.particles.typeid[::1000] = ["A", "B"], 1
    simulation.create_state_from_snapshot(snapshot)
    pair = md.pair.LJ(md.nlist.Cell(0.45), 2.5)
    pair.params.default, pair.r_cut["B", "B"] = {"epsilon": 1, "sigma": 1}, 25
    method = md.methods.ConstantVolume(hoomdx.filter.All())
    simulation.operations += md.Integrator(0.005, forces=[pair], methods=[method])
    return simulation


def with_viscosity(device: hoomdx.device.Device) -> hoomdx.Simulation:
    simulation = lennard_jones(device, 20)
    thermo = md.compute.ThermodynamicQuantities(hoomdx.filter.All())
    simulation.operations += md.compute.Viscosity(thermo, 100, 1000)
    return simulation


def cost_of_a_sample(simulation: hoomdx.Simulation) -> float:
    """The share of a run that its writer adds if it acts every 100 steps."""
    writer, times = simulation.operations.writers[0], {1: [], 10**9: []}
    simulation.run(200)
    for _ in range(15):
        for period, seconds in times.items():
            writer.trigger = period
            writer.reset()
            seconds.append(timeit.timeit(lambda: simulation.run(30), number=1))
    return float(np.median(np.divide(*times.values())) - 1) / 100


def cost_of_a_bond(device: hoomdx.device.Device) -> tuple[float, float]:
    """The extra time of a step after a bond is added to 64,000 beads, in steps and in rebuilds."""
    kit = Kit(hoomdx, device)
    kit.fill(snake([40] * 3, 1.05), [42] * 3, chain=40)
    pair = kit.lennard_jones(2.5, ["bond", "1-3", "1-4"])
    forces = [pair, kit.bonded(md.bond.Harmonic, k=100, r0=1.05)]
    kit.start(0.002, forces, md.methods.Langevin(kit.all, 1), 1)
    simulation, ends = kit.simulation, iter(range(39, 64000, 40))
    simulation.run(20)

    def step_after(edit: Callable[[], object]) -> float:
        return sorted(timeit.repeat(lambda: (edit(), simulation.run(1)), number=1, repeat=9))[4]

    step = step_after(lambda: None)
    rebuild = step_after(lambda: setattr(pair.nlist, "buffer", pair.nlist.buffer + 1e-9)) - step
    bond = step_after(lambda: simulation.state.add_bonds(next(ends) + np.arange(2))) - step
    return bond / step, bond / rebuild


def main() -> None:
    imports = [float(subprocess.check_output([sys.executable, "-c", IMPORT])) for _ in range(5)]
    print(f"import: {sorted(imports)[2]:.3f} s")
    device = hoomdx.device.CPU(notice_level=1, num_threads=1)
    tiny, small, large = (lennard_jones(device, cells) for cells in (3, 6, 20))
    for simulation in (tiny, small, large):
        simulation.run(200)
    for steps, calls in ((0, 2000), (1, 2000), (2000, 1)):
        seconds = sorted(timeit.repeat(lambda n=steps: tiny.run(n), number=calls, repeat=5))[2]
        print(
            f"run({steps}) on 108 particles: {seconds / 2000 * 1e6:.1f} microseconds a call or step"
        )
    ratios = sorted(rate(small, 3000) / rate(large, 100) for _ in range(5))
    print(f"864 particles run at {ratios[2]:.0%} of the rate of 32,000")
    slower = ratio(buckingham(device, False), buckingham(device, True))
    print(f"a typed formula takes {slower:.2f} times as long as the built-in one")
    print(f"cutoffs of 10:1 take {ratio(large, with_giant(device)):.2f} times as long as one")
    share = cost_of_a_sample(with_viscosity(device))
    print(f"sampling the viscosity every 100 steps adds {share:.1%}")
    print("adding a bond costs {:.1f} steps, or {:.2f} rebuilds".format(*cost_of_a_bond(device)))


if __name__ == "__main__":
    main()
