"""Long-ranged electrostatics."""

from . import pppm
from .mesh import MeshEwald, make_coulomb_forces

__all__ = ["MeshEwald", "make_coulomb_forces", "pppm"]
