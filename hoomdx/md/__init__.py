"""Molecular dynamics: forces, integration methods and thermodynamic quantities."""

from typing import NoReturn

from .._absent import explain_absence as _explain_absence
from . import compute, force, methods, nlist, pair, tune
from .integrate import Integrator

__all__ = ["Integrator", "compute", "force", "methods", "nlist", "pair", "tune"]


def __getattr__(name: str) -> NoReturn:
    _explain_absence(__name__, name)
