"""Trajectories in the GSD format."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .. import _convert, _schema, _topology
from .._component import Parameter
from ..filter import ParticleFilter
from ..logging import Logger
from ._file_writer import EVERYTHING, FileWriter
from ._gsd_file import Frame, GSDFile

if TYPE_CHECKING:
    from ..state import State


def _particle_chunks(*names: str) -> tuple[str, ...]:
    return tuple(f"particles/{name}" for name in names)


_CATEGORIES = {
    "property": ("configuration/box", *_particle_chunks("N", "position", "orientation")),
    "momentum": _particle_chunks("velocity", "angmom", "image"),
    "attribute": _particle_chunks(
        "types", "typeid", "mass", "charge", "diameter", "body", "moment_inertia"
    ),
    "topology": _topology.SECTIONS,
}
_dynamic_name = _convert.one_of(*_CATEGORIES, *(c for cs in _CATEGORIES.values() for c in cs))


class GSD(FileWriter):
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

    _transient = (*FileWriter._transient, "_also_dynamic")

    def __init__(
        self,
        trigger: Any,
        filename: Any,
        filter: ParticleFilter = EVERYTHING,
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
        filter: ParticleFilter = EVERYTHING,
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

    def _open_file(self) -> GSDFile:
        return GSDFile(self.filename, self.mode, self.precision)

    def _configure(self, state: State) -> None:
        self._choose(state, self.filter)
        # The state may be a new one, so the next frame is compared with frame 0 again.
        self._also_dynamic: set[str] | None = None
        if self._file is not None:
            self._file.set_buffer_size(self.maximum_write_buffer_size)

    def _act(self, timestep: int) -> None:
        self._append(self._current_state())

    def _dynamic_chunks(self) -> set[str]:
        return {c for name in self.dynamic for c in _CATEGORIES.get(_dynamic_name(name), (name,))}

    def _capture(self, state: State, wanted: set[str] | None) -> Frame:
        """The wanted chunks, or all. Only rank 0's frame has rows."""
        names = [n for n in _schema.STORED if wanted is None or f"particles/{n}" in wanted]
        if not self.write_diameter and "diameter" in names:
            names.remove("diameter")
        logged = {} if self.logger is None else self.logger._read()
        arrays, everything = state._collect(names), self.filter == EVERYTHING
        sections = [
            name for name in _topology.SECTIONS if everything and (wanted is None or name in wanted)
        ]
        count = state.N_particles if everything else len(self._tags)
        chosen = {name: arrays[name][self._tags] if name in arrays else None for name in names}
        groups = state._topology.collect(sections) if sections else {}
        return Frame(
            state._native.step, state._box, state._outline.types, count, chosen, groups, logged
        )

    def _append(self, state: State) -> None:
        whole = self._also_dynamic is None or self.truncate
        wanted = self._dynamic_chunks() | (self._also_dynamic or set())
        frame = self._capture(state, None if whole else wanted)

        def write() -> set[str]:
            if self.truncate:
                self._file.replace(frame)
                return set()
            changed = self._file.differences(frame) if whole else set()
            self._file.append(frame, wanted | changed)
            self._flush_now_and_then()
            return changed

        changed = state._ranks._on_root("a GSD frame", write)
        if whole:
            self._also_dynamic = changed
