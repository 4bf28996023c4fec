"""Forces on bonds. ``params`` has an entry for each bond type."""

from .._base import converters
from . import _bonded, _expression


class Bond(_bonded.Bonded):
    """The base of bond forces."""


class Harmonic(Bond):
    """U = k (r - r0)^2 / 2."""

    _formula = "bond.Harmonic"
    params = _bonded.params("bonds", "k", "r0")


class FENEWCA(Bond):
    """With x = r - delta: U = -k r0^2 ln(1 - x^2 / r0^2) / 2, plus the repulsive part of
    Lennard-Jones of x. A bond that reaches r0 + delta raises."""

    _formula = "bond.FENEWCA"
    params = _bonded.params("bonds", "k", "r0", "epsilon", "sigma", "delta")


class Tether(Bond):
    """Free between l_c1 and l_c0, and diverging at l_min and l_max, where it raises.

    Above l_c0, U = k_b exp(1 / (l_c0 - r)) / (l_max - r). Below l_c1,
    U = k_b exp(1 / (r - l_c1)) / (r - l_min).
    """

    _formula = "bond.Tether"
    params = _bonded.params("bonds", "k_b", "l_min", "l_c1", "l_c0", "l_max")


class Table(_bonded.Tabulated, Bond):
    """``width`` energies ``U`` and forces ``F`` from ``r_min`` to ``r_max``, each interpolated
    linearly. A bond outside that range raises."""

    _formula = "bond.Table"
    params = _bonded.params(
        "bonds",
        r_min=converters.nonnegative,
        r_max=converters.nonnegative,
        U=converters.samples,
        F=converters.samples,
    )


class Expression(_expression.OfGroups, Bond):
    """A formula of ``r``.

    Its other names are parameters. Types without any are left out.
    """

    _section, _coordinates = "bonds", {"r": "distance(p1, p2)"}
