"""Between ASE's Atoms and snapshots. Both are in ``units.metal``."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import numpy.typing as npt

from .. import units
from .._base import converters
from .._base.elements import SYMBOLS
from .._base.optional import require
from ..box import Box
from ..communicator import Communicator
from ..snapshot import Snapshot

_Array = npt.NDArray[np.float64]


def standard_cell(cell: _Array) -> tuple[tuple[float, ...], _Array]:
    """The box whose lattice has the rows of `cell` as edges, and the rotation into that box.

    Positions, as rows, are multiplied by the rotation on the right.
    """
    volume = np.linalg.det(cell)
    if not abs(volume) > 1e-12 * np.prod(np.linalg.norm(cell, axis=1)):
        raise ValueError(f"The cell {cell.tolist()} has no volume.")
    rotation, h = np.linalg.qr((cell * [[1], [1], [np.sign(volume)]]).T)
    signs = np.sign(np.diag(h))
    h = h * signs[:, None]
    tilts = h[0, 1] / h[1, 1], h[0, 2] / h[2, 2], h[1, 2] / h[2, 2]
    return (*np.diag(h), *tilts), rotation * signs


def enclosing_cell(atoms: Any, vacuum: float) -> tuple[_Array, _Array]:
    """The edges and the centre of a periodic cell around the atoms.

    Along an axis that is not periodic, the edge is perpendicular to the periodic ones, and is
    longer than the atoms' extent by `vacuum`.
    """
    cell = np.array(atoms.cell.array)
    if not cell[atoms.pbc].any(axis=1).all():
        raise ValueError("The atoms are periodic along an axis that has no cell vector.")
    cell[~atoms.pbc] = 0
    centre, cell = cell.sum(axis=0) / 2, np.array(type(atoms.cell)(cell).complete().array)
    for axis in np.flatnonzero(~atoms.pbc):
        heights = atoms.positions @ cell[axis] if len(atoms) else np.zeros(1)
        centre += (heights.min() + heights.max()) / 2 * cell[axis]
        cell[axis] *= np.ptp(heights) + vacuum
    return cell, centre


def from_ase(
    atoms: Any, communicator: Communicator | None = None, *, vacuum: float = 20.0
) -> Snapshot:
    """A snapshot whose types are the chemical symbols, turned so that its box is triangular.

    Args:
        atoms: Only rank 0's are used. Masses, velocities and initial charges carry over.
        communicator: The ranks that will use it; by default, all.
        vacuum: The gap between images along an axis that is not periodic.
    """
    snapshot, vacuum = (
        Snapshot(communicator),
        converters.checked("vacuum", converters.positive, vacuum),
    )

    def fill() -> None:
        converters.checked("atoms", converters.instance(require("ase", "from_ase").Atoms), atoms)
        if atoms.constraints:
            raise ValueError("ASE's constraints do not carry over. Use filters in their place.")
        cell, centre = enclosing_cell(atoms, vacuum)
        snapshot.configuration.box, rotation = standard_cell(cell)
        p = snapshot.particles
        types, typeid = np.unique(np.array(atoms.get_chemical_symbols(), str), return_inverse=True)
        p.N, p.types, p.typeid, p.mass = len(atoms), types.tolist(), typeid, atoms.get_masses()
        p.position = (atoms.positions - centre) @ rotation
        p.velocity = atoms.get_velocities() @ rotation
        if atoms.has("initial_charges"):
            p.charge = atoms.get_initial_charges() * units.metal.e

    snapshot.communicator._ranks.on_root("from_ase", fill)
    return snapshot.wrap()


def to_ase(system: Any, elements: Mapping[str, str] | None = None) -> Any:
    """Atoms on rank 0, with the cell's corner at the origin, and None on the other ranks.

    Args:
        system: A Snapshot, or a State or Simulation, for which the call is collective.
        elements: Maps type names that are not chemical symbols.
    """
    ase, system = require("ase", "to_ase"), getattr(system, "state", system)
    snapshot = system.get_snapshot() if hasattr(system, "get_snapshot") else system
    converters.checked("system", converters.instance(Snapshot), snapshot)
    made = []

    def make() -> None:
        p, box = snapshot.particles, Box(*snapshot.configuration.box)
        symbols = [(elements or {}).get(name, name) for name in p.types]
        if unknown := [symbol for symbol in symbols if symbol not in SYMBOLS]:
            raise ValueError(f"{unknown} are no chemical symbols. Map them with `elements`.")
        cell = box.to_matrix().T
        atoms = ase.Atoms(
            [symbols[k] for k in p.typeid],
            p.position + cell.sum(axis=0) / 2,
            masses=p.mass,
            cell=cell,
            pbc=(True, True, not box.is2D),
            charges=p.charge / units.metal.e if p.charge.any() else None,
        )
        atoms.set_velocities(p.velocity)
        made.append(atoms)

    snapshot.communicator._ranks.on_root("to_ase", make)
    return made[0] if made else None
