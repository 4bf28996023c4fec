"""Parallel tempering."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ... import _convert
from ..._component import Parameter
from ...error import SimulationDefinitionError
from ...logging import log
from ...operation import Updater
from ..integrate import _integrator_of, _mobility_of
from ..methods.barostat import _Barostat
from ..update import MonteCarloBarostat

if TYPE_CHECKING:
    from ...state import State


class ReplicaExchange(Updater):
    """Swaps temperatures between the partitions, each of which runs one replica.

    It sets the ``kT`` of every thermostat, method, force and barostat in the simulation. Even and
    odd neighbours in the list take turns. With a barostat, the enthalpy decides. Each partition
    needs a seed, and a checkpoint file, of its own.

    Args:
        trigger: When to try; the same in all partitions.
        temperatures: A kT for each partition, which starts with the one of its own number.
    """

    temperatures = Parameter(_convert.several(_convert.positive), frozen=True)

    _checkpointed = True

    def __init__(self, trigger: Any, temperatures: Iterable[float]) -> None:
        super().__init__(trigger)
        self.temperatures = temperatures
        self._tally: dict[str, Any] = {
            "index": None,
            "rounds": 0,
            "swaps": [0] * (len(self.temperatures) - 1),
        }

    @log(requires_run=True)
    def index(self) -> int:
        """Which of the temperatures this replica has."""
        return self._tally["index"]

    @log(requires_run=True)
    def kT(self) -> float:
        return self.temperatures[self.index]

    @log(category="sequence")
    def acceptance(self) -> tuple[float, ...]:
        """The fraction of trials accepted, between each temperature and the next."""
        rounds, swaps = self._tally["rounds"], self._tally["swaps"]
        return tuple(n / max((rounds + 1 - k % 2) // 2, 1) for k, n in enumerate(swaps))

    def _memory(self, state: State) -> dict[str, Any]:
        return dict(self._tally)

    def _recall(self, state: State, memory: dict[str, Any]) -> None:
        self._tally = dict(memory)
        if self._attached:
            self._join()

    def _join(self) -> None:
        assert self._simulation is not None
        ranks = self._simulation.device.communicator
        if self._tally["index"] is None:
            self._tally["index"] = ranks.partition
        if len(self.temperatures) == ranks.num_partitions:
            self._set_baths()

    def _baths(self) -> list[Any]:
        assert self._simulation is not None
        return [part for part in self._simulation._components if "kT" in part._parameters()]

    def _set_baths(self) -> None:
        for bath in self._baths():
            bath.kT = self.kT

    def _configure(self, state: State) -> None:
        if len(self.temperatures) != state._ranks.num_partitions:
            raise SimulationDefinitionError(
                f"ReplicaExchange has {len(self.temperatures)} temperatures for "
                f"{state._ranks.num_partitions} partitions."
            )

    def _pressure(self, timestep: int) -> float:
        assert self._simulation is not None
        for part in self._simulation._components:
            if isinstance(part, MonteCarloBarostat):
                return part.P(timestep)
            if isinstance(part, _Barostat):
                return float(
                    np.mean([s(timestep) for s in part.S[: self._simulation.state.box.dimensions]])
                )
        return 0.0

    def _act(self, timestep: int) -> None:
        state, tally, kT = self._current_state(), self._tally, self.temperatures
        enthalpy = (
            _integrator_of(self)._energy(state) + self._pressure(timestep) * state._box.volume
        )
        luck = state._random(timestep, "replica exchange").exponential()
        in_step = bool(baths := self._baths()) and all(b.kT(timestep) == self.kT for b in baths)
        mine = [(self.index, enthalpy, luck, state._native.seed, in_step)] * (
            state._ranks.rank == 0
        )
        label = f"replica exchange {tally['rounds']} on step {timestep} among {kT}"
        everyone = state._ranks._across_partitions()._sum(label, mine)
        indices, enthalpies, lucks, seeds, ready = zip(*sorted(everyone), strict=True)
        if len(set(seeds)) < len(kT) or len(set(indices)) < len(kT):
            raise SimulationDefinitionError(
                "Each replica needs a seed and a checkpoint of its own."
            )
        if not all(ready):
            raise SimulationDefinitionError(
                "Each replica needs a thermostat whose kT is left to ReplicaExchange."
            )
        swaps, before = list(tally["swaps"]), self.index
        for k in range(tally["rounds"] % 2, len(kT) - 1, 2):
            if (1 / kT[k] - 1 / kT[k + 1]) * (enthalpies[k + 1] - enthalpies[k]) < lucks[k]:
                swaps[k] += 1
                tally["index"] = {k: k + 1, k + 1: k}.get(before, tally["index"])
        tally["rounds"], tally["swaps"] = tally["rounds"] + 1, swaps
        if self.index != before:
            movers = state._group(_mobility_of(self).movers)
            state._module.scale_velocities(state._native, movers, (self.kT / kT[before]) ** 0.5)
            self._set_baths()
