"""Potentials for metals and covalent solids, from LAMMPS's files, in eV and angstrom."""

from .eam import EAM
from .three_body import StillingerWeber, Tersoff

__all__ = ["EAM", "StillingerWeber", "Tersoff"]
