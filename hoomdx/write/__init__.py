"""Writers store the state and logged quantities."""

from .gsd import GSD
from .table import Table

__all__ = ["GSD", "Table"]
