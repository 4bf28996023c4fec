"""The molecular dynamics integrator."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeVar

from .. import operation
from .._base import converters
from .._component import Component, ListParameter, Parameter
from .._system.groups import Chooser
from ..error import SimulationDefinitionError, _also
from ..filter import All, Null, ParticleFilter
from ..logging import log
from ._derived import Formerly
from ._mobility import Mobility
from .constrain import Constraint, Distance, Rigid, VirtualSites
from .force import Force, _total_energy
from .half_step_hook import HalfStepHook
from .methods import Method
from .methods.barostat import _Barostat

if TYPE_CHECKING:
    from .._engine import api
    from .._system.system import System

_C = TypeVar("_C", bound=Constraint)


class Level(Component):
    """Forces that act more often than once a step (r-RESPA).

    A force that is not among the integrator's own stands in for a part of them, such as their
    short range. It is taken back once a step, and adds no energy.

    Args:
        substeps: How many times they act in each step of the level above.
        forces: The forces.
    """

    substeps = Parameter(converters.integer(1, 1000))
    forces = ListParameter(Force)

    def __init__(self, substeps: int, forces: Iterable[Force]) -> None:
        self.substeps, self.forces = substeps, forces


class Integrator(operation.Integrator):
    """Moves the particles that its methods choose, under the sum of its forces.

    Args:
        dt: The time step.
        integrate_rotational_dof: Whether particles turn about the axes that have inertia.
        forces: The forces.
        constraints: Such as ``md.constrain.Distance``.
        methods: The integration methods. No particle may belong to two.
        rigid: An ``md.constrain.Rigid``, or None. Methods pass over its constituents.
        half_step_hook: A HalfStepHook, or None.
        levels: Levels of r-RESPA, from slow to fast. Other forces act once a step.
    """

    dt = Parameter(converters.real)
    integrate_rotational_dof = Parameter(converters.boolean)
    forces = ListParameter(Force)
    constraints = ListParameter(Constraint)
    levels = ListParameter(Level)
    methods = ListParameter(Method)
    rigid = Parameter(converters.optional(converters.instance(Rigid)))
    half_step_hook = Parameter(converters.optional(converters.instance(HalfStepHook)))

    _checkpointed = True
    _transient = (*operation.Integrator._transient, "_known_mobility", "_momentum_is_removed")
    _native: api.Fire | None = None  # a minimiser has one
    _known_mobility: Mobility | None = None
    #: Whether an updater sets the total momentum to zero on every step.
    _momentum_is_removed = False

    def __init__(
        self,
        dt: float,
        integrate_rotational_dof: bool = False,
        forces: Iterable[Force] | None = None,
        constraints: Iterable[Any] | None = None,
        methods: Iterable[Method] | None = None,
        rigid: Any = None,
        half_step_hook: Any = None,
        *,
        levels: Iterable[Level] | None = None,
    ) -> None:
        self.dt, self.integrate_rotational_dof = dt, integrate_rotational_dof
        self.forces, self.constraints, self.methods = forces, constraints, methods
        self.rigid, self.half_step_hook, self.levels = rigid, half_step_hook, levels

    @log(category="sequence", requires_run=True)
    def linear_momentum(self) -> tuple[float, ...]:
        """The total momentum of all particles."""
        system = self._current_system()
        group = system.groups.native(self._mobility(system).with_momentum(All()))
        return system.module.sum_kinetic(system.native, group).momentum

    def _configure(self, system: System) -> None:
        if sum(isinstance(method, _Barostat) for method in self.methods) > 1:
            raise SimulationDefinitionError("Only one method can control the pressure.")
        baths = [
            id(bath) for method in self.methods for bath in method._children() if bath._variables()
        ]
        if len(set(baths)) < len(baths):
            raise SimulationDefinitionError(
                "Two methods share an MTTK thermostat. Give each its own."
            )
        for first, second in itertools.combinations(self.methods, 2):
            if shared := system.groups.count(first.filter, second.filter):
                raise SimulationDefinitionError(
                    f"{shared} particles belong to two integration methods, whose filters are "
                    f"{first.filter} and {second.filter}."
                )
        if any(isinstance(each, Rigid) for each in self.constraints):
            raise _also(
                SimulationDefinitionError("Rigid goes in the integrator's rigid."), ValueError
            )
        if len({type(each) for each in self.constraints}) < len(self.constraints):
            raise SimulationDefinitionError("The integrator has two constraints of one kind.")
        if self._holds(Distance) and not all(method._has_inertia for method in self.methods):
            raise SimulationDefinitionError("Distance constraints need methods with inertia.")
        self._known_mobility = None
        mobility = self._known_mobility = self._mobility(system)
        mobility.require_one_master()
        deformed: Chooser = All()
        for method, movers in zip(self.methods, mobility.by_method, strict=True):
            method._native.group = system.groups.native(movers)
            method._native.rotational_freedom = self._rotation(system, movers).degrees_of_freedom
            if isinstance(method, _Barostat):
                deformed = method._deformed(movers)
        if distances := self._holds(Distance):
            # With no method nothing moves, not even onto the constraints.
            movers = mobility.movers if self.methods else Null()
            distances._native.set_groups(
                system.groups.native(movers), system.groups.native(deformed)
            )
            # Particles that were frozen may be off the constraints, or moving along them.
            if distances._is_news(movers) | _has_other_members(system, movers):
                system.engine.changed(system.module.Source.constraints)

    def _share_freedom(self, system: System, momentum_is_removed: bool) -> None:
        """Tells the methods their degrees of freedom.

        The engine must have its lists and constraints already, since counting may need the ghost at
        a constraint's other end.
        """
        if not self._outdated and momentum_is_removed == self._momentum_is_removed:
            return
        self._momentum_is_removed, mobility = momentum_is_removed, self._mobility(system)
        for method, movers in zip(self.methods, mobility.by_method, strict=True):
            if isinstance(method, _Barostat):
                method._require_whole_molecules(mobility, movers)
            method._prepare(self.dt, self._degrees_of_freedom(system, method.filter))

    def _holds(self, kind: type[_C]) -> _C | None:
        return next((each for each in self.constraints if isinstance(each, kind)), None)

    def _mobility(self, system: System) -> Mobility:
        if self._known_mobility is not None:
            return self._known_mobility
        sites = self._holds(VirtualSites)
        return Mobility(
            system,
            [method.filter for method in self.methods],
            rigid=self.rigid is not None,
            sites=None if sites is None else sites._filter(),
            distances=self._holds(Distance) is not None,
            rotation=self.integrate_rotational_dof,
        )

    def _energy(self, system: System) -> float:
        return _total_energy(system, self.forces)

    def _constraints(self) -> list[Constraint]:
        """All constraints and the Rigid, in the order in which they act on the net force.

        Distance comes last, after sites and bodies have passed their forces on.
        """
        held = [*self.constraints, *([] if self.rigid is None else [self.rigid])]
        return sorted(held, key=lambda each: isinstance(each, Distance))

    def _rotation(
        self, system: System, first: Chooser, second: Chooser | None = None
    ) -> api.RotationSums:
        """The rotational degrees of freedom and kinetic energy of the particles in both groups."""
        if not (self.integrate_rotational_dof and system.arrays.can_turn()):
            return system.module.RotationSums()
        groups = map(system.groups.native, (first, All() if second is None else second))
        return system.module.sum_rotation(system.native, *groups)

    def _natives(self) -> list[Any]:
        """The engine's objects for the forces that it computes on each step."""
        for force in self.forces:
            if (natives := force._stand_in_for(self)) is not None:
                return natives
        return [force._native for force in self.forces]

    def _periods(self) -> tuple[int, list[tuple[Force, int]]]:
        """The substeps in a step, and how many pass between the kicks of each inner force."""
        counts = [level.substeps for level in self.levels]
        periods = [
            (force, math.prod(counts[k + 1 :]))
            for k, level in enumerate(self.levels)
            for force in level.forces
        ]
        if len({id(force) for force, _ in periods}) < len(periods):
            raise SimulationDefinitionError("A force is in two levels.")
        if math.prod(counts) > 10**6:
            raise SimulationDefinitionError("The levels have over a million substeps.")
        return math.prod(counts), periods

    def _degrees_of_freedom(self, system: System, filter: ParticleFilter) -> float:
        """The translational degrees of freedom of a filter's particles.

        The total momentum does not count if it is removed on every step, or conserved. It is not
        conserved with a frozen particle, a drag or a second method.
        """
        mobility, methods = self._mobility(system), self.methods
        removed = self._momentum_is_removed and all(method._has_inertia for method in methods)
        conserved = len(methods) == 1 and methods[0]._conserves_momentum
        return mobility.degrees_of_freedom(
            filter, momentum_is_removed=removed, methods_conserve_momentum=conserved
        )


def _or_empty(integrator: object) -> Integrator:
    """A simulation's integrator, or an empty one if it has none."""
    return integrator if isinstance(integrator, Integrator) else Integrator(dt=0)


def _has_other_members(system: System, group: Chooser) -> bool:
    """Whether particles have joined or left a group since the last call. Collective."""
    groups, former = system.groups, Formerly(group)
    if group._chooses_all:
        return False
    if groups.count(group) == groups.count(group, former) == groups.count(former):
        return False
    groups.choose_again(former)
    return True


def _integrator_of(part: Component) -> Integrator:
    """The integrator of a component's simulation, which may be an empty one."""
    return _or_empty(part._linked.integrator)


def _mobility_of(part: Component) -> Mobility:
    return _integrator_of(part)._mobility(part._current_system())
