"""Gaussian accelerated molecular dynamics."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..._base import converters
from ..._component import ListParameter, Parameter
from ...error import SimulationDefinitionError
from ...logging import log
from ..force import Force
from ..integrate import Integrator, _integrator_of

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System

#: What the engine's BoostChannel has learnt, in the order that pickles and checkpoints store.
_STATISTICS = "threshold", "stiffness", "least", "count", "mean", "scatter", "steps"


class GaussianBoost(Force):
    """Raises the integrator's other energies V by k (E - V)^2 / 2 wherever they are below E.

    Its ``energy`` is the boost, by which samples are reweighted. E is the highest V seen while
    statistics were taken, and k the largest that keeps the order of energies and the boost's
    standard deviation below ``sigma`` (Miao, Feher and McCammon, JCTC 11, 3584).

    Args:
        stages: Four numbers of steps: plain equilibration, plain statistics, boosted equilibration
            and boosted statistics. E and k are fixed from then on.
        sigma: An energy; 10 kT is usual.
        dihedrals: For a dual boost, those of the integrator's forces that have one of their own.
        dihedral_sigma: By default ``sigma``.
    """

    stages = Parameter(converters.several(converters.step, 4), frozen=True)
    sigma = Parameter(converters.positive)
    dihedrals = ListParameter(Force)
    dihedral_sigma = Parameter(converters.positive)

    _transient = (*Force._transient, "_whole")
    _carries_heat = False

    _native: api.Boost

    def __init__(
        self,
        stages: Iterable[int],
        sigma: float,
        dihedrals: Iterable[Force] = (),
        dihedral_sigma: float | None = None,
    ) -> None:
        self.stages, self.sigma, self.dihedrals = stages, sigma, dihedrals
        self.dihedral_sigma = sigma if dihedral_sigma is None else dihedral_sigma
        self._kept = [[0.0] * len(_STATISTICS)] * 2
        if self.stages[1] < 2:
            raise ValueError("The plain statistics, which are the second stage, need some steps.")

    @log(category="sequence", requires_run=True)
    def boosts(self) -> tuple[float, ...]:
        """The two parts of ``energy``: on all but the dihedrals, and on them."""
        system = self._current_system()
        self._results(system, system.module.Observed.energies)
        return tuple(channel.boost for channel in self._native.channels)

    @log(category="sequence")
    def thresholds(self) -> tuple[float, ...]:
        """E of each part."""
        return self._statistic("threshold")

    @log(category="sequence")
    def stiffnesses(self) -> tuple[float, ...]:
        """k of each part."""
        return self._statistic("stiffness")

    @log
    def stage(self) -> int:
        """From 0, and 4 once the preparation is over."""
        steps = self._statistic("steps")[0]
        return sum(steps >= end for end in itertools.accumulate(self.stages))

    def _statistic(self, name: str) -> tuple[float, ...]:
        """One of the statistics, for each of the two boosts."""
        return tuple(row[_STATISTICS.index(name)] for row in self._statistics())

    def _statistics(self) -> list[list[float]]:
        """The numbers that each of the two boosts remembers, read from the engine if it is open."""
        if self._is_open:
            self._kept = [
                [getattr(channel, name) for name in _STATISTICS]
                for channel in self._native.channels
            ]
        return self._kept

    def _memory(self, system: System) -> dict[str, Any]:
        return {"statistics": self._statistics()}

    def _recall(self, system: System, memory: dict[str, Any]) -> None:
        self._kept = memory["statistics"]
        if self._is_open:
            self._hand_over(self._native.channels)

    def _hand_over(self, channels: list[api.BoostChannel]) -> None:
        """Gives the engine the statistics that were kept."""
        for channel, row in zip(channels, self._kept, strict=True):
            for name, value in zip(_STATISTICS, row, strict=True):
                setattr(channel, name, value)

    def _open(self, system: System) -> None:
        self._native = system.module.Boost(system.module.BoostCovers.addition)
        self._whole = system.module.Boost(system.module.BoostCovers.whole)
        channels = [system.module.BoostChannel() for _ in self._kept]
        self._hand_over(channels)
        for native in (self._native, self._whole):
            native.channels, native.stage_ends = channels, [*itertools.accumulate(self.stages)]

    def _close(self) -> None:
        self._statistics()

    def __getstate__(self) -> dict[str, Any]:
        self._statistics()
        return super().__getstate__()

    def _configure(self, system: System) -> None:
        if self not in _integrator_of(self).forces:
            raise SimulationDefinitionError("A GaussianBoost goes in the integrator's forces.")

    def _stand_in_for(self, integrator: Integrator) -> list[Any]:
        others = [force for force in integrator.forces if force is not self]
        if integrator.levels or any(isinstance(force, GaussianBoost) for force in others):
            raise SimulationDefinitionError(
                "An integrator with a boost can have no levels, and no second boost."
            )
        if not all(force in integrator.forces for force in self.dihedrals):
            raise SimulationDefinitionError(
                "A boost's dihedrals must be in the integrator's forces."
            )
        parts = [force for force in others if force not in self.dihedrals], self.dihedrals
        for channel, forces, sigma in zip(
            self._native.channels, parts, (self.sigma, self.dihedral_sigma), strict=True
        ):
            natives = [force._native for force in forces]
            if channel.forces != natives:
                self._linked.system.engine.parameters_changed(self._native)
            channel.forces, channel.spread_limit = natives, sigma
        return [self._whole]
