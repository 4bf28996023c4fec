"""Fields and walls."""

from . import field, wall

__all__ = ["field", "wall"]
