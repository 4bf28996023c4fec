"""This rank's particles in the engine, as the package sees them. `State` is their public face."""

from __future__ import annotations

import weakref
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import numpy.typing as npt

from .._base import geometry
from .._engine import Bound
from ..box import Box
from .access import Access
from .arrays import Arrays
from .bonded import Topology
from .decomposition import divide
from .edits import Edits
from .gathering import gather_in_order
from .groups import Chooser, Groups
from .histories import Histories
from .loading import Share
from .outline import Outline
from .owner import Owner
from .placement import Placement

if TYPE_CHECKING:
    from .._engine import api

_Array = npt.NDArray[Any]


class System(Bound):
    """Holds the engine, and a small object for each job on it.

    `install` makes those that depend on the set of particles. None of them refers back to the
    system, so no cycle delays the freeing of the engine's memory.
    """

    outline: Outline
    arrays: Arrays
    topology: Topology
    groups: Groups
    edits: Edits

    def __init__(self, owner: Owner, face: object, box: Box, domain_decomposition: Any) -> None:
        self._owner, self._face = weakref.ref(owner), weakref.ref(face)
        self.device = device = owner.device
        self.ranks, self.on_gpu, self.activate = (
            device.communicator._ranks,
            device._is_gpu,
            device._activate,
        )
        module = device._module
        self.precision: api.Precision = getattr(module.Precision, device.precision)
        cuts, placement = divide(device, box, owner.mesh_ranks, domain_decomposition)
        self.activate()
        super().__init__(module, module.Engine(self.ranks.native, self.precision, cuts, placement))
        self.native = self.engine.state
        self.native.mesh_ranks = owner.mesh_ranks
        self.particles = self.native.particles
        self.histories, self.access = Histories(self.particles), Access()
        self.placement = Placement()

    def install(self, outline: Outline, share: Share) -> None:
        """Replaces the particles. The arrays that go to the engine are removed from `share`."""
        self.activate()
        owned = len(share.arrays["tag"])
        self.engine.reset_particles(geometry.parameters(outline.box), outline.particles, owned)
        if "mass" not in outline.arrays:
            self.particles.use("mass").upload(np.ones(owned))
        for name in ("tag", *outline.arrays):
            self.particles.use(name).upload(np.ascontiguousarray(share.arrays.pop(name)))
        self.outline, self.arrays = outline, Arrays(self.engine, outline)
        self.arrays.provide("velocity")
        self.topology = Topology(self, self.ranks, outline.groups, share.records)
        self.groups = Groups(self, self.ranks, outline, self.arrays, self.topology, self._face)
        self.edits = Edits(self, self.ranks, outline, self.arrays, self.topology)
        self.outdate()

    @property
    def owner(self) -> Owner | None:
        """None if a script has kept the state, and dropped its simulation."""
        return self._owner()

    @property
    def state(self) -> Any:
        """The public State, to be passed on to users' code."""
        return self._face()

    @property
    def box(self) -> Box:
        """A copy of the current box."""
        return Box(*self.native.box)

    @property
    def particle_count(self) -> int:
        """The number of particles on all ranks together."""
        return self.outline.particles

    @property
    def particle_types(self) -> list[str]:
        return list(self.outline.types["particles"])

    def enter(self) -> None:
        """Selects the device and applies any pending half kick. Call before reading or writing."""
        self.activate()
        self.engine.settle()

    def outdate(self) -> None:
        """Marks derived groups and all components as out of date, after the particles change."""
        self.groups.outdate_derived()
        if (owner := self.owner) is not None:
            owner.outdate_all()

    def absorb_edits(self) -> None:
        """Acts on what any rank has written to a local snapshot. Collective."""
        if self.access.is_idle and self.edits.any():
            owner = self.owner
            if self.placement.is_watched:
                self.placement.note(self.edits.take_moved())
            mid_run = owner is not None and owner.is_running
            if self.edits.absorb(mid_run=mid_run) or self.placement.needs_review:
                self.outdate()

    def mid_step(self, work: Callable[[int], None]) -> Callable[[int], None]:
        """Wraps a user's function that the engine calls while it is computing."""
        alive = weakref.ref(self)

        def call(step: int) -> None:
            system = alive()
            assert system is not None
            previous, system.access.in_callback = system.access.in_callback, True
            try:
                work(step)
            finally:
                system.access.in_callback = previous
                system.activate()  # the function may have chosen another GPU
                system.edits.leave_momenta_to_the_step()

        return call

    def observe(self, forces: Sequence[api.Force], wanted: api.Observed) -> api.Observation:
        """These forces' energies and virials by particle, and what else is wanted. Collective."""
        if self.access.loan is not None:
            with self.access.loan._as_the_engine_left_them():
                return self.engine.observe(forces, wanted)
        self.absorb_edits()
        if (owner := self.owner) is not None:
            owner.current()
        return self.engine.observe(forces, wanted)

    def random(self, step: int, purpose: str) -> np.random.Generator:
        """A generator that depends only on seed, step and purpose, and so is alike on all ranks."""
        key = self.native.seed << 32 | zlib.crc32(purpose.encode())
        return np.random.Generator(np.random.Philox(key=key << 64 | step))

    def given_arrays(self, names: Iterable[str]) -> dict[str, _Array]:
        """Copies of this rank's arrays, less those that the engine does not hold. Collective."""
        self.absorb_edits()
        found = (name for name in names if self.particles.find(name) is not None)
        return {name: self.arrays.local(name) for name in found}

    def collect(self, names: Iterable[str]) -> dict[str, _Array]:
        """Gathers `given_arrays` on rank 0, in order of tag."""
        return self.by_tag(self.given_arrays(names))

    def result_by_tag(self, local: _Array) -> _Array | None:
        """One per-particle result in order of tag on rank 0, and None on the other ranks."""
        rows = self.by_tag({"a result": np.ascontiguousarray(local)})["a result"]
        return rows if self.ranks.rank == 0 else None

    def by_tag(
        self, local: dict[str, _Array], chooser: Chooser | None = None, folder: str | None = None
    ) -> dict[str, Any]:
        """Gathers per-particle arrays on rank 0, as `gather_in_order` does."""
        tags = self.arrays.local("tag")
        if chooser is not None and not chooser._chooses_all:
            chosen = self.groups.members(chooser)
            tags, local = tags[chosen], {name: local.pop(name)[chosen] for name in list(local)}
        return gather_in_order(self.ranks, tags, local, folder)


class HasSystem(Protocol):
    """The type of a State, for the layers that cannot import that class."""

    _system: System


def system_of(state: HasSystem) -> System:
    """The System behind a user's State."""
    return state._system
