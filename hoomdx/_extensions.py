"""Loads the compiled modules."""

import contextlib
import ctypes
import functools
import importlib
import importlib.util
import os
import sys
from pathlib import Path
from typing import Any

base: Any = importlib.import_module("hoomdx._base")


def is_built(name: str) -> bool:
    return importlib.util.find_spec(f"hoomdx.{name}") is not None


@functools.cache
def cpu() -> Any:
    """The best CPU engine that this processor can run, or the one that HOOMDX_ISA names."""
    usable = [isa for isa in base.instruction_sets() if is_built(f"_cpu_{isa}")]
    if not usable:
        raise ImportError("This hoomdx was built for instructions that this processor lacks.")
    chosen = os.environ.get("HOOMDX_ISA") or usable[0]
    if chosen not in usable:
        raise ValueError(f"HOOMDX_ISA is {chosen!r}, but the choices here are {usable}.")
    return importlib.import_module(f"hoomdx._cpu_{chosen}")


def cuda() -> Any:
    """The CUDA engine. Raises RuntimeError with the reason if it cannot be loaded."""
    if not is_built("_cuda"):
        raise RuntimeError("hoomdx was built without CUDA.")
    with contextlib.suppress(ImportError):
        return importlib.import_module("hoomdx._cuda")
    try:
        _load_cuda_from_pip()
        return importlib.import_module("hoomdx._cuda")
    except (ImportError, OSError) as error:
        raise RuntimeError(
            f"The CUDA runtime cannot be loaded ({error}). Put CUDA 13's libraries on "
            "LD_LIBRARY_PATH, or install hoomdx's extra `cuda`."
        ) from None


def _load_cuda_from_pip() -> None:
    """NVIDIA's packages put their libraries where the dynamic linker does not look. Once one is
    loaded, the linker finds it by name."""
    for name in ("libcudart.so.13", "libcufft.so.12"):
        paths = (Path(folder, "nvidia/cu13/lib", name) for folder in sys.path)
        if (path := next(filter(Path.is_file, paths), None)) is not None:
            ctypes.CDLL(str(path.absolute()))
