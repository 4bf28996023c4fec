"""Trajectories in the GSD format."""

from __future__ import annotations

import time
import weakref
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _convert, _schema, communicator
from .._component import Parameter
from ..error import DataAccessError
from ..filter import All, ParticleFilter
from ..logging import Logger
from ..operation import Writer
from ._gsd_file import Frame, GSDFile

if TYPE_CHECKING:
    from ..state import State

_FLUSH_PERIOD = 10.0  # seconds of work that a killed job may lose
_EVERYTHING = All()


def _particle_chunks(*names: str) -> tuple[str, ...]:
    return tuple(f"particles/{name}" for name in names)


_CATEGORIES = {
    "property": ("configuration/box", *_particle_chunks("N", "position", "orientation")),
    "momentum": _particle_chunks("velocity", "angmom", "image"),
    "attribute": _particle_chunks(
        "types", "typeid", "mass", "charge", "diameter", "body", "moment_inertia"
    ),
    "topology": (),
}
_dynamic_name = _convert.one_of(*_CATEGORIES, *(c for cs in _CATEGORIES.values() for c in cs))

_open_writers: weakref.WeakValueDictionary[int, GSD] = weakref.WeakValueDictionary()


def _close_all() -> None:
    for writer in list(_open_writers.values()):
        writer._close()


communicator._exit_hooks.append(_close_all)


class GSD(Writer):
    """Writes frames to a GSD file, from rank 0.

    Frames reach the disk at the end of each run, also one that raises, and every ten seconds.

    Args:
        trigger: When to write.
        filename: The file.
        filter: The particles to write.
        mode: "ab" appends, "wb" overwrites, and "xb" refuses a file that exists.
        truncate: Keep only the latest frame.
        dynamic: What every frame holds; the rest is in frame 0 only. Any of "property" (box,
            positions, orientations), "momentum" (velocities, angular momenta, images),
            "attribute", "topology", and single chunks such as "particles/image". By default
            ``["property"]``.
        logger: Quantities to store with each frame.
        precision: "single" or "double".
    """

    filename = Parameter(_convert.path, frozen=True)
    filter = Parameter(_convert.instance(ParticleFilter), frozen=True)
    mode = Parameter(_convert.one_of("ab", "wb", "xb"), frozen=True)
    truncate = Parameter(_convert.boolean, frozen=True)
    dynamic = Parameter(lambda names: list(_convert.several(_dynamic_name)(names)))
    logger = Parameter(_convert.optional(_convert.instance(Logger)))
    precision = Parameter(_convert.one_of("single", "double"), frozen=True)
    #: Bytes that may wait in memory.
    maximum_write_buffer_size = Parameter(_convert.integer(1))
    #: Whether to store diameters, which only viewers use.
    write_diameter = Parameter(_convert.boolean)

    _root_only = ("filename", "logger")
    _transient = (*Writer._transient, "_file", "_tags", "_flushed", "_also_dynamic")
    _file: GSDFile | None = None

    def __init__(
        self,
        trigger: Any,
        filename: Any,
        filter: ParticleFilter = _EVERYTHING,
        mode: str = "ab",
        truncate: bool = False,
        dynamic: list[str] | None = None,
        logger: Logger | None = None,
        precision: str = "single",
    ) -> None:
        super().__init__(trigger)
        self.filename, self.filter, self.mode, self.truncate = filename, filter, mode, truncate
        self.dynamic = ["property"] if dynamic is None else dynamic
        self.logger, self.precision = logger, precision
        self.maximum_write_buffer_size, self.write_diameter = 1 << 24, True

    @staticmethod
    def write(
        state: State,
        filename: Any,
        filter: ParticleFilter = _EVERYTHING,
        mode: str = "wb",
        logger: Logger | None = None,
        precision: str = "single",
    ) -> None:
        """Writes one whole frame of the state. Collective."""
        writer = GSD(1, filename, filter, mode, False, list(_CATEGORIES), logger, precision)
        state._enter()
        writer._open(state)
        try:
            writer._configure(state)
            writer._append(state)
            state._ranks._on_root("GSD.write", writer._end_run)
        finally:
            writer._close()

    def flush(self) -> None:
        """Puts all frames on the disk."""
        if not self._attached:
            raise DataAccessError("flush")
        self._end_run()

    def _open(self, state: State) -> None:
        def open_file() -> None:
            self._file = GSDFile(self.filename, self.mode, self.precision)

        state._ranks._on_root("the opening of a GSD file", open_file)
        self._flushed = time.monotonic()
        _open_writers[id(self)] = self

    def _configure(self, state: State) -> None:
        self._tags: Any = slice(None)
        if self.filter != _EVERYTHING:
            self._tags = np.flatnonzero(
                state._by_tag({"chosen": self.filter._select(state)})["chosen"]
            )
        # The state may be a new one, so the next frame is compared with frame 0 again.
        self._also_dynamic: set[str] | None = None
        if self._file is not None:
            self._file.set_buffer_size(self.maximum_write_buffer_size)

    def _act(self, timestep: int) -> None:
        self._append(self._current_state())

    def _append(self, state: State) -> None:
        wanted = {c for name in self.dynamic for c in _CATEGORIES.get(_dynamic_name(name), (name,))}
        whole = self._also_dynamic is None or self.truncate
        wanted |= self._also_dynamic or set()
        names = [n for n in _schema.STORED if whole or f"particles/{n}" in wanted]
        if not self.write_diameter and "diameter" in names:
            names.remove("diameter")
        logged = {} if self.logger is None else self.logger._read()
        arrays = state._collect(names)

        def write() -> set[str]:
            assert self._file is not None
            count = state.N_particles if isinstance(self._tags, slice) else len(self._tags)
            chosen = {name: arrays[name][self._tags] if name in arrays else None for name in names}
            frame = Frame(
                state._native.step, state._box, state._outline.types, count, chosen, logged
            )
            if self.truncate:
                self._file.replace(frame)
                return set()
            changed = self._file.differences(frame) if whole else set()
            self._file.append(frame, wanted | changed)
            if time.monotonic() - self._flushed > _FLUSH_PERIOD:
                self._end_run()
            return changed

        changed = state._ranks._on_root("a GSD frame", write)
        if whole:
            self._also_dynamic = changed

    def _end_run(self) -> None:
        if self._file is not None:
            self._file.flush()
            self._flushed = time.monotonic()

    def _close(self) -> None:
        _open_writers.pop(id(self), None)
        file, self._file = self._file, None
        if file is not None:
            file.close()
