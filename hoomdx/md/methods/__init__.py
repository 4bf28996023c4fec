"""Integration methods. Each moves the particles that its filter chooses."""

from . import thermostats
from .methods import ConstantVolume, Langevin, Method, Thermostatted

__all__ = ["ConstantVolume", "Langevin", "Method", "Thermostatted", "thermostats"]
