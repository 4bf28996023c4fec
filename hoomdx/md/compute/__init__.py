"""Thermodynamic quantities and heat transport."""

from .heat import GreenKubo, HeatCurrent
from .thermo import ThermodynamicQuantities

__all__ = ["GreenKubo", "HeatCurrent", "ThermodynamicQuantities"]
