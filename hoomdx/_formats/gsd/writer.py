"""Encodes frames as the chunks of GSD's hoomd schema."""

import json
import math
import os
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from ... import version
from ..._base import geometry, schema
from ..._base.rows import DiskArray, Rows, blocks, is_uniform
from ...box import Box
from ..lock import lock_file
from . import repair
from .reader import FrameReader, open_gsd

_Array = npt.NDArray[Any]
#: These arrays change on every step. Differing from frame 0 is no reason to write them unasked.
_MOVING = ("position", "orientation", "velocity", "angmom", "image")
#: Single precision keeps to the older schema, which readers from before gsd 5 take too.
_SINGLE_SCHEMA, _DOUBLE_SCHEMA = (1, 4), (2, 0)
#: Logged quantities of these categories are filed under a section's name, where OVITO looks.
_LOG_SECTIONS = {
    category: f"{category}s"
    for category in ("particle", "bond", "angle", "dihedral", "improper", "pair", "constraint")
}


class Frame(NamedTuple):
    """What rank 0 has gathered for one frame."""

    step: int
    box: Box
    types: dict[str, list[str]]
    particles: int
    arrays: dict[str, Rows | None]  # None where all have the default
    topology: dict[str, dict[str, Rows]]  # a section that is absent is empty
    log: dict[str, Any]  # logged quantities and any other chunks, by their full names

    def size_of(self, section: str) -> int:
        return len(self.topology.get(section, {}).get("group", ()))


class GSDFile:
    def __init__(self, path: str, mode: str, precision: str) -> None:
        self._path = os.path.realpath(path)
        self._real = np.float64 if precision == "double" else np.float32
        self._version = _DOUBLE_SCHEMA if precision == "double" else _SINGLE_SCHEMA
        lock = lock_file(path, create=mode != "xb")
        if mode == "ab" and os.path.isfile(path):
            repair.drop_torn_frame(path)
            mode = "wb" if repair.is_unborn(path) else mode
        self._file = self._open(path, mode[0])
        lock = lock or lock_file(path, create=False)
        if precision == "double" and self._file.schema_version < _DOUBLE_SCHEMA:
            self._admit_doubles(path)
        self._old_names = set(self._file.find_matching_chunk_names("log/"))
        self._first_count: int | None = None
        self._first_chunks: set[str] = set()
        if self._file.nframes:
            self._first_count = FrameReader(self._file, 0).number("particles/N", 0)
            names = self._file.find_matching_chunk_names("")
            self._first_chunks = {name for name in names if self._file.chunk_exists(0, name)}
        self._unflushed, self._lock = False, lock

    def _open(self, path: str, mode: str) -> Any:
        header = {"schema": "hoomd", "schema_version": list(self._version)}
        return open_gsd(path, mode, application=f"hoomdx {version.version}", **header)

    def _admit_doubles(self, path: str) -> None:
        """Raises the schema version of an existing file, so that it can take double precision.

        That is safe for hoomdx's files, since the newer schema only adds to what they use.
        """
        is_ours = self._file.application.startswith("hoomdx ")
        self._file.close()
        if not is_ours:
            raise ValueError(f"{path} has version 1 of the hoomd schema, which has no doubles.")
        repair.set_schema_version(path, *_DOUBLE_SCHEMA)
        self._file = self._open(path, "a")

    @property
    def last_step(self) -> int:
        """The step of the last frame, or -1 if there is none."""
        self.flush()
        if self.is_empty:
            return -1
        return FrameReader(self._file, self._file.nframes - 1).number("configuration/step", 0)

    @property
    def is_empty(self) -> bool:
        return self._first_count is None

    def set_buffer_size(self, size: int) -> None:
        if size != self._file.maximum_write_buffer_size:
            self.flush()  # gsd drops what is in the buffer when it makes a new one
            self._file.maximum_write_buffer_size = size

    def differences(self, frame: Frame) -> set[str]:
        """The chunks and sections of topology that differ from frame 0's, so must be written."""
        if self.is_empty:
            return set()
        self.flush()
        first = FrameReader(self._file, 0)
        changed = {name for name in schema.TOPOLOGY if _section_differs(first, frame, name)}
        if self._first_count != frame.particles:
            return changed | {f"particles/{name}" for name in (*frame.arrays, "types")}
        for name, now in frame.arrays.items():
            if name not in _MOVING:
                then = first.rows("particles", name)
                if _differ(then, now, schema.PARTICLES[name], frame.particles):
                    changed.add(f"particles/{name}")
        if (first.names("particles/types") or ["A"]) != frame.types["particles"]:
            changed.add("particles/types")
        return changed

    def append(self, frame: Frame, dynamic: set[str]) -> None:
        """Frame 0 gets all chunks, and later frames the dynamic ones."""
        chunks = self._encode(frame, None if self.is_empty else dynamic)
        for name, data in chunks.items():
            self._write(name, data)
        self._file.end_frame()
        self._unflushed = True
        if self.is_empty:
            self._first_count, self._first_chunks = frame.particles, set(chunks)

    def replace(self, frame: Frame) -> None:
        """Makes this the only frame. The old one stays until the new one is whole on the disk."""
        old, scratch = self._file, self._path + ".part"
        lock = lock_file(scratch, create=True)
        self._first_count, self._first_chunks, self._old_names = None, set(), set()
        self._file = self._open(scratch, "w")
        try:
            self.append(frame, set())
            self.flush()
            os.replace(scratch, self._path)
            self._lock = lock
        except BaseException:
            old, self._file = self._file, old
            os.unlink(scratch)
            raise
        finally:
            old.close()

    def flush(self) -> None:
        if self._unflushed:
            self._unflushed = False
            self._file.flush()

    def close(self) -> None:
        try:
            self._file.close()
        finally:
            self._lock = None

    def _write(self, name: str, data: Any) -> None:
        if isinstance(data, str):
            self._file.write_chunk(name, data)
            return
        is_real = name.startswith("particles/") and data.dtype == np.float64
        dtype = np.dtype(self._real if is_real else data.dtype)
        size = math.prod(data.shape) * dtype.itemsize
        with np.errstate(over="ignore"):
            if isinstance(data, DiskArray) and size > self._file.maximum_write_buffer_size:
                with data.mapped() as rows:  # the gsd package writes only whole chunks
                    self._file.write_chunk(name, rows.astype(dtype, copy=False))
            else:
                self._file.write_chunk(name, np.ascontiguousarray(data[:], dtype))

    def _encode(self, frame: Frame, dynamic: set[str] | None) -> dict[str, Any]:
        """All chunks are made before any is written, so a bad value leaves no half frame."""
        chunks: dict[str, Any] = {
            "configuration/step": np.array([frame.step], np.uint64),
            "configuration/dimensions": np.array([frame.box.dimensions], np.uint8),
            "configuration/box": np.array(geometry.parameters(frame.box), self._real),
            "particles/N": np.array([frame.particles], np.uint32),
        }
        if frame.types["particles"] and (dynamic is None or "particles/types" in dynamic):
            chunks["particles/types"] = _character_table(frame.types["particles"])
        for name, rows in frame.arrays.items():
            key, field = f"particles/{name}", schema.PARTICLES[name]
            if frame.particles == 0 or (dynamic is not None and key not in dynamic):
                continue
            is_default = rows is None or (name != "position" and is_uniform(rows, field.default))
            if is_default and key not in self._first_chunks:
                continue
            chunks[key] = field.repeated(frame.particles) if rows is None else rows
        for section in schema.TOPOLOGY:
            if dynamic is None or section in dynamic:
                chunks |= self._encode_section(frame, section)
        return chunks | {self._log_name(name, frame): data for name, data in frame.log.items()}

    def _log_name(self, name: str, frame: Frame) -> str:
        """The name under which to store a chunk.

        Release 0.1 wrote "log/x" for what is now "log/particles/x". A file that has the old name
        keeps it, so that the quantity stays one series.
        """
        if name.startswith("log/") and name not in self._old_names:
            section, _, rest = name.removeprefix("log/").partition("/")
            plain = f"log/{rest}"
            if section in _LOG_SECTIONS.values() and plain in self._old_names - frame.log.keys():
                return plain
        return name

    def _encode_section(self, frame: Frame, section: str) -> dict[str, Any]:
        """A section's chunks. An empty one is written only if readers would else take frame 0's."""
        count, types = frame.size_of(section), frame.types.get(section, [])
        chunks = dict(frame.topology[section]) if count else {}
        if count or f"{section}/N" in self._first_chunks:
            chunks["N"] = np.array([count], np.uint32)
        if types or f"{section}/types" in self._first_chunks:
            chunks["types"] = _character_table(types)
        return {f"{section}/{name}": data for name, data in chunks.items()}


def _section_differs(first: FrameReader, frame: Frame, section: str) -> bool:
    count = frame.size_of(section)
    if first.number(f"{section}/N", 0) != count:
        return True
    if (first.names(f"{section}/types") or []) != frame.types.get(section, []):
        return True
    return count > 0 and any(
        _differ(first.rows(section, name), now, schema.TOPOLOGY[section][name], count)
        for name, now in frame.topology[section].items()
    )


def _differ(then: Rows | None, now: Rows | None, field: schema.Field, count: int) -> bool:
    """Whether two arrays differ by more than single precision's rounding. None is the default."""
    both = (blocks(field.repeated(count) if rows is None else rows) for rows in (then, now))
    tolerance = 1e-7 if field.dtype is np.float64 else 0
    return not all(np.allclose(a, b, rtol=tolerance, atol=0) for a, b in zip(*both, strict=True))


def log_chunks(logged: dict[tuple[str, ...], tuple[Any, str | None]]) -> dict[str, Any]:
    """Copies of the logged values, in the forms that GSD stores."""
    chunks = {}
    for path, (value, category) in logged.items():
        if value is not None and category != "object":
            section = [_LOG_SECTIONS[category]] if category in _LOG_SECTIONS else []
            key = "/".join(("log", *section, *path))
            chunks[key] = _log_chunk(key, value, category)
        elif value is not None and path[-1] == "type_shapes":
            chunks["particles/type_shapes"] = _character_table(list(map(json.dumps, value)))
    return {name: data for name, data in chunks.items() if len(data)}


def _character_table(texts: list[str]) -> _Array:
    """Strings as GSD stores them: a row of bytes for each, padded with zeros."""
    encoded = [text.encode() for text in texts]
    width = max([1, *map(len, encoded)]) + 1  # one column would be read back as a flat array
    return np.array(encoded, dtype=f"S{width}").view(np.int8).reshape(len(texts), width)


def _log_chunk(key: str, value: Any, category: str | None) -> Any:
    if "\0" in key:
        raise ValueError(f"The log key {key!r} has a null character.")
    if category == "string":
        # GSD's own strings are ASCII. Other text is stored as its UTF-8 bytes.
        text = str(value)
        return text if text.isascii() else np.frombuffer(text.encode(), np.uint8)
    if category == "strings":
        return _character_table([str(text) for text in value])
    array = np.array(value, ndmin=1)
    if array.dtype.kind not in "biuf" or array.ndim > 2:
        raise ValueError(f"{key} is {value!r}, but GSD stores numbers in at most two dimensions.")
    if array.dtype.kind == "b":
        return array.astype(np.uint8)
    return array.astype(np.float64) if array.dtype.kind == "f" and array.itemsize != 4 else array
