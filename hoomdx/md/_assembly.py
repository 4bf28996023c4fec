"""Tells the engine how a simulation's forces, lists and methods fit together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._component import Component
from ._listed import Listed
from .force import Force
from .integrate import Integrator
from .nlist import NeighborList

if TYPE_CHECKING:
    from ..state import State


def assemble(state: State, integrator: Component | None, components: Sequence[Component]) -> None:
    """Forces outside the integrator count for the lists too, since they can be read."""
    lists = [part for part in components if isinstance(part, NeighborList)]
    users = [part for part in components if isinstance(part, Listed)]
    for nlist in lists:
        own = [force for force in users if force.nlist is nlist]
        by_pair = any(force._corrects_exclusions for force in own)
        nlist._cover(state, [force._cutoffs for force in own], by_pair)
    if not isinstance(integrator, Integrator):
        integrator = Integrator(dt=0)
    everything = [part._native for part in components if isinstance(part, Force)]
    state._engine.set_forces(integrator._natives(), everything, [nlist._native for nlist in lists])
    methods = [method._native for method in integrator.methods]
    substeps, periods = integrator._periods()
    state._engine.set_integrator(integrator.dt / substeps, methods, integrator._native)
    state._engine.set_splitting(substeps, [(force._native, period) for force, period in periods])
    state._engine.set_constraints([each._native for each in integrator._constraints()])
