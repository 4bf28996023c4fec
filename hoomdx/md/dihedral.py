"""Forces on the dihedral angle phi of four particles. A trans conformation has phi = pi."""

import math

from .._base import converters
from . import _bonded, _expression


class Dihedral(_bonded.Bonded):
    """The base of dihedral forces."""


class Periodic(Dihedral):
    """U = k [1 + d cos(n phi - phi0)] / 2."""

    _formula = "torsion.Periodic"
    params = _bonded.params("dihedrals", "k", "d", n=converters.integer(), phi0=converters.real)


class OPLS(Dihedral):
    """U = [k1 (1 + cos phi) + k2 (1 - cos 2phi) + k3 (1 + cos 3phi) + k4 (1 - cos 4phi)] / 2."""

    _formula = "torsion.OPLS"
    params = _bonded.params("dihedrals", "k1", "k2", "k3", "k4")


class Table(_bonded.Tabulated, Dihedral):
    """``width`` energies ``U`` and torques ``tau`` = -dU/dphi from -pi to pi, each interpolated
    linearly."""

    _formula, _range = "torsion.Table", (-math.pi, math.pi)
    params = _bonded.params("dihedrals", U=converters.samples, tau=converters.samples)


class Expression(_expression.OfGroups, Dihedral):
    """A formula of the torsion ``phi``, or ``theta``.

    Its other names are parameters. Types without any are left out.
    """

    _section, _coordinates = "dihedrals", _expression.TORSION
