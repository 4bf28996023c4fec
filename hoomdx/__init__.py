"""A scriptable molecular dynamics engine. ``import hoomdx as hoomd`` runs HOOMD-blue scripts."""

from typing import NoReturn

from . import (
    box,
    communicator,
    custom,
    device,
    error,
    filter,
    interop,
    io,
    logging,
    md,
    operation,
    snapshot,
    trigger,
    tune,
    units,
    update,
    util,
    variant,
    version,
    wall,
    write,
)
from ._absent import explain_absence as _explain_absence
from .box import Box
from .operations import Operations
from .simulation import Simulation
from .snapshot import Snapshot
from .state import State

__version__ = version.version
__all__ = [
    "Box",
    "Operations",
    "Simulation",
    "Snapshot",
    "State",
    "box",
    "communicator",
    "custom",
    "device",
    "error",
    "filter",
    "interop",
    "io",
    "logging",
    "md",
    "operation",
    "snapshot",
    "trigger",
    "tune",
    "units",
    "update",
    "util",
    "variant",
    "version",
    "wall",
    "write",
]


def __getattr__(name: str) -> NoReturn:
    _explain_absence(__name__, name)
