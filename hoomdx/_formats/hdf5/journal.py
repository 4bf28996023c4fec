"""An undo journal, which makes a change to a file happen whole or not at all if the job is killed.

The journal is a file beside it that exists only during the change. It holds the old length, the
number of extents, the start and length of each, and then their old bytes.
"""

import contextlib
import os
from collections.abc import Iterator

import numpy as np

from ..lock import has_flock

Extent = tuple[int, int]  # start and length, in bytes

_MAGIC = b"hoomdx-undo-1\n\0\0"
#: If a file was modified this many seconds after its journal, someone has since replaced or
#: repaired it, and the journal no longer applies.
_LONGEST_CHANGE = 600


class Journal:
    def __init__(self, path: str) -> None:
        self._path = os.path.realpath(path)
        self._own_path = self._path + ".journal"

    @contextlib.contextmanager
    def guarding(self, extents: list[Extent]) -> Iterator[None]:
        """Encloses a change that overwrites at most these extents, and may lengthen the file."""
        old, length = [], 0
        with contextlib.suppress(FileNotFoundError), open(self._path, "rb", buffering=0) as file:
            length = file.seek(0, os.SEEK_END)
            old = [os.pread(file.fileno(), size, start) for start, size in extents]
        table = [(start, len(data)) for (start, _), data in zip(extents, old, strict=False)]
        try:
            # A folder that takes no new file is no reason to refuse the change.
            with contextlib.suppress(OSError), open(self._own_path, "wb") as file:
                numbers = np.array([(length, len(table)), *table], "<u8")
                file.write(b"".join([_MAGIC, numbers.tobytes(), *old]))
            yield
        finally:
            with contextlib.suppress(OSError):
                os.unlink(self._own_path)

    def recover(self) -> None:
        """Undoes the change that a killed job was making, if any."""
        try:
            with open(self._own_path, "rb") as file:
                text, written = file.read(), os.fstat(file.fileno()).st_mtime
        except OSError:
            return
        if not _MAGIC.startswith(text[: len(_MAGIC)]):
            raise FileExistsError(f"{self._own_path} is in the way of {self._path}'s journal.")
        with contextlib.suppress(FileNotFoundError), open(self._path, "r+b") as file:
            if has_flock(file.fileno()):
                return  # the job that wrote the journal is still running
            status = os.fstat(file.fileno())
            length, pieces = _parse(text[len(_MAGIC) :]) or (status.st_size, [])
            if length <= status.st_size and status.st_mtime < written + _LONGEST_CHANGE:
                os.utime(self._own_path)  # in case this job is killed as well
                for start, data in pieces:
                    os.pwrite(file.fileno(), data, start)
                file.truncate(length)
        os.unlink(self._own_path)


def _parse(text: bytes) -> tuple[int, list[tuple[int, bytes]]] | None:
    """The file's old length, and its old bytes with their offsets.

    Returns None for a journal that was cut short: the change had not begun, so nothing needs
    undoing.
    """
    try:
        length, count = np.frombuffer(text, "<u8", 2).tolist()
        table = np.frombuffer(text, "<u8", 2 * count, 16).reshape(count, 2).tolist()
    except (ValueError, OverflowError):
        return None
    pieces, place = [], 16 * (count + 1)
    for start, size in table:
        pieces.append((start, text[place : place + size]))
        place += size
    return (length, pieces) if place == len(text) else None
