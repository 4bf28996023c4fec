"""Forces on a snapshot's ``compounds``: groups of one to six particles.

Several forces share that section, so each acts only on the types for which it has ``params``.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._base import converters
from .._component import type_tables
from .._component.type_parameter import Optional
from . import _bonded, _expression
from ._groups import Rows


class Expression(_expression.OfGroups):
    """A formula of ``distance(p1, p2)``, ``angle(p1, p2, p3)``, ``dihedral(p1, p2, p3, p4)`` and
    the coordinates ``x1``, ``y1`` and so on. Its other names are parameters.

    The first member's coordinates are inside the box if ``separations`` is "nearest", and else
    unwrapped. Each further member is placed from the one before.

    Args:
        formula: The energy of one group.
        members: How many particles a group has.
    """

    _section = "compounds"

    def __init__(self, formula: str, members: int) -> None:
        self._members = converters.checked("members", converters.integer(1, 6), members)
        super().__init__(formula)


def _grid(values: Any) -> Rows:
    array = np.array(values, float)
    if array.ndim < 2 or not 2 < array.shape[-1] == array.shape[-2] or not np.isfinite(array).all():
        raise ValueError("it must be a square table of finite numbers.")
    array.flags.writeable = False
    return array


class CMAP(_bonded.Bonded):
    """A bicubic map over the two torsions of five particles in a row.

    ``energy[i, j]`` is at the torsions ``origin`` + 2 pi (i, j) / n, and ``origin`` is by default
    -pi. ``slopes`` may give the derivatives by the first, the second and both; periodic splines do
    otherwise. With ``chiral``, a sixth member is bonded to the middle one, and the map is mirrored
    for a centre of the other hand. A ``closed`` table has a last row and column for the end of the
    turn, which may differ from the first; it needs ``slopes``.
    """

    _formula = "compound.TorsionMap"
    params = _bonded.params(
        "compounds",
        energy=_grid,
        origin=Optional(converters.real, -np.pi),
        slopes=Optional(converters.optional(_grid), None),
        chiral=Optional(converters.boolean, False),
        closed=Optional(converters.boolean, False),
    )

    def _coefficients(self, types: list[str]) -> Rows:
        rows, patches, end = np.zeros((len(types), 4)), [], 4 * len(types)
        for k, p in _expression.chosen_types(self.params):
            n = len(p["energy"])
            fits = not p["closed"] if p["slopes"] is None else p["slopes"].shape == (3, n, n)
            if p["energy"].ndim != 2 or not fits:
                label = type_tables.label(self.params, types[k])
                raise ValueError(f"{label} needs one table, and three of slopes.")
            cells = n - p["closed"]
            rows[k] = 5 + p["chiral"], cells, p["origin"], end - 4 * k
            patches.append(_patches(p["energy"], p["slopes"], cells).reshape(-1, 4))
            end += patches[-1].size
        return np.concatenate([rows, *patches])


def _spline_slopes(f: Rows) -> Rows:
    """The slopes, per grid step, of the periodic cubic spline through f along its first axis."""
    ahead = np.roll(np.eye(len(f)), 1, axis=1)
    return np.linalg.solve(4 * np.eye(len(f)) + ahead + ahead.T, 3 * (ahead - ahead.T) @ f).astype(
        float
    )


def _patches(f: Rows, slopes: Rows | None, cells: int) -> Rows:
    """The coefficients of bicubic Hermite patches.

    Element [i, j, p, q] multiplies s^p t^q in cell (i, j), across which s and t run from 0 to 1.
    """
    if slopes is None:
        by_s, by_t = _spline_slopes(f), _spline_slopes(f.T).T
        by_both = _spline_slopes(by_t)
    else:
        by_s, by_t, by_both = slopes * (2 * np.pi / cells) ** np.array([1, 1, 2])[:, None, None]
    known = [[f, by_t], [by_s, by_both]]
    corners = [
        [np.roll(known[a // 2][b // 2], (-(a % 2), -(b % 2)), (0, 1)) for b in range(4)]
        for a in range(4)
    ]
    hermite = np.array([[1, 0, 0, 0], [0, 0, 1, 0], [-3, 3, -2, -1], [2, -2, 1, 1]])
    return np.einsum("pa,qb,abij->ijpq", hermite, hermite, corners)[:cells, :cells]
