"""Tuners change how a simulation is computed. Solvers find the values to use."""

from .attr_tuner import ManualTuneDefinition
from .balance import LoadBalancer
from .custom_tuner import CustomTuner
from .solve import (
    GradientDescent,
    GridOptimizer,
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
    "LoadBalancer",
    "ManualTuneDefinition",
    "Optimizer",
    "ParticleSorter",
    "RootSolver",
    "ScaleSolver",
    "SecantSolver",
    "SolverStep",
]
