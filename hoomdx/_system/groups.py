"""Groups of particles. In the engine each is one bit that travels with its particle."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from .._base.ranks import Ranks
from .._engine import Bound
from .arrays import Arrays
from .bonded import Topology
from .outline import Outline

if TYPE_CHECKING:
    from .._engine import api

Mask = npt.NDArray[np.bool_]
#: The number of the temporary group that `for_now` overwrites. Lasting groups follow it.
_SCRATCH = 0


class Chooser:
    """The base of filters and of derived groups. Equal choosers share one group in the engine."""

    _key: Hashable = ()
    _chooses_all = False

    def _select(self, groups: Groups) -> Mask:
        """A flag for each of this rank's particles."""
        raise NotImplementedError("Subclass CustomFilter, not ParticleFilter.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Chooser) and (type(self), self._key) == (type(other), other._key)

    def __hash__(self) -> int:
        return hash((type(self).__name__, self._key))


class Derived(Chooser):
    """A group that the package works out for itself. Unlike a user's filter, which keeps its
    particles until it is told to choose again, it is renewed whenever it may have changed."""

    _key: Any

    def __init__(self, *key: Hashable) -> None:
        self._key = key


class Groups:
    """The groups of one set of particles. Its attributes are what choosers may look at.

    Args:
        state: Returns the public State, which a user's filter is given.
    """

    def __init__(
        self,
        bound: Bound,
        ranks: Ranks,
        outline: Outline,
        arrays: Arrays,
        topology: Topology,
        state: Callable[[], Any],
    ) -> None:
        self.ranks, self.outline, self.arrays, self.topology = ranks, outline, arrays, topology
        self.state = state
        self._module, self._native = bound.module, bound.engine.state
        self._known: dict[Chooser, api.Group] = {}
        self._stale: set[Chooser] = set()

    def __contains__(self, chooser: Chooser) -> bool:
        return chooser in self._known

    def native(self, chooser: Chooser, chosen: npt.NDArray[Any] | None = None) -> api.Group:
        """The engine's group for a chooser. Its particles are chosen when it is first used.

        If `chosen` is given at that time, as by a checkpoint, those flags are used instead.
        """
        if chooser not in self._known:
            if chosen is None and isinstance(chooser, Derived):
                # Selecting may create other groups, so it must precede the choice of a number.
                chosen = chooser._select(self)
            self._known[chooser] = self._mark(chooser, _SCRATCH + 1 + len(self._known), chosen)
        elif chooser in self._stale:
            self._stale.remove(chooser)
            self.choose_again(chooser)
        return self._known[chooser]

    def for_now(self, chooser: Chooser) -> api.Group:
        """Selects the particles anew, into a temporary group that lasts until the next call."""
        return self._mark(chooser, _SCRATCH)

    def choose_again(self, chooser: Chooser) -> None:
        if chooser in self._known:
            self._mark(chooser, _SCRATCH + 1 + list(self._known).index(chooser))

    def outdate_derived(self) -> None:
        self._stale = {chooser for chooser in self._known if isinstance(chooser, Derived)}

    def members(self, chooser: Chooser) -> Mask:
        """A flag for each of this rank's particles."""
        flags = self._native.particles.flags(self.native(chooser))
        return flags.download(len(flags)).reshape(-1).view(bool)

    def count(self, first: Chooser, second: Chooser | None = None) -> int:
        """The number of particles that the groups have in common. Collective."""
        groups = self.native(first), self.native(first if second is None else second)
        return self._module.count_common(self._native, *groups)

    def _mark(
        self, chooser: Chooser, number: int, chosen: npt.NDArray[Any] | None = None
    ) -> api.Group:
        if chooser._chooses_all:
            return self._module.Group.everything()
        group = self._module.Group(number)
        self._native.particles.assign(group, chooser._select(self) if chosen is None else chosen)
        return group
