"""Tuners for molecular dynamics."""

from .nlist_buffer import NeighborListBuffer

__all__ = ["NeighborListBuffer"]
