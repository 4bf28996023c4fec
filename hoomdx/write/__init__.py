"""Writers store the state and logged quantities."""

from .custom_writer import CustomWriter
from .gsd import GSD
from .table import Table

__all__ = ["GSD", "CustomWriter", "Table"]
