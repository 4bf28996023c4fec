"""Holds a crystal in place."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._component import Parameter
from ..operation import Updater

if TYPE_CHECKING:
    from ..state import State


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

    def __init__(self, reference_positions: Any, trigger: Any = 1) -> None:
        super().__init__(trigger)
        self.reference_positions = reference_positions

    def _configure(self, state: State) -> None:
        if len(self.reference_positions) != state.N_particles:
            raise ValueError(
                f"RemoveDrift has {len(self.reference_positions)} reference positions for "
                f"{state.N_particles} particles."
            )
        self._native = state._module.Array(self.reference_positions)

    def _act(self, timestep: int) -> None:
        state = self._current_state()
        state._module.remove_drift(state._native, self._native)
