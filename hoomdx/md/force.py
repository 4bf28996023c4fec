"""The base of all forces."""

from __future__ import annotations

from typing import Any

import numpy as np
import numpy.typing as npt

from .. import _schema
from ..filter import All
from ..logging import log
from ..operation import Compute

_Rows = npt.NDArray[np.float64] | None


class Force(Compute):
    """A force, with its energy and virial.

    Its quantities are worked out when they are read, which all ranks must do together. Arrays
    come in order of tag on rank 0, and are None on the others. A force that is in
    ``operations.computes`` and not in the integrator can be read and moves nothing.
    """

    @log(requires_run=True)
    def energy(self) -> float:
        """The total potential energy, with ``additional_energy``."""
        state = self._current_state()
        observed = state._observe([self._native], False)
        sums = state._module.sum_potential(state._native, state._group(All()), observed)
        return sums[0] + self.additional_energy

    @log(category="particle", requires_run=True)
    def energies(self) -> _Rows:
        """Each particle's share of the energy."""
        return self._rows("energy", _schema.SCALAR)

    @log(requires_run=True)
    def additional_energy(self) -> float:
        """The energy that belongs to no particle, such as a tail correction."""
        return self._additional()[0]

    @log(category="particle", requires_run=True)
    def forces(self) -> _Rows:
        """(N, 3)"""
        return self._rows("force", _schema.VECTOR)

    @log(category="particle", requires_run=True)
    def torques(self) -> _Rows:
        """(N, 3)"""
        state = self._current_state()
        return np.zeros((state.N_particles, 3)) if state._ranks.rank == 0 else None

    @log(category="particle", requires_run=True)
    def virials(self) -> _Rows:
        """(N, 6), in the order xx, xy, xz, yy, yz, zz."""
        return self._rows("virial", _schema.TENSOR)

    @log(category="sequence", requires_run=True)
    def additional_virial(self) -> npt.NDArray[np.float64]:
        """The virial that belongs to no particle."""
        return np.array(self._additional()[1:])

    def _additional(self) -> list[float]:
        state = self._current_state()
        return self._native.additional(state._native)

    def _rows(self, name: str, field: _schema.Field) -> Any:
        state = self._current_state()
        observed = state._observe([self._native], True)
        rows = state._by_tag({name: state._download(getattr(observed, name), field)})[name]
        return rows if state._ranks.rank == 0 else None
