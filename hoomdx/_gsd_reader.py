"""Reads one frame of a GSD file into a snapshot."""

import math
import os
from typing import Any

import numpy as np
import numpy.typing as npt

from . import _convert, _schema
from .snapshot import Snapshot


def open_gsd(path: str, mode: str, **header: Any) -> Any:
    """Opens a file of the hoomd schema, with errors that name it."""
    import gsd.fl

    try:
        file = gsd.fl.open(path, mode, **header)
    except (RuntimeError, MemoryError, UnicodeError) as error:
        raise _damaged(path, error) from None
    except OSError as error:
        if not os.path.isfile(path) or isinstance(error, PermissionError | FileExistsError):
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

    def rows(self, section: str, name: str) -> npt.NDArray[Any] | None:
        count = self.number(f"{section}/N", 0)
        same_count = FrameReader(self._file, 0).number(f"{section}/N", 0) == count
        chunk = self.chunk(f"{section}/{name}", inherit=same_count)
        field = _schema.SECTIONS[section][name]
        if chunk is None or count == 0:
            return None
        if np.shape(chunk) != (count, *field.shape):
            raise ValueError(f"{section}/{name} has the shape {np.shape(chunk)}, but N is {count}")
        if chunk.dtype.kind == "f" and field.dtype is not np.float64:
            raise ValueError(f"{section}/{name} does not hold whole numbers")
        with np.errstate(invalid="ignore"):
            return chunk.astype(field.dtype, copy=False)


def read_frame(filename: Any, frame: int, snapshot: Snapshot) -> int:
    """Fills the snapshot, and returns the frame's time step."""
    path = _convert.checked("filename", _convert.path, filename)
    frame = _convert.checked("frame", _convert.integer(-math.inf, math.inf), frame)
    with open_gsd(path, "r") as file:
        if not -file.nframes <= frame < file.nframes:
            raise IndexError(f"{path} has {file.nframes} frames, so none is number {frame}.")
        try:
            return _fill(FrameReader(file, frame % file.nframes), snapshot)
        except (RuntimeError, OSError, ValueError, TypeError, KeyError) as error:
            raise _damaged(path, error) from None


def _fill(reader: FrameReader, snapshot: Snapshot) -> int:
    box = reader.chunk("configuration/box")
    dimensions = reader.number("configuration/dimensions", 3)
    snapshot._set_stored_box((1, 1, 1, 0, 0, 0) if box is None else box, dimensions)
    snapshot.particles.types = ["A"]
    for name, fields in _schema.SECTIONS.items():
        section = getattr(snapshot, name)
        section.N = reader.number(f"{name}/N", 0)
        if (types := reader.names(f"{name}/types")) is not None:
            section.types = types
        for field in fields:
            if (rows := reader.rows(name, field)) is not None:
                section._arrays[field] = rows
    return reader.number("configuration/step", 0)
