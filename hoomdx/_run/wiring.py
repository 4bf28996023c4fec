"""Tells the engine how a simulation's forces, lists and methods fit together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from .._base.records import BuiltIn
from .._component import Component
from ..md._listed import Listed
from ..md.force import Force
from ..md.integrate import _or_empty
from ..md.nlist import NeighborList
from ..md.update import ZeroMomentum
from ..trigger import Periodic

if TYPE_CHECKING:
    from .._system.system import System


def wire(system: System, integrator: Component | None, components: Sequence[Component]) -> None:
    """Gives the engine its lists, forces, methods and constraints, which have all been configured.

    Lists also cover the forces outside the integrator, since a script can read those.
    """
    lists = [part for part in components if isinstance(part, NeighborList)]
    users = [part for part in components if isinstance(part, Listed)]
    for nlist in lists:
        own = [force for force in users if force.nlist is nlist]
        by_pair = any(force._corrects_exclusions for force in own)
        flags = [force._only_charged for force in own if force._only_charged is not None]
        nlist._cover(system, [force._cutoffs for force in own], by_pair, flags)
    integrator = _or_empty(integrator)
    forces, mobility = [p for p in components if isinstance(p, Force)], integrator._mobility(system)
    for force in forces:
        force._heed(system, mobility)
        for value in force._parameters().values() if force._outdated else ():
            if isinstance(value, BuiltIn):  # a variant, which the script may change in place
                value._tell(force)
    everything = [force._native for force in forces]
    if integrator.methods:
        system.histories.keep_only({getattr(native, "history", "") for native in everything})
    system.engine.set_forces(integrator._natives(), everything, [nlist._native for nlist in lists])
    methods = [method._native for method in integrator.methods]
    substeps, periods = integrator._periods()
    system.engine.set_integrator(integrator.dt / substeps, methods, integrator._native)
    system.engine.set_splitting(substeps, [(force._native, period) for force, period in periods])
    system.engine.set_constraints([each._native for each in integrator._constraints()])
    triggers = [part.trigger for part in components if isinstance(part, ZeroMomentum)]
    integrator._share_freedom(
        system, any(type(t) is Periodic and vars(t)["period"] == 1 for t in triggers)
    )
