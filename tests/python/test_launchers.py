"""How a process learns that it is one rank of many, and what it does with MPI's resources."""

import os

import jobs
import pytest

import hoomdx
from hoomdx._base import launcher

pytestmark = pytest.mark.skipif(not hoomdx.version.mpi_enabled, reason="this build has no MPI")

REPORT = (
    "import hoomdx; ranks = hoomdx.communicator.Communicator(); "
    "print(f'ranks {ranks.num_ranks} {hoomdx._engine.base.Communicator.mpi_started()}')"
)
BATCH = dict(SLURM_PROCID="0", SLURM_LOCALID="0", SLURM_NTASKS="4", SLURM_JOB_ID="7")


def report(folder, ranks=None, succeeds=True, **variables):
    return jobs.run(["-c", REPORT], folder, ranks, succeeds, **variables)


@pytest.mark.parametrize(
    "variables",
    [
        dict(SLURM_STEP_NUM_TASKS="4", SLURM_PROCID="0"),
        dict(PMI_SIZE="4", PMI_RANK="0"),  # MPICH's mpiexec, with another MPI library
        dict(PMI_ID="1"),
        dict(PALS_LOCAL_SIZE="2", PALS_RANKID="0"),
        dict(ALPS_APP_PE="3"),
        dict(FLUX_JOB_SIZE="2", FLUX_TASK_RANK="1"),
    ],
    ids=lambda variables: next(iter(variables)),
)
def test_processes_that_mpi_does_not_connect_are_refused(tmp_path, variables):
    name, value = next(iter(variables.items()))
    refusal = report(tmp_path, succeeds=False, **variables)
    assert f"({name} is {value}), but MPI connects only 1" in refusal
    assert "HOOMDX_LAUNCHER=none" in refusal


@pytest.mark.parametrize(
    "variables",
    [
        dict(BATCH, SLURM_ARRAY_TASK_ID="3"),
        dict(BATCH, SLURM_STEP_NUM_TASKS="1"),
        dict(BATCH, SLURM_STEP_NUM_TASKS="4", SLURM_PTY_PORT="1"),
        dict(BATCH, SLURM_STEP_NUM_TASKS="4", SLURM_PROCID="2", HOOMDX_LAUNCHER="none"),
    ],
    ids=["job array", "step of one task", "interactive shell", "declared independent"],
)
def test_independent_jobs_stay_serial(tmp_path, variables):
    assert report(tmp_path, **variables) == "ranks 1 False\n"


def test_mpirun_inside_a_step_counts_for_itself(tmp_path):
    assert report(tmp_path, 2, SLURM_STEP_NUM_TASKS="3").count("ranks 2") == 2


def test_a_bad_setting_is_named(tmp_path):
    assert "HOOMDX_LAUNCHER" in report(tmp_path, succeeds=False, HOOMDX_LAUNCHER="serial")


@pytest.mark.parametrize("by", ["mpi4py", "setting"])
def test_an_unknown_launcher_can_be_vouched_for(tmp_path, by):
    program = "from mpi4py import MPI; " * (by == "mpi4py")
    program += "import hoomdx; hoomdx._base.launcher._launchers = list; " + REPORT
    setting = "mpi" if by == "setting" else None
    assert jobs.run(["-c", program], tmp_path, 2, HOOMDX_LAUNCHER=setting).count("ranks 2") == 2


def test_a_ranks_own_subprocesses_are_serial(tmp_path):
    body = f"""
        import subprocess
        assert subprocess.check_output([sys.executable, "-c", {REPORT!r}]) == b"ranks 1 False\\n"
        if (child := os.fork()) == 0:
            sys.exit(hoomdx.communicator.Communicator().num_ranks + 10)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 11
        assert hoomdx.communicator.Communicator().num_ranks == 2
        device.communicator.barrier()
    """
    jobs.run_script(tmp_path, body, 2, timeout=60)


@pytest.mark.parametrize(("cores", "sharers"), [(range(64), 4), (range(32), 2), (range(16), 1)])
def test_the_share_of_a_node_follows_from_the_binding(monkeypatch, cores, sharers):
    variables = dict(SLURM_PROCID="11", SLURM_LOCALID="1", SLURM_NODEID="2")
    variables |= dict(SLURM_STEP_NUM_TASKS="17", SLURM_STEP_TASKS_PER_NODE="5(x2),4,3")
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(cores))
    monkeypatch.setattr(launcher, "_launchers_cores", lambda: set(range(64)))
    assert launcher.place_on_node() == (1, sharers)


def test_simulations_on_sub_communicators_share_the_cores(tmp_path):
    body = """
        from mpi4py import MPI
        alone = hoomdx.device.CPU(hoomdx.communicator.Communicator(MPI.COMM_SELF))
        assert alone.num_threads == device.num_threads == max(1, len(os.sched_getaffinity(0)) // 2)
    """
    unbound = dict(OMPI_MCA_hwloc_base_binding_policy="none")
    unbound |= dict(PRTE_MCA_hwloc_default_binding_policy="none")
    jobs.run_script(tmp_path, body, 2, OMP_NUM_THREADS=None, **unbound)


def test_a_sweep_does_not_use_up_mpis_communicators(tmp_path):
    """MPI gives a new communicator the lowest free handle, which thus counts those in use."""
    body = """
        from mpi4py import MPI
        from hoomdx.communicator import Communicator
        handles, kept = [], []
        for point in range(40):
            part = MPI.COMM_WORLD.Dup()
            handles.append(part.py2f())
            ranks = Communicator(part, ranks_per_partition=1)
            part.Free()
            ranks.barrier_all()
            if point == 3 and rank == 0:
                kept.append(ranks)  # the ranks need not drop theirs at the same time
        spare = [MPI.COMM_WORLD.Dup() for _ in range(3)]
        assert spare[-1].py2f() < handles[0] + 12, handles
    """
    jobs.run_script(tmp_path, body, 2, timeout=60)


def test_a_thread_that_mpi_forbids_is_refused(tmp_path):
    program = """if True:
        import concurrent.futures, mpi4py
        mpi4py.rc.thread_level = "funneled"
        from mpi4py import MPI
        import hoomdx
        ranks = hoomdx.communicator.Communicator()
        print(concurrent.futures.ThreadPoolExecutor().submit(ranks.barrier).exception())
        ranks.barrier()
    """
    assert jobs.run(["-c", program], tmp_path, 2).count("below MPI_THREAD_SERIALIZED") == 2


@pytest.mark.parametrize(("grace", "warnings"), [(None, 1), ("600", 0)])
def test_a_checkpoint_too_slow_for_mpirun_is_announced_once(tmp_path, grace, warnings):
    body = """
        fsync, device.notice_level = os.fsync, 2
        os.fsync = lambda descriptor: (time.sleep(0.3), fsync(descriptor))
        simulation = liquid(9).start(device)
        simulation.operations += hoomdx.write.Checkpoint(1, "c.gsd")
        simulation.run(2)
    """
    output = jobs.run_script(tmp_path, body, 2, OMPI_MCA_odls_base_sigkill_timeout=grace)
    assert output.count("kills its ranks 1 s after SIGTERM") == warnings
    assert output.count("SIGUSR1") == warnings
