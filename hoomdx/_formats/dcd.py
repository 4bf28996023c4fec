"""Encodes positions and cells in CHARMM's DCD format, little-endian."""

import os
import struct

import numpy as np

from .. import version
from .._base.rows import Rows, blocks
from ..box import Box
from .lock import lock_file

# The header is three Fortran records: "CORD" and twenty control words, lines of title, and the
# number of particles. These are the control words' places.
_FRAMES, _FIRST_STEP, _PERIOD, _LAST_STEP, _FIXED, _DT, _HAS_CELL, _HAS_4D = (
    0,
    1,
    2,
    3,
    8,
    9,
    10,
    11,
)
_VERSION, _CHARMM_VERSION = 19, 24
_START = struct.pack("<I", 84) + b"CORD"
_TITLE_AT, _LINE = 100, 80
_LARGEST_WORD = 2**31 - 1
#: Steps outgrow a control word, so the first line of the title holds the last one in full.
_STEP_LABEL = b"Last step "


class DCDFile:
    def __init__(self, path: str, overwrite: bool) -> None:
        self._path, self._lock = path, lock_file(path, create=True)
        flags = os.O_RDWR | os.O_CREAT | (os.O_TRUNC if overwrite else 0)
        self._file = os.fdopen(os.open(path, flags, 0o666), "r+b")
        self._header = bytearray()
        self._frames = self._particles = 0
        self.last_step = -1
        try:
            if size := self._file.seek(0, os.SEEK_END):
                self._resume(size)
        except BaseException:
            self.close()
            raise

    def begin(self, particles: int, step: int, period: int, dt: float) -> None:
        """Writes the header, unless the file has frames already."""
        if self._frames:
            return
        credit = f"Written by hoomdx {version.version}".encode()
        title = struct.pack("<i", 2) + _STEP_LABEL.ljust(_LINE) + credit.ljust(_LINE)[:_LINE]
        records = b"CORD" + bytes(80), title, struct.pack("<i", particles)
        self._header, self._particles = bytearray(b"".join(map(_record, records))), particles
        self._set_words({_FIRST_STEP: step, _PERIOD: period, _HAS_CELL: 1})
        self._set_words({_VERSION: _CHARMM_VERSION})
        struct.pack_into("<f", self._header, len(_START) + 4 * _DT, dt)
        self._write_header()
        self._file.truncate()

    def append(self, step: int, box: Box, positions: Rows) -> None:
        if len(positions) != self._particles:
            raise ValueError(
                f"{self._path} has {self._particles} particles in each frame, and cannot take "
                f"{len(positions)}. Write to a new file, or in the GSD format."
            )
        self._file.seek(self._end)
        self._file.write(_record(_cell(box)))
        length = struct.pack("<I", 4 * len(positions))
        for axis in range(3):
            self._file.write(length)
            with np.errstate(over="ignore"):
                self._file.writelines(r[:, axis].astype("<f4").tobytes() for r in blocks(positions))
            self._file.write(length)
        self._file.flush()  # first, so that the header never counts a frame that is not written
        self._frames, self.last_step = self._frames + 1, step
        self._write_header()

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        try:
            self._file.close()
        finally:
            self._lock = None

    @property
    def _frame_bytes(self) -> int:
        return (48 + 8) + 3 * (4 * self._particles + 8)

    @property
    def _end(self) -> int:
        return len(self._header) + self._frames * self._frame_bytes

    def _set_words(self, words: dict[int, int]) -> None:
        for place, value in words.items():
            struct.pack_into("<i", self._header, len(_START) + 4 * place, min(value, _LARGEST_WORD))

    def _write_header(self) -> None:
        last_step = max(self.last_step, 0)
        self._set_words({_FRAMES: self._frames, _LAST_STEP: last_step})
        if self._header.startswith(_STEP_LABEL, _TITLE_AT):
            line = _STEP_LABEL + str(last_step).encode()
            self._header[_TITLE_AT : _TITLE_AT + _LINE] = line.ljust(_LINE)
        self._file.seek(0)
        self._file.write(self._header)
        self._file.flush()

    def _resume(self, size: int) -> None:
        """Checks an existing file, finds its last step, and cuts off what a killed job left."""
        refusal = f"{self._path} cannot be appended to: it is"
        self._file.seek(0)
        start = self._file.read(_TITLE_AT)
        title_bytes = int.from_bytes(start[92:96], "little")
        length = 92 + (title_bytes + 8) + (4 + 8)
        if not start.startswith(_START) or size < length:
            raise RuntimeError(f"{refusal} truncated, damaged or not a little-endian DCD file.")
        self._header = bytearray(start + self._file.read(length - _TITLE_AT))
        words = struct.unpack_from("<20i", start, len(_START))
        if words[_FIXED] or words[_HAS_4D] or not (words[_HAS_CELL] and words[_VERSION]):
            raise RuntimeError(f"{refusal} a DCD file with fixed atoms, four axes or no unit cell.")
        before, self._particles, after = struct.unpack("<3I", self._header[-12:])
        if (before, after) != (4, 4):
            raise RuntimeError(f"{refusal} damaged in its header.")

        line = self._header[_TITLE_AT : _TITLE_AT + _LINE]
        digits = line.removeprefix(_STEP_LABEL).strip()
        ours = line.startswith(_STEP_LABEL) and digits.isdigit()
        # A killed job may have left part of a frame, or a frame that the header does not count.
        self._frames = (size - length) // self._frame_bytes
        if ours and self._frames == words[_FRAMES] + 1:
            self._frames -= 1  # its step is unknown, since triggers need not be periodic
        if self._frames:
            counted = int(digits) if ours else words[_LAST_STEP]
            if not words[_FRAMES]:
                counted = words[_FIRST_STEP] - words[_PERIOD]
            self.last_step = counted + (self._frames - words[_FRAMES]) * words[_PERIOD]
        self._file.truncate(self._end)
        self._write_header()


def _record(data: bytes) -> bytes:
    """A Fortran record: the data, with their length before and after."""
    length = struct.pack("<I", len(data))
    return length + data + length


def _cell(box: Box) -> bytes:
    """The lengths of the edges and the cosines of their angles, interleaved as in NAMD and VMD."""
    edges = box.to_matrix().T
    lengths = np.linalg.norm(edges, axis=1)
    a, b, c = edges / np.where(lengths > 0, lengths, 1)[:, None]
    return struct.pack("<6d", lengths[0], a @ b, lengths[1], a @ c, b @ c, lengths[2])
