"""Free energies and enhanced sampling. Checkpoints keep the state of each method."""

from .analysis import free_energy_profile, reduced_potentials
from .boost import GaussianBoost
from .coupling import Coupling
from .exchange import ReplicaExchange
from .plumed import Plumed
from .restraints import PositionRestraint, Restraint, Steer

__all__ = [
    "Coupling",
    "GaussianBoost",
    "Plumed",
    "PositionRestraint",
    "ReplicaExchange",
    "Restraint",
    "Steer",
    "free_energy_profile",
    "reduced_potentials",
]
