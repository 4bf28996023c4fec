"""Tuners change how a simulation is computed, and solvers help to write them."""

from .custom_tuner import CustomTuner
from .solve import (
    GradientDescent,
    GridOptimizer,
    ManualTuneDefinition,
    Optimizer,
    RootSolver,
    ScaleSolver,
    SecantSolver,
    SolverStep,
)
from .sorter import ParticleSorter

__all__ = [
    "CustomTuner",
    "GradientDescent",
    "GridOptimizer",
    "ManualTuneDefinition",
    "Optimizer",
    "ParticleSorter",
    "RootSolver",
    "ScaleSolver",
    "SecantSolver",
    "SolverStep",
]
