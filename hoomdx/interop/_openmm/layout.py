"""Where OpenMM's particles are, and which periodic images its terms mean.

OpenMM never wraps positions, so its coordinates are hoomdx's unwrapped ones. A force of its that is
not periodic takes plain differences of them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

#: Lengths of terms, in least widths of the box. Below the first a term has room to grow; the second
#: is just inside the 0.45 at which "bounded" separations raise.
_ROOMY, BOUNDED = 0.25, 0.44
#: In nm. Neighbours in a chemical bond, angle or torsion are closer.
CHEMICAL = 0.5


def pair_keys(pairs: Any) -> Any:
    """One number for each pair, whichever way round it is."""
    ordered = np.sort(np.asarray(pairs, np.int64).reshape(-1, 2), axis=1)
    return ordered[:, 0] << 32 | ordered[:, 1]


def _components(count: int, pairs: Any) -> Any:
    """For each particle, the lowest index that the pairs connect it to."""
    label = np.arange(count)
    while len(ends := label[pairs][np.not_equal(*label[pairs].T)]):
        np.minimum.at(label, ends.max(axis=1), ends.min(axis=1))
        while (label != label[label]).any():
            label = label[label]
    return label


class Layout:
    """The particles' positions and molecules. The rows of `edges` are the edges of the box."""

    def __init__(self, positions: Any, edges: Any) -> None:
        self.positions, self.edges = positions, edges
        self.least_width = 1 / np.linalg.norm(np.linalg.inv(edges), axis=0).max()
        self.molecule = np.arange(len(positions))
        #: By particle: whether its molecule was given in pieces on different sides of the box.
        self.is_split = np.zeros(len(positions), bool)

    def _nearest(self, d: Any) -> Any:
        for axis in (2, 1, 0):
            d = d - np.floor(d[..., axis, None] / self.edges[axis, axis] + 0.5) * self.edges[axis]
        return d

    def find_molecules(self, bonds: Any, constraints: Any, excluded: Any) -> None:
        """Finds the molecules that bonds and constraints join, and those of them that the box cuts.

        Files that wrap each atom into the box cut molecules. A cut shows as a chemical link whose
        length is plausible only by the nearest image. Constraints are chemical, and so are bonds
        whose keys are `excluded`. Each row has two particles, and a rest length or NaN.
        """
        rows = np.concatenate([bonds, constraints])
        links, rest_lengths = rows[:, :2].astype(int), rows[:, 2]
        is_chemical = np.isin(pair_keys(links), excluded) | (np.arange(len(rows)) >= len(bonds))
        self.molecule = _components(len(self.positions), links)
        plain = np.diff(self.positions[links], axis=1)[:, 0]
        nearest = self._nearest(plain)
        length = np.linalg.norm(nearest, axis=1)
        fits = np.where(
            np.isnan(rest_lengths), length < 0.3, np.abs(length - rest_lengths) < rest_lengths / 2
        )
        is_cut = is_chemical & fits & (nearest != plain).any(axis=1)
        self.is_split = np.isin(self.molecule, self.molecule[links[is_cut, 0]])

    def notice_of_cuts(self) -> str:
        """What the user should know if the box cuts molecules, and else nothing."""
        if not self.is_split.any():
            return ""
        return (
            f"The box cuts molecules, such as that of particle {self.is_split.argmax()}. Their "
            "terms are taken as in whole molecules, which OpenMM would not do."
        )

    def place_sites(self, members: Any, weights: Any) -> int | None:
        """Moves the virtual sites to where their parents put them, parents that are sites first.

        The lengths of the terms on sites must be known, whatever positions the user gave the sites.
        If a site's parents are too far apart for nearest images, this stops and returns that site.
        """
        waiting = np.zeros(len(self.positions), bool)
        waiting[members[:, 0]] = True
        while (ready := waiting[members[:, 0]] & ~waiting[members[:, 1:]].any(axis=1)).any():
            site, first = members[ready, :2].T
            w12, w13, cross = weights[ready].T[..., None]
            a, b = (self.separations(members[ready][:, [1, k]])[:, 0] for k in (2, 3))
            is_long = np.linalg.norm([a, b], axis=2).max(axis=0) > BOUNDED * self.least_width
            if is_long.any():
                return int(site[is_long][0])
            self.positions[site] = (
                self.positions[first] + w12 * a + w13 * b + cross * np.cross(a, b)
            )
            waiting[site] = False
        return None

    def separations(self, members: Any) -> Any:
        """The vectors from each member of each term to the next, as if no molecule were cut."""
        plain = np.diff(self.positions[members], axis=1)
        mended = self.is_split[members[:, 1:]] & (np.diff(self.molecule[members], axis=1) == 0)
        return np.where(mended[..., None], self._nearest(plain), plain) if mended.any() else plain

    def lengths(self, members: Any) -> Any:
        """The longest separation in each term."""
        return np.linalg.norm(self.separations(members), axis=2).max(axis=1, initial=0)

    def has_cut(self, members: Any) -> bool:
        return bool((self.separations(members) != np.diff(self.positions[members], axis=1)).any())

    def rule_for(self, members: Any, short: float) -> str:
        """The ``separations`` for a force that is not periodic in OpenMM.

        Short terms take nearest images, which is fastest and needs no image flags. A run raises if
        they ever grow too long for that.
        """
        longest = self.lengths(members).max(initial=0)
        if longest < min(short, _ROOMY * self.least_width):
            return "bounded"
        is_bounded = longest < BOUNDED * self.least_width and self.has_cut(members)
        return "bounded" if is_bounded else "unwrapped"
