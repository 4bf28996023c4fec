"""Trajectories in CHARMM's DCD format."""

from __future__ import annotations

import os
import struct
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from .. import _convert, _schema
from .._component import Parameter
from ..box import Box
from ..filter import ParticleFilter
from ._file_writer import EVERYTHING, FileWriter

if TYPE_CHECKING:
    from ..state import State

_FRAMES_AT, _LAST_STEP_AT, _HAS_CELL_AT, _CHARMM_VERSION = 8, 20, 48, 24


def _record(data: bytes) -> bytes:
    """As Fortran writes it."""
    size = struct.pack("<i", len(data))
    return size + data + size


class _DCDFile:
    def __init__(self, path: str, overwrite: bool) -> None:
        self._path, self._frames, self._particles = path, 0, -1
        appends = not overwrite and os.path.isfile(path) and os.path.getsize(path) > 0
        self._file = open(path, "r+b" if appends else "w+b")  # noqa: SIM115
        self.flush, self.close = self._file.flush, self._file.close
        if appends:
            self._resume()

    def _resume(self) -> None:
        """Counts whole frames by the size, since a killed job may have left part of one."""
        head, size = self._file.read(96), os.path.getsize(self._path)
        valid = len(head) == 96 and head[:8] == b"T\0\0\0CORD" and head[_HAS_CELL_AT] == 1
        self._start = 100 + struct.unpack("<I", head[92:])[0] + 12 if valid else size + 1
        if self._start > size:
            self.close()
            raise RuntimeError(f"{self._path} is not a little-endian DCD file with unit cells.")
        self._file.seek(self._start - 8)
        (self._particles,) = struct.unpack("<I", self._file.read(4))
        self._frames = (size - self._start) // self._frame_bytes

    @property
    def _frame_bytes(self) -> int:
        return 56 + 3 * (8 + 4 * self._particles)

    def append(self, step: int, period: int, box: Box, positions: npt.NDArray[Any]) -> None:
        step %= 2**32  # the format has no room for more
        if self._particles < 0:
            control = struct.pack(
                "<4I20x4xi32xi", 0, step, period % 2**32, step, 1, _CHARMM_VERSION
            )
            title = struct.pack("<i", 1) + b"Written by hoomdx".ljust(80)
            self._file.write(
                _record(b"CORD" + control)
                + _record(title)
                + _record(struct.pack("<I", len(positions)))
            )
            self._start, self._particles = self._file.tell(), len(positions)
        if len(positions) != self._particles:
            raise RuntimeError(
                f"{self._path} has {self._particles} particles, and cannot take {len(positions)}."
            )
        edges = box.to_matrix().T
        a, b, c = lengths = np.linalg.norm(edges, axis=1)
        cosine = edges @ edges.T / np.outer(*[np.where(lengths > 0, lengths, 1)] * 2)
        records = [struct.pack("<6d", a, cosine[0, 1], b, cosine[0, 2], cosine[1, 2], c)]
        records += [column.astype("<f4").tobytes() for column in positions.T]
        self._file.seek(self._start + self._frames * self._frame_bytes)
        self._file.write(b"".join(map(_record, records)))
        self._frames += 1
        for offset, value in ((_FRAMES_AT, self._frames), (_LAST_STEP_AT, step)):
            self._file.seek(offset)
            self._file.write(struct.pack("<I", value))


class DCD(FileWriter):
    """Writes positions and the box, as floats.

    Args:
        trigger: When to write.
        filename: The file.
        filter: The particles to write.
        overwrite: Or else append.
        unwrap_full: Undo the wrapping into the box.
        unwrap_rigid: Keep each body whole, at its central particle.
        angle_z: Store the angle about z in place of z.
    """

    filter = Parameter(_convert.instance(ParticleFilter), frozen=True)
    overwrite = Parameter(_convert.boolean, frozen=True)
    unwrap_full = Parameter(_convert.boolean)
    unwrap_rigid = Parameter(_convert.boolean)
    angle_z = Parameter(_convert.boolean)

    def __init__(
        self,
        trigger: Any,
        filename: Any,
        filter: ParticleFilter = EVERYTHING,
        overwrite: bool = False,
        unwrap_full: bool = False,
        unwrap_rigid: bool = False,
        angle_z: bool = False,
    ) -> None:
        super().__init__(trigger)
        self.filename, self.filter, self.overwrite = filename, filter, overwrite
        self.unwrap_full, self.unwrap_rigid, self.angle_z = unwrap_full, unwrap_rigid, angle_z

    def _open_file(self) -> _DCDFile:
        return _DCDFile(self.filename, self.overwrite)

    def _configure(self, state: State) -> None:
        self._choose(state, self.filter)

    def _act(self, timestep: int) -> None:
        state = self._current_state()
        wanted = {
            "position": True,
            "image": self.unwrap_full or self.unwrap_rigid,
            "body": self.unwrap_rigid,
            "orientation": self.angle_z,
        }
        arrays = state._collect([name for name, needed in wanted.items() if needed])

        def write() -> None:
            position, edges = arrays["position"], state._box.to_matrix().T
            if self.unwrap_full:
                position += arrays["image"] @ edges
            elif "body" in arrays:
                members = (arrays["body"] >= 0) & (arrays["body"] < len(position))
                position[members] += (
                    arrays["image"][members] - arrays["image"][arrays["body"][members]]
                ) @ edges
            if self.angle_z:
                q = arrays.get("orientation", _schema.PARTICLES["orientation"].defaults(1))
                position[:, 2] = 2 * np.arctan2(q[:, 3], q[:, 0])
            self._file.append(
                timestep, getattr(self.trigger, "period", 1), state._box, position[self._tags]
            )
            self._flush_now_and_then()

        state._ranks._on_root("a DCD frame", write)
