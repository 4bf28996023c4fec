"""The base of constraints, fixed distances and virtual sites."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ... import _convert, _schema
from ..._component import Parameter
from ..._type_parameter import TypeParameter
from ...filter import Null, ParticleFilter, _Heads
from .._expression import chosen_types
from ..force import Force

if TYPE_CHECKING:
    from ...state import State
    from .._mobility import Mobility


class Constraint(Force):
    """The base of constraints. Their forces and virials are answers to the integrator's forces."""

    _carries_heat = False

    def _results(self, state: State, wanted: Any) -> Any:
        return state._observe([], wanted)  # it has no energy

    def _rows(self, name: str, field: _schema.Field) -> Any:
        state = self._current_state()
        assert self._simulation is not None
        integrator: Any = self._simulation.operations.integrator
        if not any(self is each for each in integrator._constraints()):
            raise RuntimeError("A constraint has forces only in an integrator's constraints.")
        chain = [each._native for each in (*integrator.forces, *integrator._constraints())]
        wanted = state._module.Observed.forces_and_torques
        before, after = (
            state._download(
                getattr(state._observe(chain[: chain.index(self._native) + k], wanted), name), field
            )
            for k in (0, 1)
        )
        rows = state._by_tag({name: after - before})[name]
        return rows if state._ranks.rank == 0 else None


class Distance(Constraint):
    """Holds the lengths in the state's ``constraints``, from the first step on.

    Water is solved by SETTLE, other small clusters by SHAKE and RATTLE, and chains and rings by
    conjugate gradients, which costs many messages on several ranks. A frozen particle is an anchor,
    and a constraint between two of them does nothing.

    Args:
        tolerance: Has no effect: lengths are held to 1e-10, or the run raises.
    """

    tolerance = Parameter(_convert.positive)

    _has_a_past = True

    def __init__(self, tolerance: float = 1e-3) -> None:
        self.tolerance = tolerance

    def _open(self, state: State) -> None:
        self._native = state._module.Distances()


class VirtualSites(Constraint):
    """Puts massless particles at r_1 + w12 r_12 + w13 r_13 + w_cross r_12 x r_13.

    A site is the first member of a compound, and its two or three parents follow. ``weights`` has
    the three numbers for each such type of compound. A parent may be frozen, a constituent of a
    rigid body, or another site. Forces on a site pass to its parents, and its energy and virial to
    the first of them. Sites are given velocities only if a force may read them, as DPD does.
    A site whose weights are all zero sits on its first parent, and needs no other.

    With this constraint no method moves a massless particle, so one that is no site is frozen.
    """

    weights = TypeParameter(_convert.vector, section="compounds")

    def __init__(self) -> None:
        self.weights = {}

    def _filter(self) -> ParticleFilter:
        """The sites."""
        types = [k for k, _ in chosen_types(self.weights)]
        return _Heads(*types) if types else Null()

    def _open(self, state: State) -> None:
        self._native = state._module.VirtualSites()

    def _configure(self, state: State) -> None:
        rows = np.zeros((len(state.compound_types), 4))
        for k, weights in chosen_types(self.weights):
            rows[k] = 1, *weights
        # A rank has all the groups of its particles, so a site's own rank can answer both.
        compounds = state._topology.local("compounds")
        groups = compounds["group"][rows[compounds["typeid"], 0] != 0]
        sites, counts = np.unique(groups[:, 0], return_counts=True)
        if twice := state._ranks._first("the virtual sites", sites[counts > 1][:1].tolist()):
            raise ValueError(f"Two compounds make the particle with tag {twice[0]} a virtual site.")
        self._native.nested = state._ranks._any(
            "the virtual sites", np.isin(groups[:, 1:], sites).any()
        )
        self._native.configure(rows)
        state._engine.parameters_changed(self._native)

    def _heed(self, state: State, mobility: Mobility) -> None:
        assert self._simulation is not None
        parts = self._simulation._components
        wanted = any(isinstance(part, Force) and part._reads_velocities for part in parts)
        if self._is_news(wanted):
            self._native.have_velocities = wanted
            state._engine.parameters_changed(self._native)
