"""A scriptable molecular dynamics engine. ``import hoomdx as hoomd`` runs HOOMD-blue scripts."""

from typing import TYPE_CHECKING, Any

from . import (
    box,
    communicator,
    custom,
    device,
    error,
    filter,
    logging,
    md,
    operation,
    region,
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
from ._base.absent import load_or_explain as _load_or_explain
from ._base.moved import forward_old_names as _forward_old_names
from .box import Box
from .operations import Operations
from .simulation import Simulation
from .snapshot import Snapshot
from .state import State

if TYPE_CHECKING:
    from . import interop, io

_forward_old_names()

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
    "region",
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


def __getattr__(name: str) -> Any:
    return _load_or_explain(__name__, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
