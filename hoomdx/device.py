"""The hardware that a simulation runs on."""

import os
import sys
from typing import Any

from . import _convert, _extensions
from .communicator import Communicator
from .error import GPUNotAvailableError

_precision = _convert.one_of("mixed", "double")
_thread_count = _convert.integer(1, 4096)


class Device:
    """The base of CPU and GPU."""

    _module: Any

    def __init__(
        self,
        communicator: Communicator | None,
        notice_level: int,
        message_filename: str | None,
        *,
        precision: str | None = None,
    ) -> None:
        if communicator is None:
            communicator = Communicator()
        self._communicator = _convert.checked(
            "communicator", _convert.instance(Communicator), communicator
        )
        if precision is None:
            name, precision = "HOOMDX_PRECISION", os.environ.get("HOOMDX_PRECISION") or "mixed"
        else:
            name = "precision"
        self._precision = _convert.checked(name, _precision, precision)
        self.notice_level = notice_level
        self.message_filename = message_filename

    @property
    def communicator(self) -> Communicator:
        return self._communicator

    @property
    def precision(self) -> str:
        """The arithmetic of pair forces. The state is double in every mode."""
        return self._precision

    @property
    def notice_level(self) -> int:
        """Messages above this level are dropped. Below 2 there is no progress bar."""
        return self._notice_level

    @notice_level.setter
    def notice_level(self, level: int) -> None:
        self._notice_level = _convert.checked("notice_level", _convert.integer(), level)

    @property
    def message_filename(self) -> str | None:
        """The file that takes messages in place of standard output. Setting it empties it."""
        return self._message_filename

    @message_filename.setter
    def message_filename(self, filename: str | None) -> None:
        name = _convert.checked("message_filename", _convert.optional(_convert.path), filename)
        if name is not None:
            self._communicator._on_root("message_filename", lambda: open(name, "w").close())
        self._message_filename = name
        self._message_path = None if name is None else os.path.abspath(name)

    @property
    def device(self) -> str:
        """A description of the hardware."""
        raise NotImplementedError

    def notice(self, message: object, level: int = 1) -> None:
        """Writes a line from rank 0."""
        if level > self._notice_level or self._communicator.rank != 0:
            return
        if self._message_path is None:
            print(message, file=sys.stdout, flush=True)
        else:
            with open(self._message_path, "a", encoding="utf-8") as file:
                print(message, file=file)

    def _activate(self) -> None:
        """Directs the calling thread's next work to this device."""
        raise NotImplementedError


class CPU(Device):
    """Runs on the processor's SIMD units and OpenMP threads.

    Args:
        communicator: The ranks to run on; by default, all.
        message_filename: See Device.
        notice_level: See Device.
        num_threads: For each rank. By default OMP_NUM_THREADS, else the rank's share of the cores.
        precision: "mixed" or "double". By default HOOMDX_PRECISION, else "mixed".
    """

    def __init__(
        self,
        communicator: Communicator | None = None,
        message_filename: str | None = None,
        notice_level: int = 2,
        *,
        num_threads: int | None = None,
        precision: str | None = None,
    ) -> None:
        super().__init__(communicator, notice_level, message_filename, precision=precision)
        self._module = _extensions.cpu()
        self.num_threads = self._default_threads() if num_threads is None else num_threads

    def _default_threads(self) -> int:
        if setting := os.environ.get("OMP_NUM_THREADS"):
            # A list gives the counts of nested levels.
            return _convert.checked(
                "OMP_NUM_THREADS", lambda text: _thread_count(int(text.split(",")[0])), setting
            )
        return max(1, len(os.sched_getaffinity(0)) // self._communicator._native.core_sharers)

    @property
    def num_threads(self) -> int:
        """Threads on this rank."""
        return self._num_threads

    @num_threads.setter
    def num_threads(self, count: int) -> None:
        self._num_threads = _convert.checked("num_threads", _thread_count, count)

    @property
    def device(self) -> str:
        threads = f"{self._num_threads} thread{'s' if self._num_threads > 1 else ''}"
        return f"CPU ({self._module.simd}, {threads})"

    def _activate(self) -> None:
        self._module.set_threads(self._num_threads)


class GPU(Device):
    """Runs on an NVIDIA GPU. This version has no CUDA back end, so making one raises."""

    def __init__(
        self,
        communicator: Communicator | None = None,
        message_filename: str | None = None,
        notice_level: int = 2,
        gpu_id: int | None = None,
        *,
        precision: str | None = None,
    ) -> None:
        raise GPUNotAvailableError(self.get_unavailable_device_reasons()[0])

    @staticmethod
    def is_available() -> bool:
        return False

    @staticmethod
    def get_available_devices() -> list[str]:
        return []

    @staticmethod
    def get_unavailable_device_reasons() -> list[str]:
        return ["hoomdx was built without CUDA."]


def auto_select(
    communicator: Communicator | None = None,
    message_filename: str | None = None,
    notice_level: int = 2,
    *,
    precision: str | None = None,
) -> Device:
    """A GPU if there is one, otherwise the CPU."""
    kind = GPU if GPU.is_available() else CPU
    return kind(communicator, message_filename, notice_level, precision=precision)


class NoticeFile:
    """A file-like object that passes each line to ``device.notice``."""

    def __init__(self, device: Device, level: int = 1) -> None:
        self._device, self._level, self._unfinished = device, level, ""

    def write(self, message: str) -> None:
        *lines, self._unfinished = (self._unfinished + str(message)).split("\n")
        for line in lines:
            self._device.notice(line, self._level)

    def writable(self) -> bool:
        return True

    def flush(self) -> None:
        """Whole lines have been written already."""
