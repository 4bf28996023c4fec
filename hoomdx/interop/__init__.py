"""Bridges to other packages, each of which is imported only when it is needed."""

from typing import Any

from ._ase import from_ase, to_ase
from ._openmm import from_openmm

__all__ = ["Calculator", "from_ase", "from_openmm", "to_ase"]


def __getattr__(name: str) -> Any:
    if name != "Calculator":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from ._calculator import Calculator

    return Calculator
