"""Writers store the state and logged quantities."""

from .burst import Burst
from .checkpoint import Checkpoint
from .custom_writer import CustomWriter
from .dcd import DCD
from .gsd import GSD
from .hdf5 import HDF5Log
from .memory import Memory
from .table import Table

__all__ = ["DCD", "GSD", "Burst", "Checkpoint", "CustomWriter", "HDF5Log", "Memory", "Table"]
