"""Variants are values that change with the time step."""

from . import box
from .scalar import Constant, Cycle, Power, Ramp, Variant, variant_like

__all__ = ["Constant", "Cycle", "Power", "Ramp", "Variant", "box", "variant_like"]
