"""Trajectories in the GSD format."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import converters, schema
from .._component import Defaulted, Parameter
from .._formats.gsd.writer import Frame, GSDFile, log_chunks
from .._system.system import system_of
from ..error import _also_runtime_error
from ..filter import ParticleFilter
from ..logging import Logger
from ._base import EVERYTHING, FLUSH_PERIOD, FileWriter

if TYPE_CHECKING:
    from .._system.system import System
    from ..state import State


def _particle_chunks(*names: str) -> tuple[str, ...]:
    return tuple(f"particles/{name}" for name in names)


_CATEGORIES = {
    "property": ("configuration/box", *_particle_chunks("N", "position", "orientation")),
    "momentum": _particle_chunks("velocity", "angmom", "image"),
    "attribute": _particle_chunks(
        "types", "typeid", "mass", "charge", "diameter", "body", "moment_inertia"
    ),
    "topology": tuple(schema.TOPOLOGY),  # each section is written whole or not at all
}
_dynamic_name = converters.one_of(
    *_CATEGORIES, *(chunk for chunks in _CATEGORIES.values() for chunk in chunks if "/" in chunk)
)


class GSD(FileWriter[GSDFile]):
    """Writes frames to a GSD file, from rank 0.

    Frames reach the disk at the end of each run, also one that raises, and every ten seconds.
    A job that resumes from a checkpoint passes over the steps that the file holds already.

    Args:
        trigger: When to write.
        filename: The file.
        filter: The particles to write. Only with ``All`` is the topology written.
        mode: "ab" appends, "wb" overwrites, and "xb" refuses a file that exists.
        truncate: Keep only the latest frame.
        dynamic: What every frame holds; the rest is in frame 0, and in frames where it has been
            replaced. Any of "property" (box, positions, orientations), "momentum" (velocities,
            angular momenta, images), "attribute", "topology", and single chunks such as
            "particles/image". By default ``["property"]``.
        logger: Quantities to store with each frame. The names of per-particle ones begin with
            "particles/", those of per-bond ones with "bonds/", and so on.
        precision: "single" or "double".
    """

    filter = Parameter(converters.instance(ParticleFilter), frozen=True)
    mode = Parameter(converters.one_of("ab", "wb", "xb"), frozen=True)
    truncate = Parameter(converters.boolean, frozen=True)
    dynamic = Parameter(lambda names: list(converters.several(_dynamic_name)(names)))
    logger = Parameter(converters.optional(converters.instance(Logger)))
    precision = Parameter(converters.one_of("single", "double"), frozen=True)
    #: Bytes that may wait in memory.
    maximum_write_buffer_size = Parameter(converters.integer(1))
    #: Seconds after which the next frame brings a flush.
    auto_flush_period = Defaulted(converters.nonnegative, FLUSH_PERIOD)
    #: Whether to store diameters, which only viewers use.
    write_diameter = Parameter(converters.boolean)

    _transient: tuple[str, ...] = (*FileWriter._transient, "_count", "_also_dynamic")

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
        super().__init__(trigger, filename)
        self.filter, self.mode, self.truncate = filter, mode, truncate
        self.dynamic = ["property"] if dynamic is None else dynamic
        self.logger, self.precision = logger, precision
        self.maximum_write_buffer_size, self.write_diameter = 1 << 24, True

    @staticmethod
    @_also_runtime_error()
    def write(
        state: State,
        filename: Any,
        filter: ParticleFilter = EVERYTHING,
        mode: str = "wb",
        logger: Logger | None = None,
        precision: str = "single",
    ) -> None:
        """Writes one whole frame of the state, whatever steps the file holds. Collective."""
        writer = GSD(1, filename, filter, mode, False, list(_CATEGORIES), logger, precision)
        writer.maximum_write_buffer_size = 1 << 20
        system = system_of(state)
        system.enter()
        writer._open(system)
        try:
            writer._configure(system)
            writer._capture(system, writer._take)
            writer._with_file(system, GSDFile.flush)
        finally:
            writer._close()

    def _flush_period(self) -> float:
        return self.auto_flush_period

    def _open_file(self) -> GSDFile:
        return GSDFile(self.filename, self.mode, self.precision)

    def _configure(self, system: System) -> None:
        self._count = system.groups.count(self.filter)
        # The state may be a new one, so the next frame is compared with frame 0 again.
        self._also_dynamic: set[str] | None = None
        if self._file is not None:
            self._file.set_buffer_size(self.maximum_write_buffer_size)

    def _act(self, timestep: int) -> None:
        self._capture(self._current_system(), self._take)

    def _capture(self, system: System, take: Callable[[GSDFile, Frame, set[str]], None]) -> None:
        """Gathers a frame, and calls `take` on rank 0.

        That gets the file, the frame, and the names of what must be written because frame 0 cannot
        supply it.
        """
        wanted = {c for name in self.dynamic for c in _CATEGORIES.get(_dynamic_name(name), (name,))}
        whole = self._also_dynamic is None
        wanted |= self._also_dynamic or set()
        names = [n for n in schema.STORED if whole or f"particles/{n}" in wanted]
        if not self.write_diameter and "diameter" in names:
            names.remove("diameter")
        logged = {} if self.logger is None else self.logger._read()
        local = system.given_arrays(names)
        if self.precision == "single":  # now, so that half as much is gathered
            with np.errstate(over="ignore"):
                for name in [name for name in local if local[name].dtype == np.float64]:
                    local[name] = local[name].astype(np.float32)
        arrays = system.by_tag(local, self.filter, self._scratch_folder())
        bonded = self.filter == EVERYTHING and (whole or wanted & schema.TOPOLOGY.keys())
        topology = system.topology.collect(folder=self._scratch_folder()) if bonded else {}

        def on_root(file: GSDFile) -> set[str] | None:
            frame = Frame(
                system.native.step,
                system.box,
                system.outline.types,
                self._count,
                {name: arrays.get(name) for name in names},
                topology,
                log_chunks(logged),
            )
            changed = file.differences(frame) if whole and not self.truncate else set()
            take(file, frame, wanted | changed)
            return None if self.truncate or file.is_empty else changed

        changed = self._with_file(system, on_root)
        if whole:
            self._also_dynamic = changed

    def _take(self, file: GSDFile, frame: Frame, dynamic: set[str]) -> None:
        if self.truncate:
            file.replace(frame)
        elif not self._repeats(frame.step, self.filename):
            file.append(frame, dynamic)
