"""The hardware that a simulation runs on."""

from __future__ import annotations

import contextlib
import operator
import os
import platform
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from . import _engine
from ._base import converters
from ._base.overrides import overrides
from .communicator import Communicator
from .error import GPUNotAvailableError

if TYPE_CHECKING:
    from ._engine import api, gpu_api

_precision = converters.one_of("mixed", "double", "fixed")
_on_or_off = converters.one_of("on", "off")
_halo = converters.one_of("fastest", "pinned", "mapped", "direct")
_thread_count = converters.integer(1, 4096)


class Device:
    """The base of CPU and GPU."""

    _module: api.Module
    _is_gpu = False

    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        """Makes the other kind of device if the command line's ``--mode`` asks for that."""
        other = {("cpu", GPU): CPU, ("gpu", CPU): GPU}.get((overrides.mode, cls))
        if other is None:
            return super().__new__(cls)
        common = {"communicator", "message_filename", "notice_level", "precision"} & options.keys()
        return other(*arguments[:3], **{name: options[name] for name in common})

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
        self._communicator = converters.checked(
            "communicator", converters.instance(Communicator), communicator
        )
        if precision is None:
            name, precision = "HOOMDX_PRECISION", os.environ.get("HOOMDX_PRECISION") or "mixed"
        else:
            name = "precision"
        self._precision = overrides.precision or converters.checked(name, _precision, precision)
        self.notice_level = 2 if notice_level is None else notice_level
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
        self._notice_level = converters.checked("notice_level", converters.integer(), level)

    @property
    def message_filename(self) -> str | None:
        """The file that takes messages in place of standard output. Setting it empties it."""
        return self._message_filename

    @message_filename.setter
    def message_filename(self, filename: str | None) -> None:
        name = converters.checked(
            "message_filename", converters.optional(converters.path), filename
        )
        if name is not None:
            self._communicator._ranks.on_root("message_filename", lambda: open(name, "w").close())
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
        precision: "mixed", "double", or "fixed", which gives the same bits on any number of ranks.
            By default HOOMDX_PRECISION, else "mixed".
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
        self._module = _engine.cpu()
        self.num_threads = self._default_threads() if num_threads is None else num_threads

    def _default_threads(self) -> int:
        if setting := os.environ.get("OMP_NUM_THREADS"):
            # A list gives the counts of nested levels.
            return converters.checked(
                "OMP_NUM_THREADS", lambda text: _thread_count(int(text.split(",")[0])), setting
            )
        return max(1, len(os.sched_getaffinity(0)) // self._communicator._place_on_node()[1])

    @property
    def num_threads(self) -> int:
        """Threads on this rank."""
        return self._num_threads

    @num_threads.setter
    def num_threads(self, count: int) -> None:
        self._num_threads = converters.checked("num_threads", _thread_count, count)

    @property
    def device(self) -> str:
        threads = f"{self._num_threads} thread{'s' if self._num_threads > 1 else ''}"
        return f"CPU ({self._module.simd}, {threads})"

    def _activate(self) -> None:
        self._module.set_threads(self._num_threads)


class GPU(Device):
    """Runs on an NVIDIA GPU, one for each rank.

    Args:
        communicator: The ranks to run on; by default, all.
        message_filename: See Device.
        notice_level: See Device. From 2, each rank's choice of GPU is reported.
        gpu_id: By default ranks take their machine's GPUs in turn, and pass over those that another
            process holds in exclusive mode.
        precision: As for CPU.
        halo: How ghosts reach MPI: through "pinned" or "mapped" host memory, the "fastest" of those
            two, or "direct" from the GPU. By default HOOMDX_HALO, else "fastest". "direct" needs
            an MPI library and a job set-up that can send GPU memory.
        queueing: Whether steps may be queued ahead as CUDA graphs. It changes no result, and may be
            set at any time. By default it is on, unless HOOMDX_QUEUEING is "off".
    """

    _module: gpu_api.Module
    _is_gpu = True

    def __init__(
        self,
        communicator: Communicator | None = None,
        message_filename: str | None = None,
        notice_level: int = 2,
        gpu_id: int | None = None,
        *,
        precision: str | None = None,
        halo: str | None = None,
        queueing: bool | None = None,
    ) -> None:
        super().__init__(communicator, notice_level, message_filename, precision=precision)
        gpu_id = converters.checked("gpu_id", converters.optional(converters.integer()), gpu_id)
        ranks = self._communicator._ranks
        # MPI's claim to be CUDA-aware does not mean that this job can send device pointers.
        halo = halo or os.environ.get("HOOMDX_HALO") or "fastest"
        self._halo = converters.checked("halo", _halo, halo)
        #: Whether to wait for every kernel, so that an error is raised where it happens.
        self.gpu_error_checking = False
        if queueing is None:
            setting = os.environ.get("HOOMDX_QUEUEING") or "on"
            queueing = converters.checked("HOOMDX_QUEUEING", _on_or_off, setting) == "on"
        self.queueing = converters.checked("queueing", converters.boolean, queueing)

        reasons = self._claim(gpu_id)
        host = platform.node()
        label = "the choice of GPUs"
        where = f"Rank {ranks.rank} on {host} has" if ranks.num_ranks > 1 else "There is"
        if failure := ranks.first(label, reasons and f"{where} no GPU to use. {reasons}"):
            raise GPUNotAvailableError(failure)
        report = [f"Rank {ranks.rank} on {host} uses {self.device}."]
        self.notice("\n".join(ranks.combine_on_root(label, report, operator.add)), level=2)
        if halo == "direct" and ranks.num_ranks > 1:
            doubt = "" if ranks.native.mpi_takes_device_memory() else "does not claim to be, and "
            self.notice(
                f'The halo "direct" needs MPI to be CUDA-aware, which it {doubt}may not be in this '
                'job. If the job dies inside MPI, use the halo "fastest".',
                level=1 if doubt else 2,
            )

    def _claim(self, gpu_id: int | None) -> str:
        """Takes a GPU and returns "", or else returns the reasons why none could be taken."""
        usable, reasons = _survey_gpus()
        if gpu_id is not None:
            usable = [gpu for gpu in usable if gpu.id == gpu_id]
            reasons += [] if usable else [f"No usable GPU has the gpu_id {gpu_id}."]
        node_rank = self._communicator._place_on_node()[0]
        for turn in range(len(usable)):
            self._module = _engine.cuda()
            self._gpu = usable[(node_rank + turn) % len(usable)]
            if not (refusal := self._module.claim_device(self._gpu.id)):
                return ""
            reasons.append(f"{self.device} cannot be opened: {refusal}.")
        return " ".join(reasons)

    @property
    def device(self) -> str:
        return _describe(self._gpu)

    @property
    def compute_capability(self) -> tuple[int, int]:
        return self._gpu.major, self._gpu.minor

    @property
    def halo(self) -> str:
        return self._halo

    @contextlib.contextmanager
    def enable_profiling(self) -> Iterator[None]:
        """Marks the block for a profiler such as ``nsys profile -c cudaProfilerApi``."""
        self._activate()
        self._module.set_profiling(True)
        try:
            yield
        finally:
            self._module.set_profiling(False)

    @staticmethod
    def is_available() -> bool:
        return bool(_survey_gpus()[0])

    @staticmethod
    def get_available_devices() -> list[str]:
        return [_describe(gpu) for gpu in _survey_gpus()[0]]

    @staticmethod
    def get_unavailable_device_reasons() -> list[str]:
        return _survey_gpus()[1]

    def _activate(self) -> None:
        halo = getattr(self._module.Halo, self._halo)
        self._module.activate(
            self._gpu.id,
            halo,
            check_every_launch=bool(self.gpu_error_checking),
            queueing=bool(self.queueing),
        )


def _describe(gpu: gpu_api.DeviceInfo) -> str:
    return f"GPU {gpu.id} ({gpu.name}, sm_{gpu.major}{gpu.minor}, {gpu.memory / 2**30:.0f} GiB)"


def _survey_gpus() -> tuple[list[gpu_api.DeviceInfo], list[str]]:
    """The usable GPUs, and why the others are not."""
    try:
        gpus = _engine.cuda().list_devices()
    except RuntimeError as error:
        return [], [str(error)]
    reasons = [f"{_describe(gpu)} cannot be used: {gpu.obstacle}." for gpu in gpus if gpu.obstacle]
    return [gpu for gpu in gpus if not gpu.obstacle], reasons


def auto_select(
    communicator: Communicator | None = None,
    message_filename: str | None = None,
    notice_level: int = 2,
    *,
    precision: str | None = None,
) -> Device:
    """GPUs if every rank can use one, otherwise the CPU, with a notice that says why."""
    arguments = communicator, message_filename, notice_level
    try:
        return GPU(*arguments, precision=precision)
    except GPUNotAvailableError as error:
        if overrides.mode == "gpu":
            raise
        device = CPU(*arguments, precision=precision)
        # It is surprising if only some ranks have a GPU, so that is reported at a lower level.
        some_have = device.communicator._ranks.any("auto_select", GPU.is_available())
        device.notice(f"The CPU is used. {error}", level=1 if some_have else 2)
        return device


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
