"""The MPI ranks that run a script."""

import atexit
import contextlib
import functools
import math
import os
import sys
import time
from collections.abc import Iterator
from typing import Any

from ._base import converters, launcher
from ._base.overrides import overrides
from ._base.ranks import Ranks, exit_hooks
from ._engine import base as _base
from .error import MPINotAvailableError, _also, _also_runtime_error

#: Seconds that a rank which has failed waits for the others to fail too, before it ends the job.
_GRACE = 3.0

#: The partitions of the open `localize_abort` blocks. An uncaught exception aborts the last.
_abort_scope: list[Any] = []


@atexit.register
def _shut_down() -> None:
    """Flushes output and ends MPI. A rank that has failed waits only briefly for the others."""
    try:
        for hook in (*exit_hooks, sys.stdout.flush, sys.stderr.flush):
            with contextlib.suppress(ValueError):  # a stream that the script closed
                hook()
    finally:
        failed = getattr(sys, "last_value", None) is not None  # set by an uncaught exception
        if failed and _abort_scope:
            _abort_scope[-1].abort()
        _base.Communicator.shut_down(_GRACE if failed else math.inf)


_world = functools.cache(launcher.join_world)


@functools.cache
def _world_partition(size: int) -> Any:
    """This rank's partition of the whole job.

    Splitting is collective, but a script may make a Snapshot, and with it a Communicator, on one
    rank only. So the result is cached.
    """
    return _world().partition(size)


def _forget_world() -> None:
    """Keeps a forked child, which is not a rank, from using its parent's MPI connections."""
    _world.cache_clear()
    _world_partition.cache_clear()


os.register_at_fork(after_in_child=_forget_world)


class Communicator:
    """The ranks that share one simulation.

    Args:
        mpi_comm: An mpi4py communicator to use in place of all ranks.
        ranks_per_partition: Splits the ranks into independent blocks of this size.
    """

    @_also_runtime_error()
    def __init__(self, mpi_comm: Any = None, ranks_per_partition: int | None = None) -> None:
        if mpi_comm is None:
            self._all = _world()
        elif not _base.Communicator.mpi_built():
            raise MPINotAvailableError("mpi_comm was given, but hoomdx was built without MPI.")
        elif not (hasattr(mpi_comm, "Get_size") and mpi_comm and _base.Communicator.mpi_started()):
            rule = "mpi_comm must be a communicator from an mpi4py that uses hoomdx's MPI library."
            raise _also(TypeError(rule), RuntimeError)
        else:
            self._all = _base.Communicator.adopt(mpi_comm.py2f())
        self._native = self._all
        # MPI can tell only of the ranks in a communicator, and a machine may hold others.
        self._is_whole_job = self._all.size > 1 and (
            mpi_comm is None or self._all.size == _mpi4py_world().Get_size()
        )
        if mpi_comm is None and ranks_per_partition is None:
            ranks_per_partition = overrides.ranks_per_partition
        if ranks_per_partition is not None:
            size = converters.checked(
                "ranks_per_partition", converters.integer(1), ranks_per_partition
            )
            if self._all.size % size:
                raise ValueError(f"{self._all.size} ranks cannot form partitions of {size}.")
            self._native = self._all.partition(size) if mpi_comm else _world_partition(size)
        self._ranks = Ranks(self._native, self._all)
        self._created = time.perf_counter()

    @property
    def num_ranks(self) -> int:
        """The number of ranks in this partition."""
        return self._native.size

    @property
    def rank(self) -> int:
        """This rank's number within its partition."""
        return self._native.rank

    @property
    def num_partitions(self) -> int:
        return self._ranks.num_partitions

    @property
    def partition(self) -> int:
        return self._ranks.partition

    @property
    def walltime(self) -> float:
        """Seconds since this object was made, by rank 0's clock. Collective."""
        return self._ranks.from_root("walltime", time.perf_counter() - self._created)

    def barrier(self) -> None:
        """Waits for all ranks of this partition."""
        self._native.meet("barrier()")

    def barrier_all(self) -> None:
        """Waits for all ranks of all partitions."""
        self._all.meet("barrier_all()")

    @contextlib.contextmanager
    def localize_abort(self) -> Iterator[None]:
        """Within the block, an uncaught exception aborts only this partition, if MPI can."""
        if self.num_partitions > 1:
            _abort_scope.append(self._native)
        yield
        if self.num_partitions > 1:  # not reached by an exception, which keeps the scope
            _abort_scope.pop()

    def _place_on_node(self) -> tuple[int, int]:
        """This rank's number among the job's on its machine, and how many may run on its cores."""
        if not self._is_whole_job:
            if (place := launcher.place_on_node()) is not None:
                return place
            if (world := _mpi4py_world()) is not None:
                return world.Get_rank(), self._all.core_sharers
        return self._all.node_rank, self._all.core_sharers


def _mpi4py_world() -> Any:
    """The COMM_WORLD of mpi4py, or None unless the script uses that package."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi.COMM_WORLD if mpi and mpi.Is_initialized() and not mpi.Is_finalized() else None
