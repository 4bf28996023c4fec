"""Molecular dynamics: forces, integration methods and thermodynamic quantities."""

from typing import NoReturn

from .._absent import explain_absence as _explain_absence
from . import (
    angle,
    bond,
    compute,
    dihedral,
    external,
    force,
    improper,
    many_body,
    materials,
    methods,
    minimize,
    nlist,
    pair,
    special_pair,
    tune,
    update,
)
from .half_step_hook import HalfStepHook
from .integrate import Integrator

__all__ = [
    "HalfStepHook",
    "Integrator",
    "angle",
    "bond",
    "compute",
    "dihedral",
    "external",
    "force",
    "improper",
    "many_body",
    "materials",
    "methods",
    "minimize",
    "nlist",
    "pair",
    "special_pair",
    "tune",
    "update",
]


def __getattr__(name: str) -> NoReturn:
    _explain_absence(__name__, name)
