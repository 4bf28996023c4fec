"""Isotropic pair forces."""

from .pair import LJ, Pair

__all__ = ["LJ", "Pair"]
