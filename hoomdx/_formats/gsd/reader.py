"""Reads one frame of a GSD file into a snapshot."""

import math
import os
from typing import Any

import numpy as np

from ..._base import converters, geometry, schema, snapshots
from ..._base.rows import BLOCK, DiskArray, Rows
from ...snapshot import Snapshot

# From GSD's specification of its file layer.
INDEX_ENTRY = np.dtype(
    [("frame", "<u8"), ("N", "<u8"), ("at", "<i8"), ("M", "<u4"), ("id", "<u2"), ("type", "u1", 2)]
)
TYPES = dict(enumerate(("u1", "u2", "u4", "u8", "i1", "i2", "i4", "i8", "f4", "f8"), start=1))


def open_gsd(path: str, mode: str, **header: Any) -> Any:
    """Opens a file of the hoomd schema, with errors that name it."""
    import gsd.fl

    try:
        file = gsd.fl.open(path, mode, **header)
    except (RuntimeError, MemoryError, UnicodeError) as error:
        raise _damaged(path, error) from None
    except OSError as error:
        if mode in "wx" or not os.path.isfile(path) or isinstance(error, PermissionError):
            raise
        raise _damaged(path, error) from None
    schema, version = file.schema, file.schema_version
    if schema != "hoomd" or not (1, 0) <= version < (3, 0):
        file.close()
        raise RuntimeError(f"{path} has the GSD schema {schema!r} {version}, not hoomd 1 or 2.")
    return file


def _damaged(path: str, cause: object) -> RuntimeError:
    return RuntimeError(f"{path} is truncated, damaged or not a GSD file ({cause}).")


class FrameReader:
    """Looks up chunks as the schema prescribes: one that a frame lacks is taken from frame 0."""

    def __init__(self, file: Any, frame: int) -> None:
        self._file, self._frame = file, frame

    def chunk(self, name: str, inherit: bool = True) -> Any:
        for frame in (self._frame, 0) if inherit else (self._frame,):
            if self._file.chunk_exists(frame, name):
                return self._file.read_chunk(frame, name)
        return None

    def number(self, name: str, default: int) -> int:
        chunk = self.chunk(name)
        if chunk is None:
            return default
        if np.shape(chunk) != (1,) or chunk.dtype.kind not in "iu":
            raise ValueError(f"{name} is not one whole number")
        return int(chunk[0])

    def names(self, name: str) -> list[str] | None:
        chunk = self.chunk(name)
        if chunk is None:
            return None
        if isinstance(chunk, str) or chunk.itemsize != 1:
            raise ValueError(f"{name} is not a table of characters")
        return [row.tobytes().partition(b"\0")[0].decode() for row in chunk]

    def rows(self, section: str, name: str) -> Rows | None:
        """An array of the schema, or None. Frame 0's is used only if it has as many rows."""
        count = self.number(f"{section}/N", 0)
        same_count = FrameReader(self._file, 0).number(f"{section}/N", 0) == count
        return self.array(f"{section}/{name}", count, schema.SECTIONS[section][name], same_count)

    def array(
        self, name: str, count: int, field: schema.Field, inherit: bool = False
    ) -> Rows | None:
        """A chunk of `count` rows, or None if it is absent. A long one comes as a DiskArray."""
        chunk = self._on_disk(name, inherit) if count > BLOCK else self.chunk(name, inherit)
        if chunk is None or count == 0:
            return None
        if (shape := getattr(chunk, "shape", ())) != (count, *field.shape):
            raise ValueError(f"{name} has the shape {shape}, but N is {count}")
        if chunk.dtype.kind == "f" and field.dtype is not np.float64:
            raise ValueError(f"{name} does not hold whole numbers")
        if isinstance(chunk, DiskArray):
            chunk.dtype = np.dtype(field.dtype)
            return chunk
        with np.errstate(invalid="ignore"):
            return chunk.astype(field.dtype, copy=False)

    def _on_disk(self, name: str, inherit: bool) -> DiskArray | None:
        """Locates a chunk through the file's index, since the gsd package reads only whole ones."""
        frames = (self._frame, 0) if inherit else (self._frame,)
        frame = next((f for f in frames if self._file.chunk_exists(f, name)), None)
        if frame is None:
            return None
        with open(self._file.name, "rb") as file:
            _, index_at, entries = np.fromfile(file, "<u8", 3).tolist()
            index = np.memmap(file, INDEX_ENTRY, "r", index_at, (entries,))
            number = self._file.find_matching_chunk_names("").index(name)
            found = index[(index["frame"] == frame) & (index["id"] == number) & (index["at"] > 0)]
            if len(found) == 0 or found["type"][0, 0] not in TYPES:
                raise ValueError(f"{name} is not an array of numbers")
            _, rows, at, columns, _, (kind, _) = found[0].tolist()
            dtype = np.dtype(TYPES[kind])
            if at + rows * columns * dtype.itemsize > os.fstat(file.fileno()).st_size:
                raise ValueError(f"{name} runs past its end")
            shape = (rows,) if columns == 1 else (rows, columns)
            return DiskArray(os.dup(file.fileno()), at, shape, dtype)


def read_frame(filename: Any, frame: int, snapshot: Snapshot) -> int:
    """Fills the snapshot, whose long arrays stay on the disk, and returns the frame's time step."""
    path = converters.checked("filename", converters.path, filename)
    frame = converters.checked("frame", converters.integer(-math.inf, math.inf), frame)
    with open_gsd(path, "r") as file:
        if not -file.nframes <= frame < file.nframes:
            raise IndexError(f"{path} has {file.nframes} frames, so none is number {frame}.")
        try:
            return fill(FrameReader(file, frame % file.nframes), snapshot)
        except (RuntimeError, OSError, ValueError, TypeError, KeyError) as error:
            raise _damaged(path, error) from None


def fill(reader: FrameReader, snapshot: Snapshot) -> int:
    """Fills the snapshot from a frame, and returns the frame's time step."""
    box = reader.chunk("configuration/box")
    dimensions = reader.number("configuration/dimensions", 3)
    snapshot.configuration.box = geometry.from_file(
        (1, 1, 1, 0, 0, 0) if box is None else box, dimensions
    )
    snapshot.particles.types = ["A"]
    for name, fields in schema.SECTIONS.items():
        section = getattr(snapshot, name)
        section.N = reader.number(f"{name}/N", 0)
        if (types := reader.names(f"{name}/types")) is not None:
            section.types = types
        for field in fields:
            if (rows := reader.rows(name, field)) is not None:
                snapshots.adopt_arrays(section, {field: rows})
    return reader.number("configuration/step", 0)
