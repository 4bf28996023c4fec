"""Clears away what a kill can leave half written in a GSD file.

The layout is that of GSD's specification of its file layer. The gsd package writes a frame's data
first and its entries in the index last, so frames that never reached the index do no harm.
"""

import bisect
import mmap
import os
import struct
from typing import Any

import numpy as np

from .reader import INDEX_ENTRY, TYPES

_MAGIC = struct.pack("<Q", 0x65DF65DF65DF65DF)
_HEADER_BYTES, _NAME_BYTES = 256, 64
_SCHEMA_VERSION_AT = 40


def is_unborn(path: str) -> bool:
    """Whether a file is empty, as a queue or mktemp leaves one, or was cut off while being made."""
    size = os.path.getsize(path)
    with open(path, "rb") as file:
        header = file.read(_HEADER_BYTES)
        if len(header) < _HEADER_BYTES or not header.startswith(_MAGIC):
            return size == 0
        index_at, entries, names_at, names = struct.unpack_from("<4Q", header, len(_MAGIC))
        is_new = (index_at, names_at) == (_HEADER_BYTES, index_at + entries * INDEX_ENTRY.itemsize)
        return is_new and size < names_at + names * _NAME_BYTES and not any(file.read())


def set_schema_version(path: str, major: int, minor: int) -> None:
    with open(path, "r+b") as file:
        file.seek(_SCHEMA_VERSION_AT)
        file.write(struct.pack("<2H", minor, major))


def drop_torn_frame(path: str) -> None:
    """Removes the last frame from the index if a kill left only some of its entries there.

    A kill can stop a write between two pages. If that write was to the index, the last frame lacks
    some chunks, and readers would silently take those from frame 0.
    """
    with open(path, "rb") as file:
        header, size = file.read(_HEADER_BYTES), file.seek(0, os.SEEK_END)
        if len(header) < _HEADER_BYTES or not header.startswith(_MAGIC):
            return
        index_at, entries, names_at, names = struct.unpack_from("<4Q", header, len(_MAGIC))
        width = INDEX_ENTRY.itemsize
        if not 0 < entries * width <= size - index_at:
            return
        index = np.memmap(file, INDEX_ENTRY, "r", index_at, (entries,))
    # An entry is complete if its type is set, since only a byte that is always 0 follows that.
    whole = bisect.bisect(range(entries), False, key=lambda row: not index["type"][row, 0])
    end = index_at + whole * width
    if whole in (0, entries) or -(end - 1) % mmap.PAGESIZE >= width:
        return
    tables = {index_at: entries * width, names_at: names * _NAME_BYTES}
    keep = _entries_of_whole_frames(index[:whole], tables, size)
    if any(index[keep : whole + 1].tobytes()):
        with open(path, "r+b") as file:
            for row in range(whole, keep - 1, -1):  # backwards, so that the index never has a gap
                os.pwrite(file.fileno(), bytes(width), index_at + row * width)


def _entries_of_whole_frames(index: Any, tables: dict[int, int], size: int) -> int:
    """How many entries of the index to keep: all, or all but those of a torn last frame.

    That frame is torn if it lacks chunks that the one before has, and the file also holds data
    after its start that nothing accounts for. `tables` maps the offsets of the index and of the
    list of names to their lengths.
    """
    frames = index["frame"]
    start = bisect.bisect_left(frames, frames[-1])
    last, before = index[start:], index[bisect.bisect_left(frames, int(frames[-1]) - 1) : start]
    if len(before) and set(before["id"]) <= set(last["id"]):
        return len(index)
    first_byte = int(last["at"].min())
    explained = sum(length for at, length in tables.items() if at > first_byte) + sum(
        rows * columns * np.dtype(TYPES.get(kind[0], "u1")).itemsize
        for _, rows, _, columns, _, kind in last.tolist()
    )
    return start if first_byte + explained < size else len(index)
