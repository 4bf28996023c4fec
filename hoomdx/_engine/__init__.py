"""Loads the compiled modules, which are installed into this package.

`_base` holds what needs no back end. Each `_cpu_*` module and `_cuda` is a whole engine, with the
classes that `api.pyi` describes. tools/stubs.py writes the stubs.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import importlib
import importlib.util
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import _base as base

if TYPE_CHECKING:
    from . import api, gpu_api


class Bound:
    """An engine, and the module whose functions and classes go with it."""

    def __init__(self, module: api.Module, engine: api.Engine) -> None:
        self.module, self.engine = module, engine


def _load(name: str) -> Any:
    return importlib.import_module(name)


def is_built(name: str) -> bool:
    return importlib.util.find_spec(f"hoomdx._engine.{name}") is not None


@functools.cache
def cpu() -> api.Module:
    """The best CPU engine that this processor can run, or the one that HOOMDX_ISA names."""
    usable = [isa for isa in base.instruction_sets() if is_built(f"_cpu_{isa}")]
    if not usable:
        raise ImportError("This hoomdx was built for instructions that this processor lacks.")
    chosen = os.environ.get("HOOMDX_ISA") or usable[0]
    if chosen not in usable:
        raise ValueError(f"HOOMDX_ISA is {chosen!r}, but the choices here are {usable}.")
    return _load(f"hoomdx._engine._cpu_{chosen}")


@functools.cache
def cuda() -> gpu_api.Module:
    """The CUDA engine. Raises RuntimeError with the reason if it cannot be loaded."""
    if not is_built("_cuda"):
        raise RuntimeError("hoomdx was built without CUDA.")
    with contextlib.suppress(ImportError):
        return _load("hoomdx._engine._cuda")
    try:
        _load_cuda_from_pip()
        return _load("hoomdx._engine._cuda")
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
