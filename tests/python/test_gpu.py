"""What only the CUDA back end has: residency, tuning, halo paths and the choice of a device."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jobs
import numpy as np
import pytest
import simulator
from systems import assert_close, assert_matches_brute_force, lattice, liquid, lj, nve, read

import hoomdx
from hoomdx.device import GPU

pytestmark = pytest.mark.skipif(not hoomdx.version.gpu_enabled, reason="this build has no CUDA")


@pytest.fixture
def gpu():
    return GPU(notice_level=1, precision="mixed")


def cost_of_steps(simulation, steps):
    """Counters for one step, less what every run costs. No list is rebuilt meanwhile."""
    short, long = (simulator.counted(lambda n=n: simulation.run(n)) for n in (1, 1 + steps))
    assert simulation.operations.integrator.forces[0].nlist.num_builds == 0
    assert long["allocations"] == 0
    return {key: (long[key] - short[key]) / steps for key in long if key != "kernels"}


@simulator.required
@pytest.mark.parametrize("precision", ["double", "mixed"])
def test_a_step_stays_on_the_device(precision):
    simulation = liquid(10).start(GPU(notice_level=1, precision=precision), [lj()], nve(), dt=1e-4)
    step = cost_of_steps(simulation, 10)
    assert step["launches"] <= 3
    assert step["synchronizations"] <= 1
    assert step["bytes_to_device"] + step["bytes_to_host"] <= 64


@simulator.required
@pytest.mark.spmd
@pytest.mark.parametrize("halo", ["pinned", "mapped", "fastest"])
def test_several_ranks_add_only_the_halo(halo):
    device = GPU(notice_level=1, halo=halo)
    force = lj()
    simulation = liquid(10).start(device, [force], nve(), dt=1e-4)
    step = cost_of_steps(simulation, 10)
    with simulation.state.gpu_local_snapshot as local:
        ghosts = len(local.particles.ghost_position)
    assert step["bytes_to_device"] == 24 * ghosts
    spare = device.communicator._ranks.sum("bytes", step["bytes_to_host"] - 24 * ghosts)
    assert 0 <= spare <= 64 * device.communicator.num_ranks
    # To a lone rank's three come the halo, and packing and pairs for the interior.
    assert step["launches"] <= 6
    assert step["synchronizations"] <= 2
    assert_matches_brute_force(simulation, force)


@simulator.required
def test_rebuilds_allocate_nothing_in_a_steady_run(gpu):
    force = lj()
    simulation = liquid(8, kT=2).start(gpu, [force], nve(), dt=0.005)
    simulation.run(220)
    assert simulator.counted(lambda: simulation.run(50))["allocations"] == 0
    assert force.nlist.num_builds > 3


@simulator.required
def test_mixed_pair_kernel_is_busy_and_does_no_double_arithmetic_per_pair(gpu):
    def pair_kernel(r_cut):
        force = lj(r_cut=r_cut, buffer=0.45)
        simulation = lattice((10.58,) * 3 + (0, 0, 0), 10, shake=0.1).start(gpu, [force], nve())
        while not force.is_tuning_complete:
            simulation.run(10)
        kernels = simulator.counted(lambda: simulation.run(1))["kernels"]
        (counts,) = (k for name, k in kernels.items() if "pair_forces" in name)
        return counts

    few, many = pair_kernel(1.2), pair_kernel(2.5)
    assert few["double_operations"] == many["double_operations"] <= 10 * 1000
    assert many["active_lanes"] / many["warp_instructions"] >= 0.85 * 32


def test_every_launch_shape_gives_the_same_list_and_forces(gpu):
    system, lists = liquid(5, types=2), []
    cutoffs = dict(r_cut=np.array([[2.5, 1.4], [1.4, 2.0]]))
    force = lj(**cutoffs)
    simulation = system.start(gpu, [force])
    for shape in [(64, 1), (128, 2), (256, 4), (512, 8), (64, 16), (512, 32)]:
        force.kernel_parameters, force.nlist.kernel_parameters = {"pair": shape}, {"search": shape}
        simulation.state.set_snapshot(system.snapshot())
        assert_matches_brute_force(simulation, force, **cutoffs)
        assert (force.kernel_parameters, force.is_tuning_complete) == ({"pair": shape}, True)
        lists.append(force.nlist.pair_list)
        np.testing.assert_array_equal(lists[-1], lists[0])
    with pytest.raises(ValueError, match=r"one of \(128, 4\)"):
        force.kernel_parameters = {"pair": (128, 3)}
    with pytest.raises(ValueError, match="no kernel named 'search'"):
        force.kernel_parameters = {"search": (128, 4)}


@pytest.mark.spmd
def test_tuning_ends_and_can_be_restarted(gpu):
    force = lj(r_cut=1.5, buffer=0)
    simulation = liquid(5).start(gpu, [force], nve())
    for _ in range(2):
        assert not simulation.operations.is_tuning_complete
        simulation.run(24 * 5 + 2)  # all candidates in all rounds, at worst
        assert simulation.operations.is_tuning_complete
        chosen = force.kernel_parameters, force.nlist.kernel_parameters
        simulation.run(3)
        assert chosen == (force.kernel_parameters, force.nlist.kernel_parameters)
        simulation.operations.tune_kernel_parameters()


TRAJECTORY = """
    methods = [md.methods.ConstantVolume(ALL, md.methods.thermostats.Bussi(2.0, 0.1))]
    simulation = repeatable(liquid(9, kT=2).start(device, [lj(r_cut=2)], methods, dt=0.005))
    simulation.run(25)
    velocity = read(simulation).velocity
    if rank == 0:
        np.save(os.environ["RESULT"], velocity)
        print(device.halo)
"""
CUDA_AWARE = "libcuda_aware_mpi.so:libptxsim.so"


def test_halo_paths_and_warp_order_change_no_bit(tmp_path):
    runs = {"pinned": dict(HOOMDX_HALO="pinned"), "mapped": dict(HOOMDX_HALO="mapped")}
    if simulator.ACTIVE:
        runs["fastest"] = dict(PTXSIM_SHUFFLE="7")
        runs["direct"] = dict(HOOMDX_HALO="direct", LD_PRELOAD=CUDA_AWARE)
    for halo, variables in runs.items():
        assert halo in jobs.run_script(tmp_path, TRAJECTORY, 2, GPU, RESULT=halo, **variables)
        np.testing.assert_array_equal(*(np.load(tmp_path / f"{n}.npy") for n in (halo, "pinned")))


def test_agrees_with_the_cpu():
    results = []
    for kind in (GPU, hoomdx.device.CPU):
        method = hoomdx.md.methods.Langevin(hoomdx.filter.All(), kT=1.5)
        simulation = liquid().start(kind(notice_level=1, precision="double"), [lj()], [method])
        simulation.run(30)
        results.append(read(simulation).velocity)
    assert_close(*results, 1e-11)


def choose(folder, ranks, arguments="", succeeds=True, **variables):
    program = ["-c", f"import hoomdx; hoomdx.device.GPU({arguments}).communicator.barrier()"]
    return jobs.run(program, folder, ranks, succeeds, **variables)


@simulator.required
def test_ranks_take_gpus_by_node_local_rank(tmp_path):
    report = choose(tmp_path, 3, PTXSIM_DEVICES="2")
    assert re.findall(r"Rank (\d) on .* uses GPU (\d)", report) == [
        ("0", "0"),
        ("1", "1"),
        ("2", "0"),
    ]
    assert choose(tmp_path, 2, "gpu_id=1", PTXSIM_DEVICES="2").count("uses GPU 1") == 2


@simulator.required
def test_direct_halos_are_a_choice_whatever_mpi_claims(tmp_path):
    program = ["-c", "import hoomdx; print(hoomdx.device.GPU().halo)"]
    assert jobs.run(program, tmp_path, 2, LD_PRELOAD=CUDA_AWARE).count("fastest") == 2
    assert "does not claim to be" in choose(tmp_path, 2, "halo='direct', notice_level=1")


@simulator.required
def test_simulations_on_sub_communicators_spread_over_the_gpus(tmp_path):
    body = """
        from mpi4py import MPI
        from hoomdx.communicator import Communicator
        world = MPI.COMM_WORLD
        for part in (MPI.COMM_SELF, world.Split(rank // 2), world.Split(rank % 2), world):
            gpu = hoomdx.device.GPU(Communicator(part), notice_level=1)
            assert sorted(world.allgather(gpu.device[:5])) == [f"GPU {n}" for n in range(4)]
    """
    jobs.run_script(tmp_path, body, 4, PTXSIM_DEVICES="4")
    independent = choose(tmp_path, 2, PTXSIM_DEVICES="2", HOOMDX_LAUNCHER="none")
    assert sorted(re.findall(r"Rank 0 on \S+ uses GPU (\d)", independent)) == ["0", "1"]


@simulator.required
def test_a_callback_that_chooses_another_gpu_does_not_keep_it(tmp_path):
    body = """
        import ctypes
        runtime, seen = ctypes.CDLL(None), []

        class Straying(md.force.Custom, md.HalfStepHook):
            def set_forces(self, timestep):
                seen.append(number := ctypes.c_int())
                runtime.cudaGetDevice(ctypes.byref(number))
                runtime.cudaSetDevice(1)

            update = set_forces

        simulation = liquid(5).start(device, [Straying(), Straying()], nve())
        simulation.operations.integrator.half_step_hook = Straying()
        simulation.run(2)
        assert len(seen) >= 6 and not any(number.value for number in seen)
    """
    jobs.run_script(tmp_path, body, None, GPU, PTXSIM_DEVICES="2")


@simulator.required
def test_code_that_the_driver_cannot_compile_is_found_at_once(tmp_path):
    program = ["-c", "import hoomdx; print(hoomdx.device.auto_select().device)"]
    report = jobs.run(program, tmp_path, PTXSIM_OLD_DRIVER="1")
    assert re.search(r"The CPU is used.*no machine code.*HOOMDX_CUDA_CODE.*\nCPU", report)


@simulator.required
def test_exclusive_mode(tmp_path):
    import fcntl

    with open(tmp_path / "device0", "w") as taken:
        fcntl.flock(taken, fcntl.LOCK_EX)
        variables = dict(PTXSIM_DEVICES="3", PTXSIM_EXCLUSIVE=str(tmp_path))
        assert sorted(re.findall(r"uses GPU (\d)", choose(tmp_path, 2, **variables))) == ["1", "2"]
        failure = choose(tmp_path, 3, succeeds=False, **variables)
    assert len(re.findall("has no GPU to use.*?busy", failure)) == 3


@pytest.mark.parametrize(
    ("variables", "words"),
    [
        (dict(CUDA_VISIBLE_DEVICES=""), "no GPU"),
        pytest.param(dict(LD_PRELOAD=None), "no NVIDIA driver", marks=simulator.required),
        pytest.param(dict(PTXSIM_CAPABILITY="70"), "below 7.5", marks=simulator.required),
    ],
)
def test_without_a_gpu_the_reason_is_given_and_the_cpu_works(tmp_path, variables, words):
    body = f"""
        import pytest
        with pytest.raises(hoomdx.error.GPUNotAvailableError, match="{words}"):
            hoomdx.device.GPU()
        assert not hoomdx.device.GPU.is_available()
        assert "{words}" in hoomdx.device.GPU.get_unavailable_device_reasons()[0]
        assert type(hoomdx.device.auto_select()) is hoomdx.device.CPU
        liquid().start(device, [lj()], nve()).run(2)
    """
    assert re.search(f"The CPU is used.*{words}", jobs.run_script(tmp_path, body, **variables))


def test_cuda_is_found_in_pips_packages(tmp_path):
    """A copy of the module loses its RUNPATH, as if the builder's toolkit were not there."""
    module = Path(hoomdx._engine.cuda().__file__)
    libraries = subprocess.check_output(["ldd", module], text=True)
    toolkit = Path(re.search(r"libcufft\S* => (\S+)", libraries)[1]).parent
    nowhere = b"/" + b"-" * (len(bytes(toolkit)) - 1)
    (tmp_path / module.name).write_bytes(module.read_bytes().replace(bytes(toolkit), nowhere))
    (tmp_path / "site/nvidia/cu13").mkdir(parents=True)
    (tmp_path / "site/nvidia/cu13/lib").symlink_to(toolkit)
    program = f"""if True:
        import importlib.util, sys, hoomdx
        class Finder:
            def find_spec(name, *_):
                if name == "hoomdx._engine._cuda":
                    return importlib.util.spec_from_file_location(name, "./{module.name}")
        sys.meta_path.insert(0, Finder)
        print(hoomdx.device.GPU.get_unavailable_device_reasons())
        sys.path.append("site")
        hoomdx._engine.cuda()
    """
    linker = re.search(r"/\S*/ld-linux\S*", libraries)[0]
    command = [linker, "--inhibit-cache", sys.executable, "-c", program]
    variables = jobs.environment(LD_PRELOAD=None, LD_LIBRARY_PATH=None)
    report = subprocess.check_output(command, cwd=tmp_path, env=variables, text=True)
    if "cannot be loaded" not in report:
        pytest.skip("CUDA is in one of the dynamic linker's standard folders")
    assert "extra `cuda`" in report


@simulator.required
def test_the_report_times_a_workload_both_ways_and_notes_a_failure(tmp_path):
    script, report = jobs.HERE.parents[1] / "benchmarks/gpu_report.py", tmp_path / "report.txt"
    command = [sys.executable, script, report, "--no-tests", "--workloads=lj", "--cells=3"]
    subprocess.run([*command, "--steps=5"], check=True, capture_output=True)
    name, *numbers = report.read_text().splitlines()[-1].split()
    assert (name, numbers[0], numbers[4]) == ("lj", "108", "108")
    assert min(float(numbers[1]), float(numbers[5])) > 0
    failed = subprocess.run([*command, "--steps=-1"], capture_output=True)
    assert failed.returncode == 1
    assert "FAILED" in report.read_text()


@pytest.mark.parametrize(("cards", "code"), [("8.0 12.0 8.0 7.0", "sm_120;sm_80"), ("", "")])
def test_check_gpu_builds_machine_code_for_the_cards_present(tmp_path, cards, code):
    shutil.copy(jobs.HERE.parents[1] / "Makefile", tmp_path)
    (tmp_path / "tools").mkdir()
    for name in ("tools/requirements.txt", "pyproject.toml"):
        (tmp_path / name).touch()
    (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\nprintf '%s\\n' {cards}\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    variables = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    plan = subprocess.run(
        ["make", "--dry-run", "check-gpu"],
        cwd=tmp_path,
        env=variables,
        capture_output=True,
        text=True,
    ).stdout
    assert f"HOOMDX_CUDA_CODE='{code}'" in plan
    assert "gpu_report.py" in plan


def test_the_device_describes_itself(gpu):
    assert type(hoomdx.device.auto_select(notice_level=1)) is GPU
    assert gpu.device in GPU.get_available_devices()
    assert gpu.compute_capability >= (7, 5)
    with pytest.raises(hoomdx.error.GPUNotAvailableError, match="gpu_id 99"):
        GPU(gpu_id=99)
    gpu.gpu_error_checking = True
    force = lj()
    with gpu.enable_profiling():
        assert_matches_brute_force(liquid(5).start(gpu, [force]), force)


@simulator.required
def test_out_of_memory_gives_the_sizes_and_loses_nothing(tmp_path):
    body = r"""
        import pytest
        force = lj(r_cut=1.5)
        simulation = liquid(11).start(device, [force], nve())
        force.r_cut.default = 6.0
        with pytest.raises(MemoryError, match=r"\d+ bytes were asked for, and \d+ of 3000000 are"):
            simulation.run(1)
        force.r_cut.default = 1.5
        simulation.run(1)
        assert_matches_brute_force(simulation, force, r_cut=1.5)
    """
    jobs.run_script(tmp_path, body, None, GPU, PTXSIM_MEMORY="3e6")


def test_arrays_are_lent_without_crossing_the_bus(gpu):
    system = liquid(6)
    simulation = system.start(gpu, [lj()], nve())
    with simulation.state.gpu_local_snapshot as local:
        tags, velocity = np.empty(216, np.uint32), local.particles.velocity
        interface = velocity.__cuda_array_interface__
        assert (interface["shape"], interface["typestr"]) == ((216, 3), "<f8")
        assert interface["data"] == (
            simulation.state._system.particles.find("velocity").address,
            False,
        )
        source = local.particles.tag.__cuda_array_interface__["data"][0]
        simulator.memcpy(tags.ctypes.data, source, tags.nbytes)
        doubled = 2 * system.velocity[tags]
        simulator.memcpy(interface["data"][0], doubled.ctypes.data, doubled.nbytes)
        with pytest.raises(TypeError, match="on the GPU"):
            np.asarray(velocity)
    np.testing.assert_array_equal(read(simulation).velocity, 2 * system.velocity)
    with pytest.raises(RuntimeError, match="inside their `with` block"):
        _ = velocity.__cuda_array_interface__

    def look():
        with simulation.state.gpu_local_snapshot as local:
            assert len(local.particles.position) == len(local.particles.mass) == 216

    if simulator.ACTIVE:
        counts = simulator.counted(look)
        assert counts["bytes_to_device"] + counts["bytes_to_host"] <= 64
