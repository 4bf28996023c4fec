"""Molecular dynamics: forces, integration methods and thermodynamic quantities."""

from typing import NoReturn

from .._absent import explain_absence as _explain_absence
from . import (
    amoeba,
    angle,
    bond,
    compound,
    compute,
    constrain,
    dihedral,
    external,
    force,
    granular,
    improper,
    long_range,
    many_body,
    materials,
    methods,
    minimize,
    nlist,
    pair,
    sampling,
    special_pair,
    tune,
    update,
)
from .half_step_hook import HalfStepHook
from .integrate import Integrator, Level
from .molecules import energy_terms, repartition_hydrogen_mass

__all__ = [
    "HalfStepHook",
    "Integrator",
    "Level",
    "amoeba",
    "angle",
    "bond",
    "compound",
    "compute",
    "constrain",
    "dihedral",
    "energy_terms",
    "external",
    "force",
    "granular",
    "improper",
    "long_range",
    "many_body",
    "materials",
    "methods",
    "minimize",
    "nlist",
    "pair",
    "repartition_hydrogen_mass",
    "sampling",
    "special_pair",
    "tune",
    "update",
]


def __getattr__(name: str) -> NoReturn:
    _explain_absence(__name__, name)
