"""The checkpoint format: one GSD frame in double precision, notes in JSON, and a SHA-256 seal.

The seal follows GSD's last byte, where its readers do not look, and covers all that precedes it.
"""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
from typing import Any, BinaryIO

import numpy as np

from .._base import schema
from .._base.rows import Rows
from ..error import CheckpointError
from ..snapshot import Snapshot
from .gsd.reader import FrameReader, fill, open_gsd
from .gsd.writer import Frame, GSDFile
from .lock import lock_file

VERSION = 1
_NOTES, _ARRAYS = "hoomdx/checkpoint", "hoomdx/particles/"
_SEAL = b"hoomdx-sha256:"
_SEAL_BYTES = len(_SEAL) + 32


def write(path: str, frame: Frame, notes: dict[str, Any], arrays: dict[str, Rows]) -> None:
    """Writes a checkpoint to a scratch file and renames it, so the old one lasts until then.

    `arrays` holds per-particle arrays that GSD's schema has no place for.
    """
    layout = {name: [rows.dtype.name, rows.shape[1:]] for name, rows in arrays.items()}
    text = json.dumps({"version": VERSION, "arrays": layout, **notes})
    chunks = {_ARRAYS + name: rows for name, rows in arrays.items() if len(rows)}
    chunks[_NOTES] = np.frombuffer(text.encode(), np.uint8)
    path = os.path.realpath(path)
    scratch = path + ".part"
    locks = [lock_file(path, create=False), lock_file(scratch, create=True)]
    try:
        with contextlib.closing(GSDFile(scratch, "wb", "double")) as gsd:
            gsd.append(frame._replace(log=chunks), set())
            gsd.flush()
        with open(scratch, "r+b") as file:
            file.write(_SEAL + _digest(file, os.path.getsize(scratch)))
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, path)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.unlink(scratch)
        if isinstance(error, OSError) and error.errno:
            raise OSError(error.errno, f"{error.strerror}; no checkpoint was saved", path) from None
        raise
    finally:
        locks.clear()
    with contextlib.suppress(OSError):  # not every file system can sync a folder
        folder = os.open(os.path.dirname(path), os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def read(path: str, snapshot: Snapshot, arrays: dict[str, Rows]) -> dict[str, Any]:
    """Fills `snapshot` and `arrays`, and returns the notes, with the time step under "step"."""
    sealed, intact = _check_seal(path)
    damaged = CheckpointError(
        f"{path} is damaged: "
        + ("its checksum is wrong." if sealed else "it is truncated, or not a checkpoint at all.")
    )
    if sealed and not intact:
        raise damaged
    try:
        with open_gsd(path, "r") as file:
            reader = FrameReader(file, 0)
            if (chunk := reader.chunk(_NOTES)) is None:
                if file.nframes == 0:
                    raise damaged
                raise CheckpointError(
                    f"{path} is a GSD file, but not a checkpoint. Use create_state_from_gsd."
                )
            notes = json.loads(chunk.tobytes())
            if notes["version"] > VERSION:
                raise CheckpointError(
                    f"{path} is a checkpoint of the newer version {notes['version']}. This hoomdx "
                    f"reads up to version {VERSION}, so upgrade it."
                )
            if not intact:
                raise damaged
            notes["step"] = fill(reader, snapshot)
            for name, (dtype, shape) in notes["arrays"].items():
                field = schema.Field(np.dtype(dtype).type, np.zeros(shape))
                rows = reader.array(_ARRAYS + name, snapshot.particles.N, field)
                arrays[name] = field.defaults(0) if rows is None else rows
    except CheckpointError:
        raise
    except (RuntimeError, OSError, ValueError, TypeError, KeyError, AttributeError) as error:
        raise damaged from error
    return notes


def _check_seal(path: str) -> tuple[bool, bool]:
    """Whether the file ends in a seal, and whether that matches the contents."""
    with open(path, "rb") as file:
        length = file.seek(max(0, os.path.getsize(path) - _SEAL_BYTES))
        seal = file.read()
        return seal.startswith(_SEAL), seal.startswith(_SEAL) and seal == _SEAL + _digest(
            file, length
        )


def _digest(file: BinaryIO, length: int) -> bytes:
    """The SHA-256 of the first `length` bytes. The file's position is left just after them."""
    digest, piece = hashlib.sha256(), 1 << 20
    file.seek(0)
    for start in range(0, length, piece):
        digest.update(file.read(min(piece, length - start)))
    return digest.digest()
