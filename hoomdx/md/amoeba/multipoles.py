"""Permanent multipoles and induced dipoles."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base import converters, schema
from ..._component import Defaulted, Parameter, type_tables
from ..._component.type_parameter import Optional, TypeParameter
from ..._system.listeners import FittedToBox
from ...logging import log
from ..long_range import _fit
from ..long_range.mesh import _resolution
from ..nlist import NeighborList
from ._scaled import Scaled, by_compound

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System

_FRAMES = ("z-only", "z-then-x", "bisector", "z-bisect", "three-fold")
_FINDINGS = schema.Field(np.float64, (0,) * 8)


def _quadrupole(value: Any) -> tuple[float, ...]:
    xx, xy, xz, yy, yz, zz = converters.several(converters.real, 6)(value)
    if abs(xx + yy + zz) > 1e-2 * math.hypot(xx, xy, xz, yy, yz, zz):
        raise ValueError("it must have no trace.")
    return xx, xy, xz, yy, yz, zz


class Multipoles(Scaled, FittedToBox):
    """Charges, dipoles and quadrupoles in local frames, with Thole-damped induced dipoles.

    ``atoms`` has the values of each particle type. A pole's potential is
    charge / r + dipole . r / r^3 + 3 r . quadrupole . r / r^5, with the quadrupole as
    (xx, xy, xz, yy, yz, zz). ``damping`` is a length's square root, by default the sixth root of
    ``polarizability``. The particles' own charges play no part.

    ``frames`` names, for types of compound (atom, z, x, y), one of "z-only", "z-then-x",
    "bisector", "z-bisect" and "three-fold". A y with "z-then-x" tells the centre's hand.

    ``scales`` has three factors for each type of special pair: ``m`` of the permanent energy,
    ``p`` of the polarisation energy, and ``d`` of the field that induces the dipoles.

    Args:
        nlist: A list that excludes "special_pair" and nothing else.
        r_cut: The cutoff in real space.
        kappa: Ewald's splitting; 0 for bare Coulomb forces.
        resolution: The points of the mesh along each edge, or None for no mesh.
        polarization: "mutual", or "direct" for dipoles that feel only permanent poles.
        tolerance: Of the root mean square error in the dipoles.
        max_iterations: A solution that takes more raises.
        r_on: Where pairs begin to be tapered off, or None.
        max_spacing: Raises the resolution as the box grows, to keep the mesh's points this close.
    """

    atoms = TypeParameter(
        {
            "charge": Optional(converters.real, 0.0),
            "dipole": Optional(converters.vector, (0.0,) * 3),
            "quadrupole": Optional(_quadrupole, (0.0,) * 6),
            "polarizability": Optional(converters.nonnegative, 0.0),
            "thole": Optional(converters.nonnegative, 0.39),
            "damping": Optional(converters.optional(converters.nonnegative), None),
        }
    )
    frames = TypeParameter(converters.one_of(*_FRAMES), section="compounds")
    scales = TypeParameter(dict.fromkeys("mpd", converters.real), section="pairs")
    r_cut = Parameter(converters.positive)
    r_on = Parameter(converters.optional(converters.nonnegative))
    kappa = Parameter(converters.nonnegative)
    resolution = _fit.Resolution(converters.optional(_resolution))
    max_spacing = Defaulted(converters.optional(converters.positive), None)
    polarization = Parameter(converters.one_of("mutual", "direct"))
    tolerance = Parameter(converters.positive)
    max_iterations = Parameter(converters.integer(0, 10**6))
    #: The share of the device's memory that the matrix of the dipoles' couplings may take.
    cache_limit = Parameter(converters.between(0, 1))

    _has_a_past = True
    #: With a `max_spacing`: the "edges" of the box for which the mesh's size was last worked out.
    _fitted: dict[str, Any] = {}

    _native: api.Multipoles

    def __init__(
        self,
        nlist: NeighborList,
        r_cut: float,
        kappa: float = 0.0,
        resolution: Any = None,
        *,
        polarization: str = "mutual",
        tolerance: float = 1e-6,
        max_iterations: int = 60,
        r_on: float | None = None,
        max_spacing: float | None = None,
    ) -> None:
        self.max_spacing = max_spacing
        self.nlist, self.r_cut, self.r_on, self.kappa = nlist, r_cut, r_on, kappa
        self.resolution, self.polarization, self.tolerance = resolution, polarization, tolerance
        self.max_iterations, self.cache_limit = max_iterations, 0.1
        self.atoms, self.frames, self.scales = {}, {}, {}

    @log(category="particle", requires_run=True)
    def induced_dipoles(self) -> Any:
        """(N, 3)"""
        return self._current_system().result_by_tag(self._findings()[:, :3])

    @log(category="particle", requires_run=True)
    def total_dipoles(self) -> Any:
        """(N, 3): each particle's permanent dipole in the box's frame, plus its induced one."""
        findings = self._findings()
        return self._current_system().result_by_tag(findings[:, :3] + findings[:, 3:6])

    @log(requires_run=True)
    def polarization_energy(self) -> float:
        """A part of ``energy``."""
        mine = float(self._findings()[:, 6].sum())
        return self._current_system().ranks.sum("polarization_energy", mine)

    @log(requires_run=True, default=False)
    def iterations(self) -> int:
        """The number of iterations that the last step's dipoles took."""
        self._current_system()
        return self._native.iterations

    def short_range(self, nlist: NeighborList, r_cut: float, r_on: float) -> Multipoles:
        """A copy with only the nearest pairs and no mesh, to stand in for this on a Level."""
        near = self._copy_onto(nlist)
        near.r_cut, near.r_on, near.resolution = r_cut, r_on, None
        return near

    def _findings(self) -> Any:
        """Rows for this rank's particles: the induced dipole in columns 0 to 2, the permanent one
        in 3 to 5, and the polarisation energy in 6."""
        system = self._current_system()
        self._results(system, system.module.Observed.energies)
        return system.arrays.download(self._native.findings, _FINDINGS)

    def _energy_terms(self) -> dict[str, float]:
        ((name, total),), polarization = super()._energy_terms().items(), self.polarization_energy
        return {f"{name}, permanent": total - polarization, f"{name}, polarization": polarization}

    def _rows_by_type(self, types: list[str]) -> Any:
        """For each type: ten multipole components, the polarisability, Thole's parameter, and the
        inverse cube of the damping."""
        rows = np.zeros((len(types), 13))
        for (k,), _, atom in type_tables.each(self.atoms, types):
            damping = (
                atom["polarizability"] ** (1 / 6) if atom["damping"] is None else atom["damping"]
            )
            pole = atom["charge"], *atom["dipole"], *atom["quadrupole"]
            rows[k] = *pole, atom["polarizability"], atom["thole"], max(damping, 1e-4) ** -3
            rows[k, 11] += damping == 0  # such an atom is not smeared, whatever its thole
        rows[:, [4, 7, 9]] -= rows[:, [4, 7, 9]].mean(axis=1, keepdims=True)
        if (coupling := self._coupled()) is not None:
            rows[:, :11] *= coupling._charge_factors()[:, None]
        return rows

    def _memory(self, system: System) -> dict[str, Any]:
        return dict(self._fitted)

    def _recall(self, system: System, memory: dict[str, Any]) -> None:
        self._fitted = dict(memory)
        self._changed()

    def _edge_range(self) -> tuple[list[float], list[float]] | None:
        return _fit.edge_range(self._fitted["edges"]) if self._fitted else None

    def _mesh_size(self, system: System) -> Any:
        if self.resolution is None or self.max_spacing is None:
            self._fitted = {}
            return self.resolution
        if not (self._fitted and _fit.serves(self._fitted["edges"], system.box)):
            self._fitted = {"edges": _fit.edges_of(system.box)}
        return _fit.refined(self.resolution, self.max_spacing, self._fitted["edges"])

    def _open(self, system: System) -> None:
        self._native = system.module.Multipoles(self.nlist._native)

    def _configure(self, system: System) -> None:
        self._require_exclusions()
        if self.resolution is not None and (self.kappa == 0 or system.box.is2D):
            raise ValueError("A mesh needs a positive kappa and a three-dimensional box.")
        types, native = system.particle_types, self._native
        rows, self._cutoffs = self._rows_by_type(types), np.full((len(types),) * 2, self.r_cut)
        lengths = self.r_cut ** -np.repeat([0.0, 1, 2], [1, 3, 6]) * 10 ** np.repeat(
            [0, 1, 2], [1, 3, 6]
        )
        magnitude = np.abs(rows[:, :10] * lengths).max(initial=0) or 1
        size, order = (points, 5) if (points := self._mesh_size(system)) else ((0, 0, 0), 0)
        mesh = system.module.MeshSettings(
            size=size, order=order, kappa=self.kappa, alpha=0, magnitude=magnitude, optimized=True
        )
        frames = by_compound(self.frames, lambda name: 1 + _FRAMES.index(name))
        native.set_elements([0] * len(types), elements=1, cutoff=self.r_cut)
        native.configure(
            rows, frames, type_tables.array(self.scales, system.outline.types["pairs"]), mesh
        )
        native.r_on = math.inf if self.r_on is None else self.r_on
        native.mutual, native.tolerance = self.polarization == "mutual", self.tolerance
        native.most_iterations, native.cache_limit = self.max_iterations, self.cache_limit
        native.history = f"dipoles within {self.r_cut:g}"
