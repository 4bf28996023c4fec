"""Constraints, which go in an integrator's ``constraints``, and rigid bodies."""

from .constraints import Constraint, Distance, VirtualSites
from .rigid import PrincipalFrame, Rigid, principal_frame

__all__ = ["Constraint", "Distance", "PrincipalFrame", "Rigid", "VirtualSites", "principal_frame"]
