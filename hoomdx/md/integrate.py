"""The molecular dynamics integrator."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from .. import _convert, operation
from .._component import Component, ListParameter, Parameter
from ..error import SimulationDefinitionError
from ..filter import All, ParticleFilter
from ..logging import log
from .force import Force
from .half_step_hook import HalfStepHook
from .methods import Method
from .methods.barostat import _Barostat

if TYPE_CHECKING:
    from ..state import State


def _unsupported(value: Any) -> None:
    if value is not None:
        raise ValueError("this version does not support it.")


class _NoConstraint:
    """No constraint exists in this version, so the list of them stays empty."""


class Integrator(operation.Integrator):
    """Moves the particles that its methods choose, under the sum of its forces.

    Args:
        dt: The time step.
        integrate_rotational_dof: Must be False if any particle has a moment of inertia.
        forces: The forces.
        constraints: Must be empty.
        methods: The integration methods. No particle may belong to two.
        rigid: Must be None.
        half_step_hook: A HalfStepHook, or None.
    """

    dt = Parameter(_convert.real)
    integrate_rotational_dof = Parameter(_convert.boolean)
    forces = ListParameter(Force)
    constraints = ListParameter(_NoConstraint)
    methods = ListParameter(Method)
    rigid = Parameter(_unsupported)
    half_step_hook = Parameter(_convert.optional(_convert.instance(HalfStepHook)))

    _checkpointed = True

    def __init__(
        self,
        dt: float,
        integrate_rotational_dof: bool = False,
        forces: Iterable[Force] | None = None,
        constraints: Iterable[Any] | None = None,
        methods: Iterable[Method] | None = None,
        rigid: Any = None,
        half_step_hook: Any = None,
    ) -> None:
        self.dt, self.integrate_rotational_dof = dt, integrate_rotational_dof
        self.forces, self.constraints, self.methods = forces, constraints, methods
        self.rigid, self.half_step_hook = rigid, half_step_hook

    @log(category="sequence", requires_run=True)
    def linear_momentum(self) -> tuple[float, ...]:
        """The total momentum of all particles."""
        state = self._current_state()
        return tuple(state._module.sum_kinetic(state._native, state._group(All()))[6:])

    def _configure(self, state: State) -> None:
        if self.integrate_rotational_dof and "moment_inertia" in state._outline.arrays:
            raise NotImplementedError(
                "This version cannot integrate rotational degrees of freedom."
            )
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
            if shared := state._count(first.filter, second.filter):
                raise SimulationDefinitionError(
                    f"{shared} particles belong to two integration methods, whose filters are "
                    f"{first.filter} and {second.filter}."
                )
        for method in self.methods:
            method._prepare(self.dt, self._degrees_of_freedom(state, method.filter))

    def _degrees_of_freedom(self, state: State, filter: ParticleFilter) -> float:
        """Particles that no method moves have none. If the total momentum is conserved, every
        particle gives up an equal share of its D components."""
        moved = [state._count(filter, method.filter) for method in self.methods]
        total = state.N_particles
        conserved = (
            len(moved) == 1
            and self.methods[0]._conserves_momentum
            and 0 < total == state._count(self.methods[0].filter)
        )
        return state._box.dimensions * (sum(moved) - (moved[0] / total if conserved else 0.0))


def _integrator_of(part: Component) -> Integrator:
    """That of its simulation, or else an empty one."""
    assert part._simulation is not None
    integrator = part._simulation.operations.integrator
    return integrator if isinstance(integrator, Integrator) else Integrator(dt=0)
