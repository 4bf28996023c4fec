"""Integration methods. Each moves the particles that its filter chooses."""

from . import thermostats
from .barostat import BerendsenBarostat, ConstantPressure
from .damped import BAOAB, Brownian, Langevin, OverdampedViscous
from .methods import ConstantVolume, DisplacementCapped, Method, Thermostatted

__all__ = [
    "BAOAB",
    "BerendsenBarostat",
    "Brownian",
    "ConstantPressure",
    "ConstantVolume",
    "DisplacementCapped",
    "Langevin",
    "Method",
    "OverdampedViscous",
    "Thermostatted",
    "thermostats",
]
