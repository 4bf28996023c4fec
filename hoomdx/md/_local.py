"""``with`` blocks that lend a script the arrays of a force or a neighbour list."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import schema
from .._system.loans import Loan, split_ghost_form, with_ghost_forms

if TYPE_CHECKING:
    from .._system.system import System

_RESULTS = {
    "force": ("force", schema.VECTOR),
    "potential_energy": ("energy", schema.SCALAR),
    "torque": ("torque", schema.VECTOR),
    "virial": ("virial", schema.TENSOR),
}
_FORMS = frozenset(with_ghost_forms(_RESULTS))


class LocalForceArrays(Loan):
    """``force``, ``potential_energy``, ``torque`` and ``virial``, in a local snapshot's order."""

    def __init__(self, system: System, on_gpu: bool, results: Any, writable: bool) -> None:
        super().__init__(system, on_gpu)
        arrays = {name: getattr(results, own) for name, (own, _) in _RESULTS.items()}
        self._arrays = (
            arrays if writable else {name: array.clone() for name, array in arrays.items()}
        )
        self._writable = writable

    def __getattr__(self, form: str) -> Any:
        if form not in _FORMS:
            raise AttributeError(f"A force has no local array named {form!r}, only {[*_RESULTS]}.")
        particles = self._system.particles
        total = particles.owned if form in _RESULTS else len(particles.use("tag"))
        name, rows = split_ghost_form(form, particles.owned, total)
        if rows.stop > len(array := self._arrays[name]):
            raise RuntimeError(f"Ghosts do not carry {name}, so there is no {form}.")
        rows = range(len(array)) if form == name else rows
        return self._lend(array, _RESULTS[name][1], rows, self._writable)

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_"):
            super().__setattr__(name, value)
        else:
            getattr(self, name)[...] = value


class LocalNeighborArrays(Loan):
    """Particle i's neighbours are ``nlist[head_list[i] : head_list[i] + n_neigh[i]]``."""

    half_nlist = False

    def __init__(self, system: System, on_gpu: bool, pairs: Any) -> None:
        super().__init__(system, on_gpu)
        counts = np.bincount(pairs[:, 0], minlength=system.particles.owned)
        self._columns = {
            "head_list": (np.cumsum(counts) - counts).astype(np.uint64),
            "n_neigh": counts.astype(np.uint32),
            "nlist": pairs[np.argsort(pairs[:, 0], kind="stable"), 1].astype(np.uint32),
        }

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._columns:
            raise AttributeError(f"A neighbour list has no local array named {name!r}.")
        return self._lend_copy(self._columns[name])
