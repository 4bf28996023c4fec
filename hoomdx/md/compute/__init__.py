"""Thermodynamic quantities, and the transport of heat and momentum."""

from .heat import GreenKubo, HeatCurrent
from .thermo import ThermodynamicQuantities
from .viscosity import Viscosity

__all__ = ["GreenKubo", "HeatCurrent", "ThermodynamicQuantities", "Viscosity"]
