"""What a small run costs besides its physics."""

import subprocess
import sys
import time
import timeit

from workloads import lennard_jones

import hoomdx

IMPORT = "import time; t = time.perf_counter(); import hoomdx; print(time.perf_counter() - t)"


def rate(simulation: hoomdx.Simulation, steps: int) -> float:
    start = time.perf_counter()
    simulation.run(steps)
    return simulation.state.N_particles * steps / (time.perf_counter() - start)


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


if __name__ == "__main__":
    main()
