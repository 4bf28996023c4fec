"""The embedded-atom method."""

from __future__ import annotations

import os
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base import converters
from ..._base.elements import SYMBOLS
from ..._component import Parameter
from ..._formats.eam import Grid, Tables, read_eam
from .._sites import MOST_ENTRIES, Array, columns
from ..nlist import NeighborList
from ._elemental import Elemental

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System


def _paths(value: Any) -> Any:
    if isinstance(value, str | bytes | os.PathLike):
        return converters.path(value)
    if not (paths := converters.several(converters.path)(value)):
        raise ValueError("it must name a file.")
    return paths


class EAM(Elemental):
    """U_i = F(sum_j rho(r_ij)) + 1/2 sum_j phi(r_ij).

    Beyond its table F goes on as a straight line, with a warning.

    Args:
        nlist: The neighbour list.
        filename: An eam (funcfl), eam.alloy or eam.fs file; or a list of funcfl files.
        elements: Maps type names to the file's elements, or lists one for each type. None in
            place of an element leaves that type out.
    """

    filename = Parameter(_paths)

    _native: api.EmbeddedAtomForce

    def __init__(self, nlist: NeighborList, filename: Any, elements: Any = None) -> None:
        self.nlist, self.elements, self.filename = nlist, elements, filename

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "filename":
            self._tables = _read(converters.checked("EAM.filename", _paths, value))
        super().__setattr__(name, value)

    @property
    def masses(self) -> dict[str, float]:
        """The file's, by element. Particles keep their own."""
        return dict(self._tables.masses)

    @property
    def cutoff(self) -> float:
        return self._tables.grid.cutoff

    def _chosen(self, types: list[str]) -> list[str | None]:
        only, *others = self._tables.masses
        if self.elements is None and self._tables.charge is not None and not others:
            # A funcfl file names no element, so it serves all types that name no other.
            return [kind if kind in SYMBOLS[1:] and len(kind) > 1 else only for kind in types]
        return super()._chosen(types)

    def _open(self, system: System) -> None:
        self._native = system.module.EmbeddedAtomForce(self.nlist._native)

    def _configure(self, system: System) -> None:
        masses, grid, embedding, density, r_phi, _ = self._tables
        used, element = self._assign(system.particle_types, masses, str(self.filename))
        n, rows = max(element, default=0) + 1, [list(masses).index(name) for name in used]
        if max(2 * n * n * grid.distances, n * grid.densities) > MOST_ENTRIES:
            raise ValueError(f"The tables of {self.filename} are too long for {n} elements.")
        by_element, by_pair = np.zeros((n, grid.densities)), np.zeros((n, n, 2, grid.distances))
        by_element[: len(rows)] = embedding[rows]
        by_pair[: len(rows), : len(rows)] = np.stack([density, r_phi], 2)[np.ix_(rows, rows)]
        acts = np.array(element) < len(used)
        self._cutoffs, self._warned = np.where(np.outer(acts, acts), grid.cutoff, 0.0), False
        self._native.set_elements(element, n, grid.cutoff)
        radial = _cubics(by_pair).swapaxes(2, 3)
        self._native.configure(grid.density_step, _cubics(by_element), grid.distance_step, radial)

    def _end_run(self) -> None:
        if self._is_open and self._native.overflowed and not self._warned:
            self._warned, grid = True, self._tables.grid
            warnings.warn(
                f"A density has passed {(grid.densities - 1) * grid.density_step:.4g}, where the "
                f"table of {self.filename} ends. The embedding energy was extended as a line.",
                RuntimeWarning,
                stacklevel=2,
            )


def _cubics(f: Array) -> Array:
    """The coefficients of a cubic Hermite spline through f, with a straight piece after its end.

    Slopes come from finite differences of up to five points.
    """
    slope = np.gradient(f, axis=-1)
    slope[..., 2:-2] = (f[..., :-4] - f[..., 4:] + 8 * (f[..., 3:-1] - f[..., 1:-3])) / 12
    rise, left, right = np.diff(f), slope[..., :-1], slope[..., 1:]
    higher = columns(3 * rise - 2 * left - right, left + right - 2 * rise)
    higher = np.concatenate([higher, np.zeros_like(higher[..., :1, :])], axis=-2)
    return np.concatenate([columns(f, slope), higher], axis=-1)


def _resampled(f: Any, old_step: float, count: int, step: float) -> Array:
    """Interpolates f onto a new grid, by Lagrange's cubic through the four nearest points.

    Beyond the old grid it keeps its last value.
    """
    x = np.minimum(np.arange(count) * (step / old_step), len(f) - 1)
    first = np.clip(x.astype(int) - 1, 0, len(f) - 4)
    weights = [
        np.prod([(x - first - m) / (k - m) for m in range(4) if m != k], 0) for k in range(4)
    ]
    return np.sum([weight * f[first + k] for k, weight in enumerate(weights)], axis=0)


def _read(paths: str | tuple[str, ...]) -> Tables:
    """Reads one file, or mixes funcfl files by the products of their effective charges.

    To agree with LAMMPS, funcfl tables are put on the coarsest of their grids, less its last point.
    """
    files = [read_eam(path) for path in ([paths] if isinstance(paths, str) else paths)]
    if len(files) == 1 and files[0].charge is None:
        return files[0]
    masses = {name: mass for file in files for name, mass in file.masses.items()}
    if len(masses) < len(files) or any(file.charge is None for file in files):
        raise ValueError(f"Only funcfl files of different elements can be mixed, unlike {paths}.")
    grids = [file.grid for file in files]
    d_rho, d_r = max(g.density_step for g in grids), max(g.distance_step for g in grids)
    n_rho = round(max((g.densities - 1) * g.density_step for g in grids) / d_rho)
    n_r = round(max((g.distances - 1) * g.distance_step for g in grids) / d_r)
    embedding = [_resampled(f.embedding[0], f.grid.density_step, n_rho, d_rho) for f in files]
    density = [_resampled(f.density[0, 0], f.grid.distance_step, n_r, d_r) for f in files]
    charge = np.array([_resampled(f.charge, f.grid.distance_step, n_r, d_r) for f in files])
    grid = Grid(n_rho, d_rho, n_r, d_r, max(g.cutoff for g in grids))
    alike = np.array([density] * len(files))
    return Tables(masses, grid, np.array(embedding), alike, charge[:, None] * charge, charge)
