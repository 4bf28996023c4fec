"""Keeps two processes from writing one file, as a job's ranks would if MPI did not join them.

The lock is advisory, so readers are not hindered. It belongs to an open file description (man 2
fcntl), so it ends with its process. Unlike a POSIX lock, it is not lost when a reader in the same
process closes the file.
"""

import contextlib
import errno
import fcntl
import os
import struct
import weakref

#: One byte far beyond any data, since a lock on an SMB share bars access to what it covers.
_LOCKED_BYTE = 1 << 62


class FileLock:
    """Held for as long as this object lives. The writers of one process share it."""

    def __init__(self, descriptor: int) -> None:
        # At exit it must outlast the writers' last flush, so the kernel is left to end it.
        weakref.finalize(self, _release, descriptor, os.getpid()).atexit = False


_held: weakref.WeakValueDictionary[tuple[int, int], FileLock] = weakref.WeakValueDictionary()


def lock_file(path: str, *, create: bool) -> FileLock | None:
    """Raises BlockingIOError if another process has the lock.

    Returns None if the file system has no locks, or the file cannot be opened: its writer will say
    why. The lock stays with the file if that is renamed.
    """
    if os.environ.get("HOOMDX_FILE_LOCKING") == "0":
        return None
    while True:
        try:
            if os.path.exists(path) and not os.path.isfile(path):
                return None
            descriptor = os.open(path, os.O_RDWR | (os.O_CREAT if create else 0), 0o666)
        except OSError:
            return None
        status = os.fstat(descriptor)
        if (shared := _held.get((status.st_dev, status.st_ino))) is not None:
            os.close(descriptor)
            return shared
        lock = FileLock(descriptor)
        try:
            _set(descriptor, fcntl.F_WRLCK)
        except OSError as error:
            del lock
            if error.errno not in (errno.EAGAIN, errno.EACCES):
                return None
            raise BlockingIOError(
                f"Another process is writing {path}. If both are ranks of one job, its launcher is "
                "one that hoomdx does not know: set HOOMDX_LAUNCHER=mpi. If that process is dead "
                "and the file system has kept its lock, set HOOMDX_FILE_LOCKING=0."
            ) from None
        # The last holder may have renamed the file between our opening and our locking it.
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(status, os.stat(path)):
                _held[status.st_dev, status.st_ino] = lock
                return lock


def has_flock(descriptor: int) -> bool:
    """Whether the file is under another's flock, which is the kind of lock that HDF5 takes.

    If it is not, this descriptor takes that lock and holds it until it is closed.
    """
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)  # some file systems have no locks
    return False


def _set(descriptor: int, kind: int) -> None:
    request = struct.pack("hhqqi4x", kind, os.SEEK_SET, _LOCKED_BYTE, 1, 0)
    fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, request)


def _release(descriptor: int, owner: int) -> None:
    """Ends the lock. A forked child shares it with its parent, so only closes its descriptor."""
    if owner == os.getpid():
        with contextlib.suppress(OSError):
            _set(descriptor, fcntl.F_UNLCK)
    os.close(descriptor)
