"""The non-bonded forces of AMOEBA, and its multiple time steps."""

from .levels import respa, respa1
from .multipoles import Multipoles
from .van_der_waals import VanDerWaals

__all__ = ["Multipoles", "VanDerWaals", "respa", "respa1"]
