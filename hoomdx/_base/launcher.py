"""Reads the environment variables in which mpirun, srun and the like give a process its rank."""

import math
import os
import re
import sys
from typing import Any, NamedTuple

from .._engine import base
from ..error import MPINotAvailableError
from . import converters


class _Variables(NamedTuple):
    """The environment variables that one kind of launcher sets. Those that it lacks are ""."""

    rank: str
    size: str = ""
    node_rank: str = ""
    node_size: str = ""


#: Launchers that speak to MPI. They come first, because they run inside a scheduler's job step,
#: whose variables then count the launcher's own daemons.
_OF_MPI = (
    *(
        _Variables(*(f"{prefix}_{name}" for name in ("RANK", "SIZE", "LOCAL_RANK", "LOCAL_SIZE")))
        for prefix in ("OMPI_COMM_WORLD", "MV2_COMM_WORLD")
    ),
    _Variables("PMI_RANK", "PMI_SIZE", "MPI_LOCALRANKID", "MPI_LOCALNRANKS"),
    _Variables("PMI_ID", "", "MPI_LOCALRANKID", "MPI_LOCALNRANKS"),  # Hydra with a port
    _Variables("PMIX_RANK", "", "PMI_LOCAL_RANK", "PMI_LOCAL_SIZE"),
)
#: A batch script has SLURM_PROCID and SLURM_NTASKS too, but only srun sets the size of a step.
_SRUN = _Variables("SLURM_PROCID", "SLURM_STEP_NUM_TASKS", "SLURM_LOCALID")
_OF_SCHEDULERS = (
    _Variables("PALS_RANKID", "", "PALS_LOCAL_RANKID", "PALS_LOCAL_SIZE"),
    _Variables("ALPS_APP_PE"),
    _Variables(*(f"JSM_NAMESPACE_{name}" for name in ("RANK", "SIZE", "LOCAL_RANK", "LOCAL_SIZE"))),
    _Variables("FLUX_TASK_RANK", "FLUX_JOB_SIZE", "FLUX_TASK_LOCAL_ID"),
    _SRUN,
)
#: Variables whose values differ from one launch to the next.
_JOB_NAMES = ("PMIX_NAMESPACE", "PMI_PORT", "SLURM_STEP_ID", "PALS_APID", "FLUX_JOB_ID")
#: The process that takes a rank sets this variable. Its subprocesses inherit the launcher's
#: variables too, and must not join MPI as the same rank.
_TAKEN = "_HOOMDX_RANK_TAKEN"
_ADVICE = (
    "To run one simulation, use the launcher of the MPI library that hoomdx was built with, such "
    "as mpirun or srun --mpi=pmix. If the processes are meant to be independent, and write "
    "different files, set HOOMDX_LAUNCHER=none."
)


def _number(name: str) -> int | None:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else None


def _launchers() -> list[_Variables]:
    """The launchers that have started this process, innermost first."""

    def has_launched(names: _Variables) -> bool:
        rank, size = _number(names.rank), _number(names.size)
        if names in _OF_MPI or not names.size:
            return rank is not None or size is not None
        if names == _SRUN and "SLURM_PTY_PORT" in os.environ and not rank:
            return False  # srun --pty runs a shell for the first task
        return bool(rank) or (size or 1) > 1

    return [names for names in (*_OF_MPI, *_OF_SCHEDULERS) if has_launched(names)]


def _take_rank(launchers: list[_Variables]) -> bool:
    """Claims the launcher's rank for this process. Returns False if an ancestor has claimed it."""
    names = *_JOB_NAMES, *(name for each in launchers for name in (each.rank, each.size))
    launch = ",".join(os.environ.get(name, "") for name in names)
    taker, _, taken = os.environ.get(_TAKEN, "").partition(":")
    if taken == launch and taker != str(os.getpid()):
        return False
    os.environ[_TAKEN] = f"{os.getpid()}:{launch}"
    return True


def join_world() -> Any:
    """The communicator of all ranks. MPI is started only if it is needed, as under a launcher, so a
    plain process pays nothing for it."""
    setting = os.environ.get("HOOMDX_LAUNCHER") or "auto"
    converters.checked("HOOMDX_LAUNCHER", converters.one_of("auto", "mpi", "none"), setting)
    launchers, native = _launchers(), base.Communicator
    uses_mpi = launchers or setting == "mpi" or native.mpi_started()
    if setting == "none" or not uses_mpi or not _take_rank(launchers):
        return native()
    if setting == "mpi" and not native.mpi_built():
        raise MPINotAvailableError("HOOMDX_LAUNCHER is mpi, but hoomdx was built without MPI.")
    if setting == "mpi" or not launchers:
        return native.world()
    if launchers[0] == _SRUN and not _number(_SRUN.rank) and native.mpi_built():
        # Open MPI ends the process inside MPI_Init in this case, so the advice must come first.
        print(f"hoomdx: srun offers no PMI, so MPI may fail to start. {_ADVICE}", file=sys.stderr)
    world = native.world()
    if (name := _contradiction(launchers, world.size)) is None:
        return world
    found = (
        f"MPI connects only {world.size}" if native.mpi_built() else "hoomdx was built without MPI"
    )
    raise MPINotAvailableError(
        f"Several ranks were started ({name} is {os.environ[name]}), but {found}. {_ADVICE}"
    )


def _contradiction(launchers: list[_Variables], ranks: int) -> str | None:
    """The name of a launcher's variable that disagrees with MPI's number of ranks, if any does."""
    for names in launchers if ranks == 1 else launchers[:1]:
        if (size := _number(names.size)) is not None:
            return None if size == ranks else names.size
        for name, most in ((names.rank, ranks - 1), (names.node_size, ranks)):
            if (_number(name) or 0) > most:
                return name
    return None


def seconds_after_sigterm() -> float:
    """How long the launcher waits before SIGKILL, if it is Open MPI's (man mpirun)."""
    if "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return math.inf
    given = (_number(f"{layer}_MCA_odls_base_sigkill_timeout") for layer in ("PRTE", "OMPI"))
    return next((seconds for seconds in given if seconds is not None), 1)


def place_on_node() -> tuple[int, int] | None:
    """This process's number among the launcher's on this machine, and how many of them may run on
    its cores. Ranks outside a sub-communicator cannot be asked, so the second is an estimate."""
    for names in _launchers():
        if (node_rank := _number(names.node_rank)) is not None:
            count = _slurm_node_size() if names == _SRUN else _number(names.node_size)
            mine = os.sched_getaffinity(0)
            return node_rank, math.ceil((count or 1) * len(mine) / len(mine | _launchers_cores()))
    return None


def _slurm_node_size() -> int | None:
    """The number of tasks on this node.

    Slurm's list reads like "4(x2),3": two nodes with four tasks each, and one with three.
    """
    node = _number("SLURM_NODEID") or 0
    counts = os.environ.get("SLURM_STEP_TASKS_PER_NODE", "")
    for tasks, repeats in re.findall(r"(\d+)(?:\(x(\d+)\))?", counts):
        if (node := node - int(repeats or 1)) < 0:
            return int(tasks)
    return None


def _launchers_cores() -> set[int]:
    """The cores that the launcher divides among its ranks. The launcher is taken to be the parent
    of this process group's leader, since a wrapper script may stand between it and this process."""
    try:
        with open(f"/proc/{os.getpgrp()}/stat", "rb") as file:
            parent = int(file.read().rpartition(b")")[2].split()[1])
        return os.sched_getaffinity(parent)
    except OSError:
        return set()
