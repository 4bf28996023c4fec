"""Updaters that act on momenta, headings and the volume."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import converters, geometry
from .._component import Parameter
from .._system import boxes
from ..error import SimulationDefinitionError, TypeConversionError
from ..filter import ParticleFilter
from ..logging import log
from ..operation import Updater
from ..variant.scalar import _to_temperature, _to_variant
from ._diffusion import ActiveRotationalDiffusion as ActiveRotationalDiffusion
from .integrate import _integrator_of, _mobility_of

if TYPE_CHECKING:
    from .._engine import api
    from .._system.system import System

_AXES = ("x", "y", "z")


class ZeroMomentum(Updater):
    """Subtracts the velocity of the centre of mass of the particles that methods move.

    Frozen particles keep their velocities. If the trigger is a period of 1, the total momentum no
    longer counts among the degrees of freedom.
    """

    _may_rearrange = False

    def _movers(self) -> api.Group:
        return self._current_system().groups.native(_mobility_of(self).movers)

    def _act(self, timestep: int) -> None:
        system = self._current_system()
        system.module.remove_momentum(system.native, self._movers())

    def _engine_action(self) -> api.EngineAction:
        return self._current_system().engine.momentum_removal(self._movers())


def _direction(value: Any) -> str:
    return converters.one_of(*_AXES)(str(value).lower())


class ReversePerturbationFlow(Updater):
    """Müller-Plathe's shear flow: moves momentum from one slab to another on every step.

    The fastest particle along the flow in ``max_slab`` collides elastically with the slowest in
    ``min_slab``, until the momentum moved for each unit of area reaches the target. A negative
    target moves it the other way.

    Args:
        filter: The particles that may collide. Only those that a method moves do. One with
            constraints shares its momentum with its partners, which costs some energy.
        flow_target: The total, for each unit of the slabs' area, as a Variant.
        slab_direction: "x", "y" or "z", across the slabs.
        flow_direction: Another of those.
        n_slabs: The number of slabs.
        max_slab: By default the middle one.
        min_slab: By default the first.
    """

    filter = Parameter(converters.instance(ParticleFilter), frozen=True)
    flow_target = Parameter(_to_variant)
    slab_direction = Parameter(_direction, frozen=True)
    flow_direction = Parameter(_direction, frozen=True)
    n_slabs = Parameter(converters.integer(2, 2**31 - 1), frozen=True)
    max_slab = Parameter(converters.integer(), frozen=True)
    min_slab = Parameter(converters.integer(), frozen=True)
    #: How far the total may lag behind the target.
    flow_epsilon = Parameter(converters.nonnegative)

    _checkpointed = True

    def __init__(
        self,
        filter: ParticleFilter,
        flow_target: Any,
        slab_direction: str,
        flow_direction: str,
        n_slabs: int,
        max_slab: int = -1,
        min_slab: int = -1,
    ) -> None:
        super().__init__(1)
        self.filter, self.flow_target, self.n_slabs = filter, flow_target, n_slabs
        self.slab_direction, self.flow_direction = slab_direction, flow_direction
        self.max_slab = self.n_slabs // 2 if max_slab == -1 else max_slab
        self.min_slab = 0 if min_slab == -1 else min_slab
        self.flow_epsilon, self._moved = 1e-2, 0.0
        self._check()

    @log(requires_run=True)
    def summed_exchanged_momentum(self) -> float:
        return self._moved

    def _memory(self, system: System) -> dict[str, Any]:
        return {"moved": self._moved}

    def _recall(self, system: System, memory: dict[str, Any]) -> None:
        self._moved = memory["moved"]

    def _check(self) -> None:
        if self.slab_direction == self.flow_direction:
            raise ValueError("slab_direction and flow_direction must differ.")
        if self.max_slab == self.min_slab or max(self.max_slab, self.min_slab) >= self.n_slabs:
            raise TypeConversionError(
                f"max_slab and min_slab must differ, and be below {self.n_slabs}."
            )

    def _configure(self, system: System) -> None:
        self._check()
        if system.box.is2D and "z" in (self.slab_direction, self.flow_direction):
            raise ValueError("A two-dimensional system has no z direction.")

    def _act(self, timestep: int) -> None:
        system = self._current_system()
        across, along = _AXES.index(self.slab_direction), _AXES.index(self.flow_direction)
        area, target = system.box.volume / system.box.L[across], self.flow_target(timestep)
        if not all(method._has_inertia for method in _integrator_of(self).methods):
            raise SimulationDefinitionError("ReversePerturbationFlow needs methods with inertia.")
        sign, group = (
            math.copysign(1, target),
            system.groups.native(_mobility_of(self).moving(self.filter)),
        )
        giving, taking = (self.max_slab, self.min_slab)[:: int(sign)]
        swap = system.module.MomentumSwap(
            slab_axis=across,
            flow_axis=along,
            slabs=self.n_slabs,
            giving_slab=giving,
            taking_slab=taking,
        )
        while sign * (target - self._moved / area) > self.flow_epsilon:
            moved = system.module.swap_momentum(system.native, group, swap)
            if moved == 0:
                break  # the slabs have no more to give until the particles have moved
            self._moved += sign * moved


class MonteCarloBarostat(Updater):
    """Holds the pressure by trial changes of the volume, and needs no virial.

    Rigid bodies, constrained clusters, and light atoms with their bonded partners, move as wholes.
    Frozen particles keep their places as fractions of the box, and exert no pressure of their own.
    The size of the trials adapts, ever more slowly, until half are accepted.

    Args:
        trigger: When to try; every 25 steps is usual.
        P: The pressure, a number or a Variant.
        kT: The temperature of the integrator's thermostat, a number or a Variant.
        axes: The edges that are scaled, all by one factor.
    """

    P = Parameter(_to_variant)
    kT = Parameter(_to_temperature)
    axes = Parameter(converters.one_of("x", "y", "z", "xy", "xz", "yz", "xyz"))

    _checkpointed, _may_rearrange = True, False

    def __init__(self, trigger: Any, P: Any, kT: Any, axes: str = "xyz") -> None:
        super().__init__(trigger)
        self.P, self.kT, self.axes = P, kT, axes
        self._tally: dict[str, Any] = {"tried": 0, "accepted": 0, "reach": 0.005}

    @log
    def acceptance(self) -> float:
        """The fraction of all trials that were accepted."""
        return self._tally["accepted"] / max(self._tally["tried"], 1)

    def _memory(self, system: System) -> dict[str, Any]:
        return dict(self._tally)

    def _recall(self, system: System, memory: dict[str, Any]) -> None:
        self._tally = dict(memory)

    def _configure(self, system: System) -> None:
        if system.box.is2D and self.axes == "z":
            raise ValueError("A two-dimensional system has no z direction.")

    def _act(self, timestep: int) -> None:
        system, tally = self._current_system(), self._tally
        random = system.random(timestep, f"barostat {self.axes}")
        old, growth = system.box, tally["reach"] * random.uniform(-1, 1)  # of log V
        scaled = np.array([axis in self.axes for axis in "xyz"]) & (old.L > 0)
        before = _integrator_of(self)._energy(system)
        mobility = _mobility_of(self)
        groups = system.groups.native(mobility.movers), system.groups.native(mobility.followers)
        trial = system.box.scale(np.exp(growth * scaled / scaled.sum()))
        molecules = system.engine.scale_molecules(geometry.parameters(trial), *groups)
        work = (
            _integrator_of(self)._energy(system)
            - before
            + self.P(timestep) * (system.box.volume - old.volume)
        )
        accepted = work < self.kT(timestep) * ((molecules + 1) * growth + random.exponential())
        if accepted:
            boxes.follow(system)
        else:
            system.engine.scale_molecules(geometry.parameters(old), *groups)
        tally["tried"], tally["accepted"] = tally["tried"] + 1, tally["accepted"] + int(accepted)
        tally["reach"] = min(
            0.3, tally["reach"] * math.exp((accepted - 0.5) * tally["tried"] ** -0.6)
        )
