"""Forces on the angle chi between the planes of members 0, 1, 2 and 1, 2, 3."""

from .._base import converters
from . import _bonded, _expression


class Improper(_bonded.Bonded):
    """The base of improper forces."""


class Harmonic(Improper):
    """U = k (chi - chi0)^2 / 2, with chi from 0 to pi."""

    _formula = "torsion.Harmonic"
    params = _bonded.params("impropers", "k", "chi0")


class Periodic(Improper):
    """U = k [1 + d cos(n chi - chi0)] / 2."""

    _formula = "torsion.Periodic"
    params = _bonded.params("impropers", "k", "d", n=converters.integer(), chi0=converters.real)


class Expression(_expression.OfGroups, Improper):
    """A formula of the signed torsion ``phi``, or ``theta``.

    Its other names are parameters. Types without any are left out.
    """

    _section, _coordinates = "impropers", _expression.TORSION
