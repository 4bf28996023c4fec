"""Molecular dynamics: forces, integration methods and thermodynamic quantities."""

from typing import TYPE_CHECKING, Any

from .._base.absent import load_or_explain as _load_or_explain
from . import (
    angle,
    bond,
    compute,
    constrain,
    dihedral,
    external,
    force,
    improper,
    methods,
    minimize,
    nlist,
    pair,
    special_pair,
    tune,
    update,
)
from .half_step_hook import HalfStepHook
from .integrate import Integrator, Level
from .molecules import energy_terms, repartition_hydrogen_mass

if TYPE_CHECKING:
    from . import amoeba, compound, granular, long_range, many_body, materials, sampling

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


def __getattr__(name: str) -> Any:
    return _load_or_explain(__name__, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
