"""Neighbour lists, which find the pairs that short-ranged forces act on."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import numpy.typing as npt

from .._base import converters, schema
from .._component import Defaulted, Parameter, ValueListParameter, type_tables
from .._component.type_parameter import TypeParameter
from .._system import bonded
from ..logging import log
from ..operation import Compute
from ._local import LocalNeighborArrays

if TYPE_CHECKING:
    from .._engine import api
    from .._system.system import System

_exclusion = converters.one_of(
    "bond", "angle", "constraint", "dihedral", "special_pair", "body", "1-3", "1-4", "meshbond"
)


#: By exclusion, the kind of group whose first and last members it excludes.
_EXCLUDED_GROUPS = {
    "bond": "bonds",
    "angle": "angles",
    "dihedral": "dihedrals",
    "special_pair": "pairs",
    "constraint": "constraints",
    "1-3": "1-3",
    "1-4": "1-4",
}


def _no_mesh(value: Any) -> None:
    if value is not None:
        raise ValueError("hoomdx has no triangulated meshes.")


class NeighborList(Compute):
    """The base of neighbour lists. Several forces may share one.

    A list holds all pairs within the cutoff plus ``buffer``, and is rebuilt when a particle has
    moved half the buffer. That is checked on every step whatever ``rebuild_check_delay`` says, so
    no pair is ever missed. With ``check_dist=False`` it is also rebuilt every
    ``rebuild_check_delay`` steps. ``r_cut`` widens the list beyond what its forces need.

    Setting ``max_extent`` declares the system isolated. A run then raises before the unwrapped
    positions' bounding box has so long a diagonal, and before particles meet through the box.
    """

    _kernel = "search"

    buffer = Parameter(converters.nonnegative)
    exclusions = ValueListParameter(_exclusion)
    rebuild_check_delay = Parameter(converters.step)
    check_dist = Parameter(converters.boolean)
    mesh = Parameter(_no_mesh)
    max_extent = Defaulted(converters.optional(converters.positive), None)
    r_cut = TypeParameter(converters.nonnegative, pairs=True)

    _native: api.NeighborList

    def __init__(
        self,
        buffer: float,
        exclusions: Iterable[str],
        rebuild_check_delay: int,
        check_dist: bool,
        mesh: None,
        default_r_cut: float,
    ) -> None:
        self.buffer, self.exclusions, self.mesh = buffer, exclusions, mesh
        self.rebuild_check_delay, self.check_dist = rebuild_check_delay, check_dist
        self.r_cut.default = default_r_cut

    @log(requires_run=True)
    def shortest_rebuild(self) -> int:
        """The fewest steps between two builds in the current or last run; 0 if there were none."""
        self._current_system()
        return self._native.shortest_rebuild or 0

    @log(requires_run=True, default=False)
    def num_builds(self) -> int:
        """The number of builds in the current or last run."""
        self._current_system()
        return self._native.builds

    @property
    def local_pair_list(self) -> npt.NDArray[np.uint32]:
        """(M, 2): this rank's pairs, as indices of its particles and, beyond those, its ghosts."""
        _, entries = self._listed("local_pair_list")
        return entries.indices[_once(entries.indices, entries.shifts)].astype(np.uint32)

    @property
    def pair_list(self) -> npt.NDArray[np.uint32] | None:
        """(M, 2) on rank 0: the tags of each listed pair, once for each image in range."""
        self._require_run("pair_list")
        self._current_system().absorb_edits()
        system, entries = self._listed("pair_list")
        all_tags = system.particles.use("tag")
        tags = schema.INDEX.from_bytes(all_tags.download(len(all_tags)))[entries.indices]
        mine = tags[_once(tags, entries.shifts)]
        parts = list(system.ranks.hand_in("pair_list", [mine], system.ranks.num_ranks))
        return np.concatenate(parts) if parts else None

    @property
    def cpu_local_nlist_arrays(self) -> LocalNeighborArrays:
        """For a ``with`` block: this rank's full list, converted to rows on the host."""
        system, entries = self._listed("cpu_local_nlist_arrays")
        return LocalNeighborArrays(system, False, entries.indices)

    @property
    def gpu_local_nlist_arrays(self) -> LocalNeighborArrays:
        """The same, copied back to the GPU."""
        system, entries = self._listed("gpu_local_nlist_arrays")
        return LocalNeighborArrays(system, True, entries.indices)

    def _listed(self, name: str) -> tuple[System, api.ListEntries]:
        """The system, and the entries of the list when it is up to date."""
        self._require_run(name)
        system = self._current_system()
        system.engine.update_neighbors()
        return system, self._native.entries(system.native)

    def _open(self, system: System) -> None:
        self._native = system.module.NeighborList(system.precision)

    def _cover(
        self,
        system: System,
        cutoffs: list[npt.NDArray[np.float64]],
        by_pair: bool,
        only_charged: list[npt.NDArray[np.bool_]],
    ) -> None:
        """Configures the list to serve all these matrices of cutoffs.

        With `by_pair`, the pairs within bodies are also made as groups, since a mesh must visit
        each excluded pair. `only_charged` has the flags of each force that gives them (see Listed).
        """
        kinds = {_EXCLUDED_GROUPS[name] for name in self.exclusions if name in _EXCLUDED_GROUPS}
        kinds |= {"body"} if by_pair and "body" in self.exclusions else set()
        for name in sorted(kinds - {*bonded.SECTIONS}):
            system.topology.derive(name)
        longest = functools.reduce(
            np.maximum, cutoffs, type_tables.array(self.r_cut, system.particle_types)
        )
        self._native.configure(
            longest,
            buffer=self.buffer,
            rebuild_period=None if self.check_dist else max(1, self.rebuild_check_delay),
            excluded_kinds=[bonded.KINDS[name] for name in kinds],
            exclude_bodies="body" in self.exclusions,
            only_charged=np.array(np.all(only_charged, axis=0) if only_charged else [], np.uint8),
        )
        self._native.limit_extent(self.max_extent)


def _once(pairs: npt.NDArray[Any], shifts: npt.NDArray[np.int32]) -> npt.NDArray[np.bool_]:
    """A mask that keeps one of the two entries of each pair.

    For a particle and its own image, the sign of the periodic shift decides.
    """
    first, second = pairs.T
    return (first < second) | ((first == second) & (shifts @ (1 << 22, 1 << 11, 1) > 0))


class Cell(NeighborList):
    """Finds neighbours by sorting particles into a grid.

    Args:
        buffer: How far the list reaches beyond the cutoff.
        exclusions: The kinds of bonded pair to leave out.
        rebuild_check_delay: See NeighborList.
        check_dist: See NeighborList.
        deterministic: Has no effect: every build is deterministic.
        mesh: Must be None.
        default_r_cut: The default of ``r_cut``.
    """

    deterministic = Parameter(converters.boolean)

    def __init__(
        self,
        buffer: float,
        exclusions: Iterable[str] = ("bond",),
        rebuild_check_delay: int = 1,
        check_dist: bool = True,
        deterministic: bool = False,
        mesh: None = None,
        default_r_cut: float = 0.0,
    ) -> None:
        super().__init__(buffer, exclusions, rebuild_check_delay, check_dist, mesh, default_r_cut)
        self.deterministic = deterministic

    @log(category="sequence", requires_run=True, default=False)
    def dimensions(self) -> tuple[int, int, int]:
        """The cells of this rank's grid along each axis. The CPU's are columns."""
        self._current_system()
        return self._native.layout.cells

    @log(requires_run=True, default=False)
    def allocated_particles_per_cell(self) -> int:
        """The slots in this rank's fullest cell."""
        self._current_system()
        return self._native.layout.fullest


class Stencil(NeighborList):
    """The same search as Cell, which gives each size of particle a grid of its own.

    ``cell_width`` has no effect. Other arguments are as for Cell.
    """

    cell_width = Parameter(converters.positive)
    deterministic = Parameter(converters.boolean)

    def __init__(
        self,
        cell_width: float,
        buffer: float,
        exclusions: Iterable[str] = ("bond",),
        rebuild_check_delay: int = 1,
        check_dist: bool = True,
        deterministic: bool = False,
        mesh: None = None,
        default_r_cut: float = 0.0,
    ) -> None:
        super().__init__(buffer, exclusions, rebuild_check_delay, check_dist, mesh, default_r_cut)
        self.cell_width, self.deterministic = cell_width, deterministic


class Tree(NeighborList):
    """The same search as Cell, which gives each size of particle a grid of its own."""

    def __init__(
        self,
        buffer: float,
        exclusions: Iterable[str] = ("bond",),
        rebuild_check_delay: int = 1,
        check_dist: bool = True,
        mesh: None = None,
        default_r_cut: float = 0.0,
    ) -> None:
        super().__init__(buffer, exclusions, rebuild_check_delay, check_dist, mesh, default_r_cut)
