"""Loads the compiled modules."""

import functools
import importlib
import importlib.util
import os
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
    try:
        return importlib.import_module("hoomdx._cuda")
    except ImportError as error:
        raise RuntimeError(f"The CUDA runtime cannot be loaded ({error}).") from None
