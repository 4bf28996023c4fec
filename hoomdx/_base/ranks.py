"""Moves Python objects and rows of arrays between ranks.

So that large jobs scale, no rank holds a table with an entry for every rank, or all ranks' data,
unless that is the result asked for. Each collective takes a `label` that says what the script is
doing. The labels are compared, so ranks that have taken different paths all raise and none hangs.
"""

from __future__ import annotations

import math
import pickle
import traceback
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
import numpy.typing as npt

from .._engine import base

_T = TypeVar("_T")
_Array = npt.NDArray[Any]
_NO_RANK = -1


#: Called before the job is shut down, to put buffered output on the disk.
exit_hooks: list[Callable[[], None]] = []


class Ranks:
    """The ranks of one partition, as the package uses them. `Communicator` is their public face."""

    def __init__(self, native: base.Communicator, job: base.Communicator) -> None:
        self.native, self.job = native, job
        self.rank, self.num_ranks = native.rank, native.size
        self.partition, self.num_partitions = job.rank // native.size, job.size // native.size

    def across_partitions(self) -> Ranks:
        """All ranks of the job, as if they were one partition."""
        return Ranks(self.job, self.job)

    def meet(self, label: str) -> None:
        """A barrier, which raises on all ranks if their labels differ."""
        self.native.meet(label)

    def most(self, label: str, number: float) -> float:
        """The maximum over all ranks."""
        return self.native.most(label, number)

    def any(self, label: str, flag: object) -> bool:
        return self.most(label, 1.0 if flag else 0.0) > 0

    def from_root(self, label: str, value: _T) -> _T:
        """Broadcasts rank 0's value."""
        self.meet(label)
        return self._spread(value)

    def _spread(self, value: _T) -> _T:
        """Passes rank 0's value down a binomial tree. The caller must have compared labels."""
        rank, size = self.native.rank, self.native.size
        if size == 1:
            return value
        hop = 1 << rank.bit_length()
        data = self._receive(rank - hop // 2) if rank else pickle.dumps(value)
        while rank + hop < size:
            self._send(data, rank + hop)
            hop *= 2
        return pickle.loads(data) if rank else value

    def combine_on_root(self, label: str, value: _T, merge: Callable[[_T, _T], _T]) -> _T:
        """Reduces the values with `merge`, in order of rank. Only rank 0's result is complete."""
        rank, size, hop = self.native.rank, self.native.size, 1
        self.meet(label)
        while not rank & hop and rank + hop < size:
            value = merge(value, pickle.loads(self._receive(rank + hop)))
            hop *= 2
        if rank:
            self._send(pickle.dumps(value), rank & (rank - 1))
        return value

    def combine(self, label: str, value: _T, merge: Callable[[_T, _T], _T]) -> _T:
        """Reduces the values with `merge`, in order of rank, and gives all ranks the result."""
        return self._spread(self.combine_on_root(label, value, merge))

    def sum(self, label: str, value: _T) -> _T:
        """Adds numbers or arrays, or joins lists."""
        return self.combine(label, value, lambda a, b: a + b)  # type: ignore[operator]

    def first(self, label: str, value: _T) -> _T:
        """The value of the lowest rank whose value is true, if there is one."""
        return self.combine(label, value, lambda a, b: a or b)

    def on_root(self, label: str, work: Callable[[], _T]) -> _T:
        """Does work on rank 0, and gives all ranks its result or its exception."""
        if self.native.size == 1:
            return work()
        if self.native.rank != 0:
            result, error = self.from_root(label, (None, None))
            if error is not None:
                raise error
            return result  # type: ignore[return-value]
        try:
            value = work()
        except Exception as failure:
            self.from_root(label, (None, _portable(failure)))
            raise
        self.from_root(label, (value, None))
        return value

    def hand_out(self, label: str, pieces_for: Callable[[int], Iterable[_T]]) -> list[_T]:
        """Scatters from rank 0, and returns this rank's pieces.

        Rank 0 calls `pieces_for(rank)` for each rank and sends the pieces one at a time, so it
        never holds them all. If that raises, all ranks raise.
        """
        self.meet(label)
        mine: list[_T] = []

        def deal() -> None:
            waiting = 1
            try:
                while waiting < self.native.size:
                    self._send_all(pieces_for(waiting), waiting)
                    waiting += 1
            finally:
                for rank in range(waiting, self.native.size):
                    self._send_all((), rank)
            mine.extend(pieces_for(0))

        if self.native.rank != 0:
            mine.extend(self._receive_all(0))
        self.on_root(label, deal)
        return mine

    def hand_in(self, label: str, pieces: Iterable[_T], senders: int) -> Iterator[_T]:
        """Yields on rank 0 the pieces of the first `senders` ranks, one at a time.

        Messages move only as the iterator advances, so every rank must exhaust it.
        """
        self.meet(label)
        if self.native.rank == 0:
            yield from pieces
            for rank in range(1, senders):
                self._send(b"", rank)  # a rank waits to be asked, so that no messages pile up
                yield from self._receive_all(rank)
        elif self.native.rank < senders:
            self._receive(0)
            self._send_all(pieces, 0)

    def deliver(self, label: str, destinations: _Array, rows: _Array) -> _Array:
        """Sends each row to the rank that `destinations` names, and returns the rows that arrive.

        The same destinations give the same order of arrival, so several arrays stay aligned.
        """
        if self.native.size == 1:
            return rows
        row_bytes = rows.itemsize * math.prod(rows.shape[1:])
        if row_bytes == 0:
            count = len(self.deliver(label, destinations, np.zeros(len(rows), np.uint8)))
            return np.empty((count, *rows.shape[1:]), rows.dtype)
        arrived = self.native.deliver(label, destinations, np.ascontiguousarray(rows), row_bytes)
        return arrived.view(rows.dtype).reshape(-1, *rows.shape[1:])

    def look_up(self, label: str, wanted: _Array, keys: _Array, rows: _Array) -> _Array:
        """Fetches, from all ranks, the rows whose keys are among this rank's `wanted`.

        Each rank offers `rows`, with an integer key for each. Keys may repeat. Requests and rows
        are both sent to a rank that a hash of the key chooses, which matches them and answers.
        """
        if self.native.size == 1:
            return rows[np.isin(keys, wanted)]
        wanted = np.unique(wanted).astype(np.int64)
        questions = np.column_stack([wanted, np.full(len(wanted), self.native.rank)])
        asked, askers = self.deliver(label, self._keeper_of(wanted), questions).T
        keepers = self._keeper_of(keys)
        keys = self.deliver(label, keepers, keys.astype(np.int64))
        rows = self.deliver(label, keepers, rows)
        order = np.argsort(keys, kind="stable")
        question, answer = matches(asked, keys[order])
        return self.deliver(label, askers[question], rows[order[answer]])

    def _keeper_of(self, keys: _Array) -> _Array:
        """The rank that matches the requests for each key with their rows.

        Multiplying by 2^64 over the golden ratio spreads keys that have a regular stride.
        """
        scrambled = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)
        return (scrambled % np.uint64(self.native.size)).astype(np.int32)

    def _send(self, data: bytes, rank: int) -> None:
        self.native.pass_on(data, rank, _NO_RANK)

    def _receive(self, rank: int) -> bytes:
        return self.native.pass_on(b"", _NO_RANK, rank)

    def _send_all(self, pieces: Iterable[Any], rank: int) -> None:
        """Sends each piece as a message, and then an empty one to mark the end."""
        for piece in pieces:
            self._send(pickle.dumps(piece, pickle.HIGHEST_PROTOCOL), rank)
        self._send(b"", rank)

    def _receive_all(self, rank: int) -> Iterator[Any]:
        while data := self._receive(rank):
            yield pickle.loads(data)


def matches(values: _Array, ascending: _Array) -> tuple[_Array, _Array]:
    """All pairs of indices i and j for which ``values[i] == ascending[j]``."""
    first, last = (np.searchsorted(ascending, values, side) for side in ("left", "right"))
    counts = last - first
    i = np.repeat(np.arange(len(values)), counts)
    return i, (first - np.cumsum(counts) + counts)[i] + np.arange(len(i))


def _portable(error: Exception) -> Exception:
    """The exception if it survives pickling, or else a RuntimeError with its text."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError("".join(traceback.format_exception_only(error)).strip())
