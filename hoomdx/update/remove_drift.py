"""Holds a crystal in place."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._component import Parameter
from ..operation import Updater

if TYPE_CHECKING:
    from .._engine import api
    from .._system.system import System


def _positions(value: Any) -> Any:
    array = np.array(value, dtype=float, order="C")
    if array.ndim != 2 or array.shape[1] != 3 or not np.isfinite(array).all():
        raise ValueError("it must have three finite numbers for each particle.")
    array.flags.writeable = False
    return array


class RemoveDrift(Updater):
    """Shifts all particles so that their mean displacement from the reference is zero.

    Args:
        reference_positions: (N, 3), in order of tag, on every rank.
        trigger: When.
    """

    reference_positions = Parameter(_positions)

    _native: api.Array

    def __init__(self, reference_positions: Any, trigger: Any = 1) -> None:
        super().__init__(trigger)
        self.reference_positions = reference_positions

    def _configure(self, system: System) -> None:
        if len(self.reference_positions) != system.particle_count:
            raise ValueError(
                f"RemoveDrift has {len(self.reference_positions)} reference positions for "
                f"{system.particle_count} particles."
            )
        self._native = system.module.Array(self.reference_positions)

    def _act(self, timestep: int) -> None:
        system = self._current_system()
        system.module.remove_drift(system.native, self._native)
