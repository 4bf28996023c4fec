"""Histories: what forces remember of each particle, such as the stretch of its contacts.

The engine moves a history with its particle. This carries contacts over the edits that replace the
particles or the walls. Other histories only speed up a solver, and start again.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from .._base.ranks import Ranks
from .succession import GONE

if TYPE_CHECKING:
    from .._engine import api

_Array = npt.NDArray[Any]

#: The names of histories of contacts between grains. A particle's row has four numbers for each
#: tangential spring: its stretch, then its partner's tag plus one, or 0 if it is unused.
_WITH_GRAINS = re.compile(r"\w+ contacts \d+")
#: A row of the history whose name has this ending holds a stretch for each wall.
_WITH_WALLS = " with walls"
#: The engine's own, which carries a piston's virials from a checkpoint to the first step.
_NET_VIRIAL = "net virial"
_STRETCH_BYTES = 24


def contact_history(law: str, number: int) -> str:
    """The name of a contact force's history. Stored checkpoints depend on it."""
    return f"{law} contacts {number}"


class Histories:
    """The histories of this rank's particles. All ranks must make the same calls."""

    def __init__(self, particles: api.Particles) -> None:
        self._particles = particles
        #: By history of contacts: the walls to which its stretches belong, each a list of numbers.
        self.walls: dict[str, list[list[float]]] = {}

    def download(self) -> dict[str, _Array]:
        """Copies of all histories by name, as rows of 32-bit words."""
        return {name: self._rows(name) for name in self._particles.history_widths()}

    def upload(self, histories: dict[str, _Array]) -> None:
        for name, rows in histories.items():
            width = rows.itemsize * rows.shape[1]
            self._particles.history(name, width).upload(np.ascontiguousarray(rows))

    def contacts(self) -> dict[str, _Array]:
        """The histories of contacts, as rows of numbers."""
        return {
            name: self._rows(name).view(np.float64)
            for name in self._particles.history_widths()
            if _WITH_GRAINS.fullmatch(name.removesuffix(_WITH_WALLS))
        }

    def keep_only(self, owners: Collection[str]) -> None:
        """Drops the histories of forces that are gone, which would be stale if a force returned."""
        for name in self._particles.history_widths():
            if name.removesuffix(_WITH_WALLS) not in (*owners, _NET_VIRIAL):
                self._particles.forget_history(name)

    def follow_walls(self, history: str, natives: Sequence[api.Wall]) -> None:
        """Keeps the stretches against the walls that remain, wherever those are in the list."""
        walls = [_as_stored(wall) for wall in natives]
        name, old = history + _WITH_WALLS, self.walls.get(history, walls)
        self.walls[history] = walls
        if self._particles.history_widths().get(name) != len(old) * _STRETCH_BYTES:
            return self._particles.forget_history(name)
        sources = _predecessors(old, walls)
        if sources == list(range(len(old))):
            return
        stretches = self._rows(name).view(np.float64).reshape(-1, len(old), 3)
        self._particles.forget_history(name)
        if walls:
            kept = np.where(np.equal(sources, GONE)[:, None], 0, stretches[:, sources])
            self.upload({name: kept.reshape(-1, 3 * len(walls))})

    def _rows(self, name: str) -> _Array:
        array = self._particles.history(name, self._particles.history_widths()[name])
        return array.download(self._particles.owned).view(np.uint32)


def _as_stored(wall: api.Wall) -> list[float]:
    """The numbers by which a wall is recognised again. Stored checkpoints depend on their order."""
    numbers = wall.shape.value, *wall.origin, *wall.axis, wall.radius, wall.inside, wall.open
    return [float(number) for number in numbers]


def _predecessors(old: list[list[float]], new: list[list[float]]) -> list[int]:
    """Each new wall's index among the old walls, or GONE.

    If as many walls were added as removed, they are taken to be the same walls, moved.
    """
    unclaimed, sources = list(range(len(old))), []
    for wall in new:
        sources.append(next((k for k in unclaimed if old[k] == wall), GONE))
        unclaimed = [k for k in unclaimed if k != sources[-1]]
    if sources.count(GONE) == len(unclaimed):
        return [unclaimed.pop(0) if k == GONE else k for k in sources]
    return sources


def _partners(rows: _Array) -> _Array:
    """A view of the columns that hold each spring's partner, as its tag plus one."""
    return rows[:, 3::4]


def renumbered(contacts: dict[str, _Array], successors: _Array, count: int) -> dict[str, _Array]:
    """Carries contacts from the old tags over to `count` new particles.

    A contact lasts only if both of its particles remain.
    """
    remains, carried = successors != GONE, {}
    for name, rows in contacts.items():
        carried[name] = np.zeros((count, rows.shape[1]))
        carried[name][successors[remains]] = np.where(np.isfinite(rows), rows, 0)[remains]
        if not name.endswith(_WITH_WALLS):
            partners = _partners(carried[name])
            partners[:] = np.append(GONE, successors)[partners.astype(np.int64)] + 1
            carried[name] *= np.repeat(partners > 0, 4, axis=1)
    return carried


def partner_cells(
    ranks: Ranks, contacts: dict[str, _Array], tags: _Array, unwrapped: _Array
) -> dict[str, _Array]:
    """For each spring, the periodic image of the partner that it touches. Collective.

    `unwrapped` has the places of this rank's particles in units of the box's edges.
    """
    cells, places_here = {}, np.column_stack([tags, unwrapped])
    for name, rows in contacts.items():
        if name.endswith(_WITH_WALLS):
            continue
        partners = _partners(rows).astype(np.int64) - 1
        wanted = np.unique(partners[partners >= 0])
        found = ranks.look_up("the partners of grains", wanted, tags, places_here)
        places = found[np.argsort(found[:, 0]), 1:]
        grain, spring = np.nonzero(partners >= 0)
        cells[name] = np.zeros((*partners.shape, 3), np.int32)
        apart = unwrapped[grain] - places[np.searchsorted(wanted, partners[grain, spring])]
        cells[name][grain, spring] = np.round(apart)
    return cells


def point_at_copies(
    rows: _Array, cells: _Array, copy: _Array, counts: Sequence[int], particles: int
) -> None:
    """After replication, makes each spring name the copy of its partner that it touches.

    `cells` comes from `partner_cells`, and `copy` says to which copy each row's grain belongs.
    """
    home = np.stack(np.unravel_index(copy, counts), axis=-1)[:, None] + cells
    partner_copy = np.ravel_multi_index(tuple(np.moveaxis(home, -1, 0)), counts, mode="wrap")
    partners = _partners(rows)
    partners += np.where(partners > 0, particles * partner_copy, 0)
