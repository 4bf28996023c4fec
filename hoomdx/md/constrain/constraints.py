"""The base of constraints, fixed distances and virtual sites."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..._base import converters, schema
from ..._component import Parameter
from ..._component.type_parameter import TypeParameter
from ..._system.groups import Chooser
from ...filter import Null
from .._derived import Heads
from .._expression import chosen_types
from ..force import Force

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System
    from .._mobility import Mobility


class Constraint(Force):
    """The base of constraints. Their forces and virials are answers to the integrator's forces."""

    _carries_heat = False

    _native: api.Constraint

    def _results(self, system: System, wanted: api.Observed) -> Any:
        return system.observe([], wanted)  # it has no energy

    def _rows(self, name: str, field: schema.Field) -> Any:
        """A constraint's force depends on those before it, so it is found as the difference between
        the sums with and without it."""
        system = self._current_system()
        integrator: Any = self._linked.integrator
        if not any(self is each for each in integrator._constraints()):
            raise RuntimeError("A constraint has forces only in an integrator's constraints.")
        chain = [each._native for each in (*integrator.forces, *integrator._constraints())]
        wanted = system.module.Observed.forces_and_torques
        before, after = (
            system.arrays.download(
                getattr(system.observe(chain[: chain.index(self._native) + k], wanted), name), field
            )
            for k in (0, 1)
        )
        return system.result_by_tag(after - before)


class Distance(Constraint):
    """Holds the lengths in the state's ``constraints``, from the first step on.

    Water is solved by SETTLE, other small clusters by SHAKE and RATTLE, and chains and rings by
    conjugate gradients, which costs many messages on several ranks. A frozen particle is an anchor,
    and a constraint between two of them does nothing.

    Args:
        tolerance: Has no effect: lengths are held to 1e-10, or the run raises.
    """

    tolerance = Parameter(converters.positive)

    _has_a_past = True

    _native: api.Distances

    def __init__(self, tolerance: float = 1e-3) -> None:
        self.tolerance = tolerance

    def _open(self, system: System) -> None:
        self._native = system.module.Distances()


class VirtualSites(Constraint):
    """Puts massless particles at r_1 + w12 r_12 + w13 r_13 + w_cross r_12 x r_13.

    A site is the first member of a compound, and its two or three parents follow. ``weights`` has
    the three numbers for each such type of compound. A parent may be frozen, a constituent of a
    rigid body, or another site. Forces on a site pass to its parents, and its energy and virial to
    the first of them. Sites are given velocities only if a force may read them, as DPD does.
    A site whose weights are all zero sits on its first parent, and needs no other.

    With this constraint no method moves a massless particle, so one that is no site is frozen.
    """

    weights = TypeParameter(converters.vector, section="compounds")

    _native: api.VirtualSites

    def __init__(self) -> None:
        self.weights = {}

    def _filter(self) -> Chooser:
        """The group of the virtual sites."""
        types = [k for k, _ in chosen_types(self.weights)]
        return Heads(*types) if types else Null()

    def _open(self, system: System) -> None:
        self._native = system.module.VirtualSites()

    def _configure(self, system: System) -> None:
        rows = np.zeros((len(system.outline.types["compounds"]), 4))
        for k, weights in chosen_types(self.weights):
            rows[k] = 1, *weights
        # A rank has all the compounds of its particles. So a site's own rank sees whether it is
        # defined twice, and whether it is the parent of another site.
        compounds = system.topology.local("compounds")
        groups = compounds["group"][rows[compounds["typeid"], 0] != 0]
        sites, counts = np.unique(groups[:, 0], return_counts=True)
        if twice := system.ranks.first("the virtual sites", sites[counts > 1][:1].tolist()):
            raise ValueError(f"Two compounds make the particle with tag {twice[0]} a virtual site.")
        self._native.nested = system.ranks.any(
            "the virtual sites", np.isin(groups[:, 1:], sites).any()
        )
        self._native.configure(rows)

    def _heed(self, system: System, mobility: Mobility) -> None:
        wanted = any(force._reads_velocities for force in self._linked.components(Force))
        if self._is_news(wanted):
            self._native.have_velocities = wanted
            system.engine.parameters_changed(self._native)
