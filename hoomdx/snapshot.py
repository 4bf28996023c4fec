"""A copy of the whole system in NumPy arrays, held by rank 0."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import numpy.typing as npt

from ._base import converters, geometry, schema, snapshots
from ._notebook import page
from ._notebook.picture import Scene
from .box import Box
from .communicator import Communicator
from .error import _also_runtime_error


class _Configuration:
    __slots__ = ("_box",)

    def __init__(self) -> None:
        self._box = Box(0, 0)

    @property
    def box(self) -> tuple[float, ...]:
        """(Lx, Ly, Lz, xy, xz, yz). Takes anything that Box.from_box does."""
        return geometry.parameters(self._box)

    @box.setter
    def box(self, box: Any) -> None:
        self._box = Box.from_box(box)

    @property
    def dimensions(self) -> int:
        """3 until a box is set."""
        return self._box.dimensions if any(self.box) else 3


class _Section:
    """The particles, or one kind of bonded group: arrays of N rows, each made when first used."""

    __slots__ = ("_arrays", "_name", "_rows", "_types")

    def __init__(self, name: str) -> None:
        self._name, self._rows = name, 0
        self._arrays: dict[str, npt.NDArray[Any]] = {}
        self._types: list[str] = []

    @property
    def _fields(self) -> dict[str, schema.Field]:
        return schema.SECTIONS[self._name]

    @property
    def N(self) -> int:
        """The number of rows. Setting it keeps the first ones, and fills new ones with defaults."""
        return self._rows

    @N.setter
    def N(self, count: int) -> None:
        rows = converters.checked(f"{self._name}.N", snapshots.row_count, count)
        if rows == self._rows:
            return
        resized = {name: self._fields[name].defaults(rows) for name in self._arrays}
        for name, array in resized.items():
            array[: self._rows] = self._arrays[name][:rows]
        self._arrays, self._rows = resized, rows

    @property
    def types(self) -> list[str]:
        return self._types

    @types.setter
    @_also_runtime_error()
    def types(self, names: list[str]) -> None:
        rule = converters.several(converters.instance(str))
        self._types = list(map(str, converters.checked(f"{self._name}.types", rule, names)))

    def __getattr__(self, name: str) -> npt.NDArray[Any]:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._fields:
            hint = converters.suggestion(name, [*self._fields, "N", "types"])
            raise AttributeError(f"A snapshot's {self._name} have no {name!r}.{hint}")
        if name not in self._arrays:
            self._arrays[name] = self._fields[name].defaults(self._rows)
        return self._arrays[name]

    def __setattr__(self, name: str, value: Any) -> None:
        if hasattr(_Section, name):
            object.__setattr__(self, name, value)
            return
        array = getattr(self, name)
        try:
            array[...] = (
                schema.padded(value) if (self._name, name) == ("compounds", "group") else value
            )
        except ValueError as error:
            raise ValueError(f"{self._name}.{name}, of shape {array.shape}: {error}") from None

    def __dir__(self) -> list[str]:
        return ["N", "types", *self._fields]

    def _tile(self, copies: int) -> None:
        self._arrays = {name: np.concatenate([a] * copies) for name, a in self._arrays.items()}
        self._rows *= copies


class Snapshot:
    """The box, the particles in order of tag, and the topology.

    Args:
        communicator: The ranks that will use it; by default, all.
    """

    particles = snapshots.on_root_only("particles")
    bonds = snapshots.on_root_only("bonds")
    angles = snapshots.on_root_only("angles")
    dihedrals = snapshots.on_root_only("dihedrals")
    impropers = snapshots.on_root_only("impropers")
    pairs = snapshots.on_root_only("pairs")
    compounds = snapshots.on_root_only("compounds")
    constraints = snapshots.on_root_only("constraints")

    def __init__(self, communicator: Communicator | None = None) -> None:
        self.communicator = Communicator() if communicator is None else communicator
        self._parts: dict[str, Any] = {name: _Section(name) for name in schema.SECTIONS}
        self._parts["configuration"] = _Configuration()

    @property
    def configuration(self) -> Any:
        """The box. Every rank may set it, and rank 0's is used."""
        return self._parts["configuration"]

    def __getstate__(self) -> dict[str, Any]:
        return self._parts

    def __setstate__(self, parts: dict[str, Any]) -> None:
        self.communicator, self._parts = Communicator(), parts

    def _repr_html_(self) -> str:
        if self.communicator.rank != 0:
            return page.html_of("Snapshot", {"particles": "held by rank 0"}, None)
        particles, known = self.particles, len(self.particles.types)
        # Read as attributes, default arrays would be allocated and kept.
        position, typeid, diameter = (
            snapshots.rows_of(particles, name) for name in ("position", "typeid", "diameter")
        )
        scene = Scene(self.configuration._box, position, typeid, diameter, self.bonds.group)
        counts = np.bincount(np.minimum(typeid, known), minlength=known)
        rows = page.system_rows(scene, particles.N, particles.types, counts)
        for name in schema.TOPOLOGY:
            rows |= page.topology_row(name, self._parts[name].N, self._parts[name].types)
        return page.html_of("Snapshot", rows, scene)

    @classmethod
    def from_gsd_frame(cls, gsd_snap: Any, communicator: Communicator) -> Snapshot:
        """Copies a ``gsd.hoomd.Frame``, which only rank 0 needs to have."""
        snapshot = cls(communicator)
        if snapshot.communicator.rank != 0:
            return snapshot
        gsd_snap.validate()
        configuration = gsd_snap.configuration
        if configuration.box is not None:
            snapshot.configuration.box = geometry.from_file(
                configuration.box, configuration.dimensions
            )
        for name, fields in schema.SECTIONS.items():
            source, section = getattr(gsd_snap, name, None), snapshot._parts[name]
            section.N = getattr(source, "N", 0) or 0
            for field in (*fields, "types"):
                if (value := getattr(source, field, None)) is not None:
                    setattr(section, field, value)
        if gsd_snap.particles.types is None:
            snapshot.particles.types = ["A"]
        return snapshot

    def wrap(self) -> Snapshot:
        """Brings particles into the box, and counts the crossings in ``image``."""
        if self.communicator.rank == 0:
            box, particles = self.configuration._box, self.particles
            geometry.require_volume(box)
            shifts = np.floor(geometry.fractions(box, particles.position) + 0.5)
            # What is not finite stays as it is, to be named when a state is made.
            shifts[~np.isfinite(shifts)] = 0
            particles.position -= shifts @ box.to_matrix().T
            particles.image += shifts.astype(np.int32)
        return self

    def replicate(self, nx: int, ny: int, nz: int = 1) -> Snapshot:
        """Repeats the system along its edges. Copy k of particle i gets the tag k N + i."""
        if self.communicator.rank != 0:
            box = self.configuration._box
            box.scale(snapshots.copy_counts(box.dimensions, 0, nx, ny, nz if box.Lz else 1))
            return self
        box, particles, n = self.configuration._box, self.particles, self.particles.N
        counts = snapshots.copy_counts(box.dimensions, n, nx, ny, nz)
        copies = math.prod(counts)

        # Unwrapped, so that a molecule across a face stays whole in every copy.
        edges = box.to_matrix().T
        unwrapped = particles.position + particles.image @ edges
        cells = np.indices(counts).reshape(3, -1).T - (np.array(counts) - 1) / 2
        positions = ((cells @ edges)[:, None] + unwrapped).reshape(-1, 3)
        first_tags = n * np.arange(copies)
        particles._arrays.pop("position")
        particles._arrays.pop("image")
        particles._tile(copies)
        particles._arrays["position"] = positions
        if "body" in particles._arrays:
            particles.body = snapshots.body_in_copy(particles.body, np.repeat(first_tags, n))
        for name in schema.TOPOLOGY:
            section = self._parts[name]
            offsets = np.repeat(first_tags, section.N).astype(np.uint32)
            section._tile(copies)
            section.group += offsets[:, None]
        box.scale(counts)
        return self.wrap()
