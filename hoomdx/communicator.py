"""The MPI ranks that run a script."""

import atexit
import contextlib
import functools
import math
import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
import numpy.typing as npt

from . import _convert
from ._extensions import base as _base
from ._overrides import overrides
from .error import MPINotAvailableError

_T = TypeVar("_T")
_Array = npt.NDArray[Any]

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANK_VARIABLES = ("PMIX_RANK", "PMI_RANK")
#: Seconds that a rank which has failed waits for the others to fail too, before it ends the job.
_GRACE = 3.0

#: Called before the job is shut down, to put buffered output on the disk.
_exit_hooks: list[Callable[[], None]] = []
#: The ranks that an uncaught exception takes down at once, if they are not the whole job.
_abort_scope: list[Any] = []


@atexit.register
def _shut_down() -> None:
    try:
        for hook in (*_exit_hooks, sys.stdout.flush, sys.stderr.flush):
            with contextlib.suppress(ValueError):  # a stream that the script closed
                hook()
    finally:
        failed = getattr(sys, "last_value", None) is not None  # set by an uncaught exception
        if failed and _abort_scope:
            _abort_scope[-1].abort()
        _base.Communicator.shut_down(_GRACE if failed else math.inf)


@functools.cache
def _world() -> Any:
    """All ranks. MPI is started only under a launcher, so a plain process pays nothing for it."""
    sizes = [os.environ[name] for name in _SIZE_VARIABLES if name in os.environ]
    if not _base.Communicator.mpi_built() and any(size != "1" for size in sizes):
        raise MPINotAvailableError("Several ranks were started, but hoomdx was built without MPI.")
    launched = sizes or any(name in os.environ for name in _RANK_VARIABLES)
    return _base.Communicator.world() if launched else _base.Communicator()


@functools.cache
def _world_partition(size: int) -> Any:
    """Splitting is collective, and a script may make a Snapshot, and so this, on one rank only."""
    return _world().partition(size)


class Communicator:
    """The ranks that share one simulation.

    Args:
        mpi_comm: An mpi4py communicator to use in place of all ranks.
        ranks_per_partition: Splits the ranks into independent blocks of this size.
    """

    def __init__(self, mpi_comm: Any = None, ranks_per_partition: int | None = None) -> None:
        if mpi_comm is None:
            self._all = _world()
        elif not _base.Communicator.mpi_built():
            raise MPINotAvailableError("mpi_comm was given, but hoomdx was built without MPI.")
        elif not (hasattr(mpi_comm, "Get_size") and mpi_comm and _base.Communicator.mpi_started()):
            raise TypeError(
                "mpi_comm must be a communicator from an mpi4py that uses hoomdx's MPI library."
            )
        else:
            self._all = _base.Communicator.adopt(mpi_comm.py2f())
        self._native = self._all
        if mpi_comm is None and ranks_per_partition is None:
            ranks_per_partition = overrides.ranks_per_partition
        if ranks_per_partition is not None:
            size = _convert.checked("ranks_per_partition", _convert.integer(1), ranks_per_partition)
            if self._all.size % size:
                raise ValueError(f"{self._all.size} ranks cannot form partitions of {size}.")
            self._native = self._all.partition(size) if mpi_comm else _world_partition(size)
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
        return self._all.size // self._native.size

    @property
    def partition(self) -> int:
        return self._all.rank // self._native.size

    @property
    def walltime(self) -> float:
        """Seconds since this object was made, by rank 0's clock. Collective."""
        return self._share("walltime", time.perf_counter() - self._created)[0]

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

    # Collectives. `label` says what the script is doing; ranks whose labels differ all raise.

    def _meet(self, label: str) -> None:
        self._native.meet(label)

    def _any(self, label: str, flag: object) -> bool:
        return self._native.most(label, 1.0 if flag else 0.0) > 0

    def _share(self, label: str, value: _T) -> list[_T]:
        """Every rank's value."""
        if self.num_ranks == 1:
            return [value]
        return [pickle.loads(data) for data in self._native.share(label, pickle.dumps(value))]

    def _in_turn(self, label: str, value: _T) -> Iterator[_T]:
        """Every rank's value, one at a time."""
        for rank in range(self.num_ranks):
            yield self._share(label, value if rank == self.rank else None)[rank]  # type: ignore[misc]

    def _on_root(self, label: str, work: Callable[[], _T]) -> _T:
        """Does work on rank 0, and gives all ranks its result or its exception."""
        if self.num_ranks == 1:
            return work()
        if self.rank != 0:
            result, error = self._share(label, (None, None))[0]
            if error is not None:
                raise error
            return result  # type: ignore[return-value]
        try:
            value = work()
        except Exception as failure:
            self._share(label, (None, _portable(failure)))
            raise
        self._share(label, (value, None))
        return value

    def _gather(self, rows: _Array, counts: list[int]) -> _Array:
        """All ranks' rows in order of rank, on rank 0."""
        if self.num_ranks == 1:
            return rows
        joined = np.empty((sum(counts) if self.rank == 0 else 0, *rows.shape[1:]), rows.dtype)
        self._native.gather(np.ascontiguousarray(rows), joined, counts, _row_bytes(rows))
        return joined

    def _scatter(self, rows: _Array, counts: list[int]) -> _Array:
        """This rank's share of rank 0's rows. The others pass none, of the same shape and type."""
        if self.num_ranks == 1:
            return rows
        mine = np.empty((counts[self.rank], *rows.shape[1:]), rows.dtype)
        self._native.scatter(np.ascontiguousarray(rows), mine, counts, _row_bytes(rows))
        return mine


def _row_bytes(rows: _Array) -> int:
    return rows.itemsize * math.prod(rows.shape[1:])


def _portable(error: Exception) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError("".join(traceback.format_exception_only(error)).strip())
