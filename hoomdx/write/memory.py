"""Logged quantities as NumPy columns, for notebooks and short scripts."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import numpy.typing as npt

from .._base import converters
from .._base.optional import require
from .._component import Parameter
from .._formats.columns import is_numeric, stack
from ..logging import Logger
from ..operation import Writer

_Path = tuple[str, ...]
_Key = str | _Path
_TIMESTEP = ("timestep",)


class Memory(Writer):
    """Keeps a row of logged quantities each time it is triggered.

    ``memory[key]`` is an array with one element for each row. The key is the logger's tuple, its
    parts joined by "/", or an ending of that which only one quantity has, such as "pressure".
    "timestep" is always there. A number that a row lacks is NaN.

    Each rank keeps what it reads, so only rank 0 has per-particle quantities.

    Args:
        trigger: When to add a row.
        logger: The quantities.
    """

    logger = Parameter(converters.instance(Logger))

    _root_only = ("logger",)

    def __init__(self, trigger: Any, logger: Logger) -> None:
        super().__init__(trigger)
        self.logger = logger
        self.clear()

    def clear(self) -> None:
        """Forgets all rows."""
        self._columns: dict[_Path, list[Any]] = {_TIMESTEP: []}

    def keys(self) -> list[str]:
        """The full names of the columns."""
        return ["/".join(path) for path in self._paths()]

    def plot(self, *keys: _Key) -> list[Any]:
        """Plots quantities against the time step, a panel each; by default, all scalar numbers.

        Returns:
            The matplotlib axes, from top to bottom.
        """
        pyplot = require("matplotlib.pyplot", "Memory.plot")
        if not len(self):
            raise ValueError("There are no rows to plot. Has the writer been triggered?")
        paths = [self._find(key) for key in keys] or [
            path for path in self._columns if path[-1:] != _TIMESTEP and self._is_scalar(path)
        ]
        if not paths:
            raise ValueError(f"No column is a scalar number. Choose among {self.keys()}.")
        columns = [self[path] for path in paths]
        for path, column in zip(paths, columns, strict=True):
            if not is_numeric(column):
                raise ValueError(f"{'/'.join(path)} does not hold numbers of one shape.")
        size = (7, 0.6 + 1.6 * len(paths))
        _, grid = pyplot.subplots(
            len(paths), sharex=True, squeeze=False, figsize=size, layout="constrained"
        )
        axes, steps = list(grid[:, 0]), self[_TIMESTEP]
        for panel, path, column in zip(axes, paths, columns, strict=True):
            panel.plot(steps, column.reshape(len(self), -1), marker="." if len(self) < 50 else "")
            name = path[-1] if self._matches(path[-1]) == [path] else "/".join(path)
            panel.set_title(name, loc="left", fontsize="medium", parse_math=False, usetex=False)
        axes[-1].set_xlabel("timestep")
        return axes

    def __getitem__(self, key: _Key) -> npt.NDArray[Any]:
        return stack(self._columns.get(self._find(key), [None] * len(self)))

    def __contains__(self, key: _Key) -> bool:
        return len(self._matches(key)) == 1

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __len__(self) -> int:
        """The number of rows."""
        return len(self._columns[_TIMESTEP])

    def _act(self, timestep: int) -> None:
        # A quantity may return the same array each time, with new contents.
        logged = {path: copy.deepcopy(value) for path, (value, _) in self.logger._read().items()}
        row = {_TIMESTEP: timestep, **logged}
        for path in row:
            if path not in self._columns:
                self._columns[path] = [None] * len(self)
        for path, column in self._columns.items():
            column.append(row.get(path))

    def _paths(self) -> list[_Path]:
        return list(dict.fromkeys([*self._columns, *self.logger]))

    def _is_scalar(self, path: _Path) -> bool:
        latest = stack([next((v for v in reversed(self._columns[path]) if v is not None), "")])
        return latest.ndim == 1 and is_numeric(latest)

    def _matches(self, key: _Key) -> list[_Path]:
        if not isinstance(key, str):
            return [path for path in self._paths() if path == key]
        names = {path: "/".join(path) for path in self._paths()}
        whole = [path for path, name in names.items() if name == key]
        return whole or [path for path, name in names.items() if name.endswith("/" + key)]

    def _find(self, key: _Key) -> _Path:
        matches = self._matches(key)
        if len(matches) > 1:
            raise KeyError(f"{key!r} could be any of {matches}.")
        if not matches:
            hint = converters.suggestion(key, [path[-1] for path in self._paths()])
            raise KeyError(f"{key!r} is not among {self.keys()}.{hint}")
        return matches[0]
