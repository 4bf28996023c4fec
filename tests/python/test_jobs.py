"""Whole jobs: many ranks, ranks that disagree, and the example."""

import re

import gsd.hoomd
import jobs
import numpy as np
import pytest
from systems import assert_close


@pytest.mark.parametrize(
    ("ranks", "cases"),
    [(2, "all"), (8, "last"), *(pytest.param(n, "all", marks=pytest.mark.long) for n in (4, 8))],
)
@pytest.mark.crowded
def test_spmd_tests_on_several_ranks(tmp_path, backend, ranks, cases):
    options = ["-xq", "-pno:cacheprovider", "--color=no", f"--basetemp={tmp_path}/ranks"]
    options += ["--last-cases"] * (cases == "last")
    chosen = ["-m", "spmd and not heavy", "-k", backend.__name__, jobs.HERE]
    output = jobs.run(["-m", "pytest", *options, *chosen], tmp_path, ranks, timeout=1500)
    assert len(re.findall(r"\d+ passed", output)) == ranks


@pytest.mark.crowded
def test_27_ranks_against_one(tmp_path, backend):
    body = """
        system = liquid(9, types=2, kT=2, tilts=(0.3, -0.2, 0.25))
        force = lj(r_cut=np.array([[2.5, 2.0], [2.0, 2.3]]), mode="xplor", r_on=1.8)
        bussi = md.methods.thermostats.Bussi(2.0, 0.1)
        methods = [
            md.methods.Langevin(hoomdx.filter.Type(["A"]), kT=2.0),
            md.methods.ConstantVolume(hoomdx.filter.Type(["B"]), bussi),
        ]
        simulation = system.start(device, [force], methods, dt=0.004)
        simulation.state.thermalize_particle_momenta(ALL, 2.0)
        simulation.run(60)
        state, forces, stress = read(simulation), force.forces, simulation.thermo.pressure_tensor
        if rank == 0:
            np.savez(f"{device.communicator.num_ranks}.npz", position=state.unwrapped,
                     velocity=state.velocity, forces=forces, stress=stress)
            print(simulation.state.domain_decomposition)
    """
    jobs.run_script(tmp_path, body, None, backend)
    assert "(3, 3, 3)" in jobs.run_script(tmp_path, body, 27, backend)
    with np.load(tmp_path / "1.npz") as one, np.load(tmp_path / "27.npz") as many:
        for name in one:
            assert_close(many[name], one[name], 1e-10)


def test_too_fine_a_grid_names_a_rank_count_that_works(tmp_path):
    body = """
        try:
            lattice((7.5, 5, 5, 0, 0, 0), 4).start(device, [lj()], nve()).run(3)
            print("ran", flush=True)
        except RuntimeError as error:
            print(error, flush=True)
    """
    advice = re.findall(
        r"too fine.*?needs 2\.8\. Run on (\d+) ranks", jobs.run_script(tmp_path, body, 6)
    )
    assert advice == ["2"] * 6
    assert jobs.run_script(tmp_path, body, 2).count("ran") == 2


def test_ranks_settle_on_rank_zeros_seed_and_file_name(tmp_path):
    body = """
        simulation = liquid().start(device, [], [md.methods.Langevin(ALL, 1.0)], seed=5 + rank)
        simulation.operations += hoomdx.write.GSD(5, f"{rank}.gsd", dynamic=["momentum"])
        simulation.run(5)
        assert simulation.seed == 5
    """
    jobs.run_script(tmp_path, body)
    jobs.run_script(tmp_path, body, 3)
    assert [path.name for path in tmp_path.glob("*.gsd")] == ["0.gsd"]
    with gsd.hoomd.open(tmp_path / "0.gsd") as frames:
        np.testing.assert_array_equal(frames[0].particles.velocity, frames[1].particles.velocity)


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        ("raise ValueError('only here')", "only here"),
        ("sys.exit(0)", "end of the script"),
        ("simulation.run(7)", r"out of step.*run\(7"),
        ("simulation.state.get_snapshot()", "out of step.*reading of the state"),
        ("force.params['A', 'A']['epsilon'] = 2", "out of step.*setting up of"),
        ("os.kill(os.getpid(), 9)", "signal 9"),
    ],
)
def test_a_rank_that_strays_ends_the_job(tmp_path, slip, words):
    body = f"""
        force = lj()
        simulation = liquid().start(device, [force], nve())
        simulation.operations += hoomdx.write.GSD(1, "kept.gsd")
        simulation.run(3)
        if rank == 1:
            {slip}
        simulation.run(1000000)
    """
    assert re.search(words, jobs.run_script(tmp_path, body, 3, succeeds=False, timeout=60))
    with gsd.hoomd.open(tmp_path / "kept.gsd") as frames:
        assert len(frames) == 3


def test_a_failed_rank_does_not_wait_for_busy_ones(tmp_path):
    body = "assert rank == 0, 'gave up'\ntime.sleep(1000)"
    assert "gave up" in jobs.run_script(tmp_path, body, 2, succeeds=False, timeout=60)


def test_partitions_and_mpi4py(tmp_path):
    body = """
        from mpi4py import MPI
        halves = hoomdx.communicator.Communicator(ranks_per_partition=2)
        by_parity = hoomdx.communicator.Communicator(MPI.COMM_WORLD.Split(rank % 2))
        assert (halves.num_partitions, halves.partition, halves.rank) == (2, rank // 2, rank % 2)
        for ranks, which in ((halves, rank // 2), (by_parity, rank % 2)):
            system = liquid(6 + which)
            simulation = system.start(hoomdx.device.CPU(ranks, precision="double"), [lj()], nve())
            expected = reference.lennard_jones(system).energies.sum()
            assert_close(simulation.thermo.potential_energy, expected, 1e-11)
            simulation.run(10 + which)
        halves.barrier_all()
    """
    jobs.run_script(tmp_path, body, 4)


def test_ranks_share_the_cores(tmp_path):
    body = """
        mine = device.num_threads, os.sched_getaffinity(0)
        threads = device.communicator._ranks.sum("threads", [mine])
        cores = set().union(*(mask for _, mask in threads))
        assert sum(count for count, _ in threads) <= max(len(cores), len(threads))
    """
    jobs.run_script(tmp_path, body, 3, OMP_NUM_THREADS=None)


def test_a_plain_process_never_starts_mpi(tmp_path):
    body = """
        liquid().start(device, [lj()], nve()).run(2)
        print(hoomdx._engine.base.Communicator.mpi_started())
    """
    assert jobs.run_script(tmp_path, body) == "False\n"


@pytest.mark.parametrize("ranks", [None, 4])
@pytest.mark.crowded
def test_example_melts_the_crystal(tmp_path, ranks):
    example = jobs.HERE.parents[1] / "examples" / "lj_liquid.py"
    output = jobs.run([example, 3000], tmp_path, ranks, CUDA_VISIBLE_DEVICES="")
    assert "kinetic_temperature" in output
    assert "\r" not in output
    with gsd.hoomd.open(tmp_path / "lj_liquid.gsd") as frames:
        wave = 2 * np.pi * 20 / frames[0].configuration.box[0]  # the (200) reflection
        order = [abs(np.exp(1j * wave * frame.particles.position).mean()) for frame in frames]
    assert len(order) == 21
    assert order[0] > 0.99
    assert order[-1] < 0.05


#: The steps, a pattern for a number in the output, and its bounds.
EXAMPLES = {
    "polymer_melt": (500, r"bond length (\S+)", 0.955, 0.975),  # Kremer and Grest: 0.965
    "dpd_demixing": (1500, r"1500 +(\S+)", 0.6, 1),  # a random mixture has 0.16
    "polymer_brush": (600, r"780 +(\S+)", 2.0, 3.2),
    "patchy_assembly": (5000, r"binding energy (\S+)", 0.8, 1.5),  # unbound: 0
    "grains_on_incline": (10000, r"mean speed (\S+)", 0.1, 2.1),  # free fall: 2.1
    "free_energy": (3000, r"potential (\S+)", -2.5, 1.5),
    "copper": (2000, r"constant (\S+)", 3.61, 3.62),
    "silica": (1000, r"density (\S+)", 2.0, 2.8),
    "amoeba_water": (100, r"mean dipole (\S+)", 2.5, 3.0),  # published: 2.78
    "protein": (750, r"(\S+) K, .*\n$", 280, 320),  # the bath's 300
    "silicon_conductivity": (20000, r"conductivity (\S+)", 0, 60),
}
QUICK = {
    ("polymer_melt", None),
    ("dpd_demixing", 2),
    ("polymer_brush", 2),
    ("patchy_assembly", None),
}


@pytest.mark.parametrize(
    ("name", "ranks"),
    [
        pytest.param(name, ranks, marks=() if (name, ranks) in QUICK else pytest.mark.long)
        for name in EXAMPLES
        for ranks in (None, 2)
    ],
)
@pytest.mark.crowded
def test_examples(tmp_path, name, ranks):
    steps, pattern, low, high = EXAMPLES[name]
    example = jobs.HERE.parents[1] / "examples" / f"{name}.py"
    output = jobs.run([example, steps], tmp_path, ranks, CUDA_VISIBLE_DEVICES="")
    assert low < float(re.search(pattern, output)[1]) < high
