"""The particles and the box of a simulation, spread over its ranks."""

from __future__ import annotations

import zlib
from typing import Any, Protocol

import numpy as np
import numpy.typing as npt

from ._base import converters
from ._system import bonded, boxes, copies
from ._system.loans import LocalSnapshot
from ._system.owner import Owner
from ._system.system import System
from .box import Box
from .error import _also_runtime_error
from .filter import Null, ParticleFilter, Rigid, SetDifference
from .snapshot import Snapshot

_CONSTITUENTS = Rigid(["constituent"])


class _Simulation(Protocol):
    @property
    def _assembly(self) -> Owner: ...


def _begin_edit(system: System, what: str, rows: npt.NDArray[Any]) -> None:
    """Prepares for an edit of the topology, and checks that all ranks have given the same rows."""
    system.access.require_idle(what)
    system.enter()
    system.ranks.meet(f"{what} (checksum {zlib.crc32(rows.tobytes()):08x})")
    system.outdate()


def _types_of(section: str) -> Any:
    return property(lambda state: list(state._system.outline.types[section]))


def _count_of(section: str) -> Any:
    return property(lambda state: state._system.topology.counts[section])


def _editors(section: str) -> tuple[Any, Any]:
    """Makes State's methods that add and remove the groups of one section."""

    def add(state: State, group: Any, typeid: Any = None) -> None:
        """Adds groups, between runs or from an updater. All ranks must give the same ones.

        Args:
            group: The tags of one group, or a row for each.
            typeid: A type's name or index, or one for each row. Optional if there is one type.
        """
        rows, types = bonded.read_groups(section, group), state._system.outline.types[section]
        typeids = bonded.read_types(section, typeid, len(rows), types)
        bonded.check_groups(section, rows, typeids, state.N_particles, types)
        _begin_edit(state._system, f"the addition of {section}", np.column_stack([rows, typeids]))
        state._system.topology.add(section, rows, typeids)

    def remove(state: State, group: Any) -> None:
        """Removes every group with these tags, in this order or, except impropers, its reverse."""
        rows = bonded.read_groups(section, group)
        bonded.check_groups(section, rows, np.zeros(len(rows)), state.N_particles, [""])
        _begin_edit(state._system, f"the removal of {section}", rows)
        state._system.topology.remove(section, rows)

    return add, remove


class State:
    """Made by ``Simulation.create_state_from_snapshot`` or ``create_state_from_gsd``.

    Methods are collective: every rank must call them.
    """

    particle_types = _types_of("particles")
    bond_types = _types_of("bonds")
    angle_types = _types_of("angles")
    dihedral_types = _types_of("dihedrals")
    improper_types = _types_of("impropers")
    special_pair_types = _types_of("pairs")
    compound_types = _types_of("compounds")

    N_bonds = _count_of("bonds")
    N_angles = _count_of("angles")
    N_dihedrals = _count_of("dihedrals")
    N_impropers = _count_of("impropers")
    N_special_pairs = _count_of("pairs")
    N_constraints = _count_of("constraints")
    N_compounds = _count_of("compounds")

    add_bonds, remove_bonds = _editors("bonds")
    add_angles, remove_angles = _editors("angles")
    add_dihedrals, remove_dihedrals = _editors("dihedrals")
    add_impropers, remove_impropers = _editors("impropers")
    add_special_pairs, remove_special_pairs = _editors("pairs")
    add_compounds, remove_compounds = _editors("compounds")
    add_pairs, remove_pairs = add_special_pairs, remove_special_pairs

    def __init__(self, simulation: _Simulation, box: Box, domain_decomposition: Any) -> None:
        self._system = System(simulation._assembly, self, box, domain_decomposition)

    @property
    def _simulation(self) -> Any:
        """For scripts from HOOMD-blue, whose actions find the simulation here."""
        owner = self._system.owner
        return None if owner is None else owner.simulation

    @property
    def types(self) -> dict[str, list[str]]:
        """The names of all kinds of type."""
        kinds = ("particle", "bond", "angle", "dihedral", "improper", "special_pair")
        return {f"{kind}_types": getattr(self, f"{kind}_types") for kind in kinds}

    @property
    def N_particles(self) -> int:
        return self._system.outline.particles

    @property
    def box(self) -> Box:
        """A copy of the box. Change it with ``set_box``."""
        return self._system.box

    @property
    def domain_decomposition(self) -> tuple[int, ...]:
        """The number of domains along each axis."""
        return tuple(len(cuts) - 1 for cuts in self._system.engine.domains.cuts)

    @property
    def domain_decomposition_split_fractions(self) -> tuple[list[float], ...]:
        """Where the domains meet along each axis, in fractions of the box."""
        return tuple(cuts[1:-1] for cuts in self._system.engine.domains.cuts)

    @property
    def cpu_local_snapshot(self) -> LocalSnapshot:
        """For a ``with`` block: this rank's particles as NumPy views; on a GPU, as copies."""
        return LocalSnapshot(self._system, on_gpu=False)

    @property
    def gpu_local_snapshot(self) -> LocalSnapshot:
        """For a ``with`` block: this rank's particles by ``__cuda_array_interface__``."""
        return LocalSnapshot(self._system, on_gpu=True)

    def set_box(self, box: Any) -> None:
        """Replaces the box and moves no particles, so all must lie inside the new one."""
        self._system.engine.set_box(boxes.accept(self._system, box, "set_box"))
        boxes.follow(self._system)

    def get_snapshot(self) -> Snapshot:
        """Copies the whole system to rank 0."""
        return copies.take_snapshot(self._system)

    @_also_runtime_error()
    def set_snapshot(self, snapshot: Snapshot) -> None:
        """Replaces the box and the particles. The types must stay the same.

        A particle that still has its position, or else its tag and velocity, counts as the same
        one even if others have come or gone. It keeps its contacts and its restraint's reference.
        """
        copies.replace(self._system, snapshot)

    def replicate(self, nx: int, ny: int, nz: int = 1) -> None:
        """Repeats the system like ``Snapshot.replicate``, but no rank holds more than its part."""
        copies.replicate(self._system, nx, ny, nz)

    def update_group_dof(self) -> None:
        """Recounts degrees of freedom. That also happens by itself whenever it is needed."""
        self._system.outdate()

    def thermalize_particle_momenta(self, filter: ParticleFilter, kT: float) -> None:
        """Draws velocities and angular momenta from Maxwell's distribution, and zeroes the group's
        total momentum. The constituents of rigid bodies are left to follow their centres."""
        filter = converters.checked("filter", converters.instance(ParticleFilter), filter)
        kT = converters.checked("kT", converters.nonnegative, kT)
        system = self._system
        system.enter()
        if (owner := system.owner) is not None:
            owner.agree_on_seed(f"thermalize_particle_momenta(kT={kT})")
        system.absorb_edits()
        if "body" in system.outline.arrays:
            filter = Null() if filter == _CONSTITUENTS else SetDifference(filter, _CONSTITUENTS)
        group = system.groups.for_now(filter)
        system.module.thermalize(system.native, group, kT)
        if system.arrays.can_turn():
            system.module.thermalize_spins(system.native, group, kT)
