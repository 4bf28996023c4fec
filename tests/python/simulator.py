"""Puts the PTX simulator in place of the CUDA runtime on a machine that has no GPU."""

import ctypes
import gc
import json
import os
from pathlib import Path

import pytest

import hoomdx

BUILT = Path(__file__).resolve().parents[2] / "build/dev/tests/ptxsim/libptxsim.so"
LIBRARY = Path(os.environ.get("PTXSIM_LIBRARY", BUILT))


def _has_driver():
    try:
        return ctypes.CDLL("libcuda.so.1").cuInit(0) == 0
    except OSError:
        return False


_preloaded = hasattr(ctypes.CDLL(None), "ptxsim_counters")
ACTIVE = hoomdx.version.gpu_enabled and (_preloaded or not _has_driver())
required = pytest.mark.skipif(not ACTIVE, reason="needs the PTX simulator")


def load():
    """For this process, which must not have loaded the CUDA engine yet, and for its children."""
    if ACTIVE and not _preloaded:
        ctypes.CDLL(str(LIBRARY), ctypes.RTLD_GLOBAL)
        for name, value in (("LD_LIBRARY_PATH", LIBRARY.parent), ("LD_PRELOAD", LIBRARY.name)):
            os.environ[name] = ":".join(filter(None, [str(value), os.environ.get(name)]))


def counted(work):
    """The simulator's counters for one call."""
    read = ctypes.CDLL(None).ptxsim_counters
    read.restype = ctypes.c_char_p
    gc.collect()  # freeing what earlier tests left would count as waiting
    read(1)
    work()
    return json.loads(read(1))


def memcpy(to, source, size):
    """cudaMemcpy, from whichever runtime the engine uses."""
    runtime = ctypes.CDLL(None if ACTIVE else hoomdx._engine.cuda().__file__)
    pointers = ctypes.c_void_p(to), ctypes.c_void_p(source)
    assert runtime.cudaMemcpy(*pointers, ctypes.c_size_t(size), 4) == 0
