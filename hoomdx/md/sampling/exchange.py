"""Parallel tempering."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base import converters
from ..._component import Component, Parameter
from ...error import SimulationDefinitionError
from ...logging import log
from ...operation import Updater
from ...variant import Variant
from ..integrate import _integrator_of, _mobility_of
from ..methods.barostat import _Barostat
from ..update import MonteCarloBarostat

if TYPE_CHECKING:
    from ..._system.system import System


class ReplicaExchange(Updater):
    """Swaps temperatures between the partitions, each of which runs one replica.

    It sets the ``kT`` of every thermostat, method, force and barostat in the simulation. Even and
    odd neighbours in the list take turns. With a barostat, the enthalpy decides. Each partition
    needs a seed, and a checkpoint file, of its own.

    Args:
        trigger: When to try; the same in all partitions.
        temperatures: A kT for each partition, which starts with the one of its own number.
    """

    temperatures = Parameter(converters.several(converters.positive), frozen=True)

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

    def _memory(self, system: System) -> dict[str, Any]:
        return dict(self._tally)

    def _recall(self, system: System, memory: dict[str, Any]) -> None:
        self._tally = dict(memory)
        if self._attached:
            self._join()

    def _join(self) -> None:
        ranks = self._linked.system.ranks
        if self._tally["index"] is None:
            self._tally["index"] = ranks.partition
        if len(self.temperatures) == ranks.num_partitions:
            self._set_baths()

    def _baths(self) -> list[Any]:
        """The components that hold a temperature. An analysis has a kT too, but as a number."""
        parts = self._linked.components(Component)
        return [part for part in parts if isinstance(part._parameters().get("kT"), Variant)]

    def _set_baths(self) -> None:
        for bath in self._baths():
            bath.kT = self.kT

    def _configure(self, system: System) -> None:
        if len(self.temperatures) != system.ranks.num_partitions:
            raise SimulationDefinitionError(
                f"ReplicaExchange has {len(self.temperatures)} temperatures for "
                f"{system.ranks.num_partitions} partitions."
            )

    def _pressure(self, timestep: int) -> float:
        for part in self._linked.components(Component):
            if isinstance(part, MonteCarloBarostat):
                return part.P(timestep)
            if isinstance(part, _Barostat):
                return float(
                    np.mean([s(timestep) for s in part.S[: self._linked.system.box.dimensions]])
                )
        return 0.0

    def _act(self, timestep: int) -> None:
        system, tally, kT = self._current_system(), self._tally, self.temperatures
        enthalpy = (
            _integrator_of(self)._energy(system) + self._pressure(timestep) * system.box.volume
        )
        luck = system.random(timestep, "replica exchange").exponential()
        in_step = bool(baths := self._baths()) and all(b.kT(timestep) == self.kT for b in baths)
        mine = [(self.index, enthalpy, luck, system.native.seed, in_step)] * (
            system.ranks.rank == 0
        )
        label = f"replica exchange {tally['rounds']} on step {timestep} among {kT}"
        everyone = system.ranks.across_partitions().sum(label, mine)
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
            movers = system.groups.native(_mobility_of(self).movers)
            system.module.scale_velocities(system.native, movers, (self.kT / kT[before]) ** 0.5)
            self._set_baths()
