"""Moves Python objects and rows of arrays between ranks.

No rank handles a table with an entry for every rank, or data meant for all of them, unless the
result itself is that. `label` says what the script is doing; ranks whose labels differ all raise.
"""

import math
import pickle
import traceback
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
import numpy.typing as npt

_T = TypeVar("_T")
_Array = npt.NDArray[Any]
_NO_RANK = -1


class Collectives:
    """The part of a Communicator that the package uses."""

    _native: Any

    def _meet(self, label: str) -> None:
        self._native.meet(label)

    def _most(self, label: str, number: float) -> float:
        return self._native.most(label, number)

    def _any(self, label: str, flag: object) -> bool:
        return self._most(label, 1.0 if flag else 0.0) > 0

    def _from_root(self, label: str, value: _T) -> _T:
        """Rank 0's value."""
        self._meet(label)
        return self._spread(value)

    def _spread(self, value: _T) -> _T:
        """Passes rank 0's value down a binomial tree. The ranks must just have met."""
        rank, size = self._native.rank, self._native.size
        if size == 1:
            return value
        hop = 1 << rank.bit_length()
        data = self._receive(rank - hop // 2) if rank else pickle.dumps(value)
        while rank + hop < size:
            self._send(data, rank + hop)
            hop *= 2
        return pickle.loads(data) if rank else value

    def _combine_on_root(self, label: str, value: _T, merge: Callable[[_T, _T], _T]) -> _T:
        """Merges the values in order of rank. Only rank 0's result has them all."""
        rank, size, hop = self._native.rank, self._native.size, 1
        self._meet(label)
        while not rank & hop and rank + hop < size:
            value = merge(value, pickle.loads(self._receive(rank + hop)))
            hop *= 2
        if rank:
            self._send(pickle.dumps(value), rank & (rank - 1))
        return value

    def _combine(self, label: str, value: _T, merge: Callable[[_T, _T], _T]) -> _T:
        """The same, for all ranks."""
        return self._spread(self._combine_on_root(label, value, merge))

    def _sum(self, label: str, value: _T) -> _T:
        """Adds numbers or arrays, or joins lists."""
        return self._combine(label, value, lambda a, b: a + b)  # type: ignore[operator]

    def _first(self, label: str, value: _T) -> _T:
        """The value of the lowest rank whose value is true, if there is one."""
        return self._combine(label, value, lambda a, b: a or b)

    def _share(self, label: str, value: _T) -> list[_T]:
        """Every rank's value, on every rank. On many ranks this is dear: prefer `_combine`."""
        return self._sum(label, [value])

    def _on_root(self, label: str, work: Callable[[], _T]) -> _T:
        """Does work on rank 0, and gives all ranks its result or its exception."""
        if self._native.size == 1:
            return work()
        if self._native.rank != 0:
            result, error = self._from_root(label, (None, None))
            if error is not None:
                raise error
            return result  # type: ignore[return-value]
        try:
            value = work()
        except Exception as failure:
            self._from_root(label, (None, _portable(failure)))
            raise
        self._from_root(label, (value, None))
        return value

    def _hand_out(self, label: str, pieces_for: Callable[[int], Iterable[_T]]) -> list[_T]:
        """This rank's pieces, which rank 0 makes one at a time. All get its exception, if any."""
        self._meet(label)
        mine: list[_T] = []

        def deal() -> None:
            waiting = 1
            try:
                while waiting < self._native.size:
                    self._send_all(pieces_for(waiting), waiting)
                    waiting += 1
            finally:
                for rank in range(waiting, self._native.size):
                    self._send_all((), rank)
            mine.extend(pieces_for(0))

        if self._native.rank != 0:
            mine.extend(self._receive_all(0))
        self._on_root(label, deal)
        return mine

    def _hand_in(self, label: str, pieces: Iterable[_T], senders: int) -> Iterator[_T]:
        """On rank 0, the pieces of the first so many ranks, one at a time. Use them all up."""
        self._meet(label)
        if self._native.rank == 0:
            yield from pieces
            for rank in range(1, senders):
                self._send(b"", rank)  # a rank waits to be asked, so that no messages pile up
                yield from self._receive_all(rank)
        elif self._native.rank < senders:
            self._receive(0)
            self._send_all(pieces, 0)

    def _deliver(self, label: str, destinations: _Array, rows: _Array) -> _Array:
        """Takes each row to its rank. The same destinations give the same order of arrival."""
        if self._native.size == 1:
            return rows
        row_bytes = rows.itemsize * math.prod(rows.shape[1:])
        if row_bytes == 0:
            count = len(self._deliver(label, destinations, np.zeros(len(rows), np.uint8)))
            return np.empty((count, *rows.shape[1:]), rows.dtype)
        arrived = self._native.deliver(label, destinations, np.ascontiguousarray(rows), row_bytes)
        return arrived.view(rows.dtype).reshape(-1, *rows.shape[1:])

    def _look_up(self, label: str, wanted: _Array, keys: _Array, rows: _Array) -> _Array:
        """The rows, from any rank, whose keys this rank wants. Keys are integers, and may repeat.

        A question and its answers meet on a rank that their key chooses.
        """
        if self._native.size == 1:
            return rows[np.isin(keys, wanted)]
        wanted = np.unique(wanted).astype(np.int64)
        questions = np.column_stack([wanted, np.full(len(wanted), self._native.rank)])
        asked, askers = self._deliver(label, self._keeper_of(wanted), questions).T
        keepers = self._keeper_of(keys)
        keys = self._deliver(label, keepers, keys.astype(np.int64))
        rows = self._deliver(label, keepers, rows)
        order = np.argsort(keys, kind="stable")
        question, answer = matches(asked, keys[order])
        return self._deliver(label, askers[question], rows[order[answer]])

    def _keeper_of(self, keys: _Array) -> _Array:
        """Multiplying by 2^64 over the golden ratio spreads keys that have a regular stride."""
        scrambled = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(32)
        return (scrambled % np.uint64(self._native.size)).astype(np.int32)

    def _send(self, data: bytes, rank: int) -> None:
        self._native.pass_on(data, rank, _NO_RANK)

    def _receive(self, rank: int) -> bytes:
        return self._native.pass_on(b"", _NO_RANK, rank)

    def _send_all(self, pieces: Iterable[Any], rank: int) -> None:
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
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError("".join(traceback.format_exception_only(error)).strip())
