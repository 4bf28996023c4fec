"""Acts on what scripts have written to local snapshots.

Writing is not collective, so a rank only notes the names of the arrays. All ranks learn of them at
their next collective reading of the system.
"""

from __future__ import annotations

import operator

import numpy as np

from .._base.ranks import Ranks
from .._engine import Bound
from .arrays import Arrays
from .bonded import Topology
from .outline import Outline

_LABEL = "a reading of the state"
_MOMENTA = {"velocity", "angmom"}
#: Components derive something from these arrays, such as a cutoff or the degrees of freedom, and
#: must be configured again if one is written.
_CONFIGURING = {"typeid", "body", "mass", "moment_inertia", "charge", "diameter"}


class Edits:
    def __init__(
        self, bound: Bound, ranks: Ranks, outline: Outline, arrays: Arrays, topology: Topology
    ) -> None:
        self._module, self._engine, self._ranks = bound.module, bound.engine, ranks
        self._outline, self._arrays, self._topology = outline, arrays, topology
        self._is_shared = ranks.num_ranks > 1
        #: The arrays that were written on this rank, and of which the others do not know yet.
        self.pending: set[str] = set()
        #: How far those edits have moved any of this rank's particles, as `Placement` counts it.
        self.moved = 0.0

    def any(self) -> bool:
        """Whether any rank has pending edits. Collective."""
        return self._ranks.any(_LABEL, self.pending) if self._is_shared else bool(self.pending)

    def take_moved(self) -> float:
        """The largest `moved` of any rank, which then starts again from 0. Collective."""
        mine, self.moved = self.moved, 0.0
        return self._ranks.most(_LABEL, mine)

    def leave_momenta_to_the_step(self) -> None:
        """Forgets the edits of momenta made in mid-step, since the rest of the step uses them."""
        self.pending -= _MOMENTA & {*self._outline.arrays}

    def absorb(self, *, mid_run: bool) -> bool:
        """Tells the engine of all ranks' edits. Collective.

        Returns whether the components must be configured again.
        """
        names = self._ranks.combine(_LABEL, self.pending, operator.or_)
        self.pending = set()
        self._arrays.provide(*sorted(names - {"net_force"}))
        source = self._module.Source
        if names - _MOMENTA - {"net_force"}:
            self._engine.changed(source.positions if "position" in names else source.properties)
        elif mid_run or "net_force" in names:
            self._engine.changed(source.velocity_adjustments)
        else:
            self._engine.changed(source.velocities)
        if "typeid" in names:
            types = len(self._outline.types["particles"])
            counts = np.bincount(self._arrays.local("typeid"), minlength=types)
            self._outline.type_counts[:] = self._ranks.sum(_LABEL, counts)
        if "body" in names:
            self._topology.forget_derived()
        return bool(names & _CONFIGURING)
