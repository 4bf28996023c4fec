"""Logged quantities kept in memory."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
import numpy.typing as npt

from .. import _convert, _optional
from .._component import Parameter
from ..logging import Logger
from ..operation import Writer


class Memory(Writer):
    """Collects a NumPy column for each quantity, with a row for each time that it fires.

    ``memory[key]`` takes "timestep", a whole path as a tuple or joined by "/", or the end of one.

    Args:
        trigger: When to record.
        logger: The quantities. Rows from before one was added, or after it was removed, are NaN.
    """

    logger = Parameter(_convert.instance(Logger))
    _root_only = ("logger",)

    def __init__(self, trigger: Any, logger: Logger) -> None:
        super().__init__(trigger)
        self.logger = logger
        self.clear()

    def clear(self) -> None:
        self._steps: list[int] = []
        self._columns: dict[tuple[str, ...], dict[int, Any]] = {}

    def keys(self) -> list[str]:
        return ["timestep", *map("/".join, self._columns)]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __getitem__(self, key: Any) -> npt.NDArray[Any]:
        name = key if isinstance(key, str) else "/".join(key)
        if name == "timestep":
            return np.array(self._steps, np.uint64)
        paths = [p for p in self._columns if "/".join(p) == name]
        paths = paths or [p for p in self._columns if "/".join(p).endswith("/" + name)]
        if len(paths) != 1:
            raise KeyError(f"{key!r} matches {len(paths)} of the columns {self.keys()}.")
        column = self._columns[paths[0]]
        gap = np.full(np.shape(next(iter(column.values()))), np.nan)
        rows = [column.get(row, gap) for row in range(len(self._steps))]
        try:
            return np.array(rows)
        except ValueError:  # the shape has changed along the way
            return np.fromiter(rows, object)

    def plot(self, *keys: Any) -> Any:
        """A matplotlib figure of these columns against the step; by default, of all scalars."""
        pyplot = _optional.require("matplotlib.pyplot", "Memory.plot")
        columns = {key: self[key] for key in keys or self.keys()[1:]}
        if not keys:
            columns = {k: c for k, c in columns.items() if c.ndim == 1 and c.dtype.kind in "biuf"}
        if not columns:
            raise ValueError("Nothing has been recorded that can be plotted.")
        size = (6.4, 0.7 + 1.7 * len(columns))
        figure, axes = pyplot.subplots(
            len(columns), sharex=True, squeeze=False, figsize=size, layout="constrained"
        )
        for panel, (key, column) in zip(axes[:, 0], columns.items(), strict=True):
            panel.plot(self["timestep"], column.reshape(len(column), -1))
            panel.set_ylabel(
                key.rpartition("/")[2] if isinstance(key, str) else key[-1], parse_math=False
            )
        axes[-1, 0].set_xlabel("timestep")
        return figure

    def _act(self, timestep: int) -> None:
        for path, (value, _) in self.logger._read().items():
            if value is not None:
                self._columns.setdefault(path, {})[len(self._steps)] = copy.deepcopy(value)
        self._steps.append(timestep)
