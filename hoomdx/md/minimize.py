"""Energy minimisers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from .._base import converters
from .._component import Parameter
from ..error import SimulationDefinitionError, _also
from ..filter import All
from ..logging import log
from ..trigger import Before
from .force import Force
from .integrate import Integrator
from .methods import DisplacementCapped, Method, Thermostatted

if TYPE_CHECKING:
    from .._component.context import SimulationLike
    from .._engine import api
    from .._system.system import System

#: The fields of the engine's FireProgress, in the order in which checkpoints store them.
_PROGRESS = "converged", "energy", "dt", "alpha", "steps", "steps_downhill"


class FIRE(Integrator):
    """The fast inertial relaxation engine. Use it in place of the Integrator.

    Methods are ConstantVolume, DisplacementCapped or, to relax the box too, ConstantPressure, with
    no thermostat. Velocities start from zero. Once ``converged``, steps move nothing.

    Args:
        dt: The longest time step. It starts at a tenth of this.
        force_tol: Converged needs the root mean square force component below this,
        angmom_tol: the same of angular momenta,
        energy_tol: and the last change in energy per particle below this.
        min_steps_adapt: Steps downhill before the time step grows.
        finc_dt: Its growth on each step after that.
        fdec_dt: Its cut on a step uphill.
        alpha_start: How far velocities are turned towards the force, at first.
        fdec_alpha: The decay of that.
        min_steps_conv: The fewest steps before it can be converged.
    """

    force_tol = Parameter(converters.nonnegative)
    angmom_tol = Parameter(converters.nonnegative)
    energy_tol = Parameter(converters.nonnegative)
    min_steps_adapt = Parameter(converters.integer(0, 2**31 - 1))
    finc_dt = Parameter(converters.between(1, float("inf")))
    fdec_dt = Parameter(converters.between(0, 1))
    alpha_start = Parameter(converters.between(0, 1))
    fdec_alpha = Parameter(converters.between(0, 1))
    min_steps_conv = Parameter(converters.integer(0, 2**31 - 1))

    _transient = (*Integrator._transient, "_recalled")
    _recalled: Any = None  # progress from a checkpoint, until the engine takes it

    _native: api.Fire

    def __init__(
        self,
        dt: float,
        force_tol: float,
        angmom_tol: float,
        energy_tol: float,
        integrate_rotational_dof: bool = False,
        forces: Iterable[Force] | None = None,
        constraints: Iterable[Any] | None = None,
        methods: Iterable[Method] | None = None,
        rigid: Any = None,
        min_steps_adapt: int = 5,
        finc_dt: float = 1.1,
        fdec_dt: float = 0.5,
        alpha_start: float = 0.1,
        fdec_alpha: float = 0.99,
        min_steps_conv: int = 10,
    ) -> None:
        super().__init__(dt, integrate_rotational_dof, forces, constraints, methods, rigid)
        self.force_tol, self.angmom_tol, self.energy_tol = force_tol, angmom_tol, energy_tol
        self.min_steps_adapt, self.min_steps_conv = min_steps_adapt, min_steps_conv
        self.finc_dt, self.fdec_dt = finc_dt, fdec_dt
        self.alpha_start, self.fdec_alpha = alpha_start, fdec_alpha

    @log(requires_run=True)
    def energy(self) -> float:
        """The potential energy for each particle that moves, after the last step."""
        self._current_system()
        return self._native.progress.energy

    @log(default=False)
    def converged(self) -> bool:
        return self._is_open and self._native.progress.converged

    def reset(self) -> None:
        """Starts again from the present configuration."""
        self._recalled = None
        if self._is_open:
            self._native.reset()

    def _memory(self, system: System) -> dict[str, Any]:
        if not self._is_open:
            return {"progress": self._recalled}
        return {"progress": tuple(getattr(self._native.progress, name) for name in _PROGRESS)}

    def _recall(self, system: System, memory: dict[str, Any]) -> None:
        self.reset()
        self._recalled = memory["progress"]
        self._hand_over(system)

    def _hand_over(self, system: System) -> None:
        """Gives the engine the progress from a checkpoint, as soon as its object exists."""
        if self._is_open and self._recalled is not None:
            fields = dict(zip(_PROGRESS, self._recalled, strict=True))
            self._native.progress, self._recalled = system.module.FireProgress(**fields), None

    def _open(self, system: System) -> None:
        self._native = system.module.Fire()

    def _configure(self, system: System) -> None:
        for method in self.methods:
            if not isinstance(method, Thermostatted) or method.thermostat is not None:
                cause = f"FIRE cannot use {type(method).__name__} with a bath."
                raise _also(SimulationDefinitionError(cause), ValueError)
        if self.levels:
            raise SimulationDefinitionError("FIRE has no use for levels.")
        super()._configure(system)
        native = self._native
        native.longest_dt, native.dt_growth, native.dt_cut = self.dt, self.finc_dt, self.fdec_dt
        native.first_alpha, native.alpha_cut = self.alpha_start, self.fdec_alpha
        native.steps_before_growth, native.least_steps = self.min_steps_adapt, self.min_steps_conv
        native.force_tolerance, native.energy_tolerance = self.force_tol, self.energy_tol
        native.spin_tolerance = self.angmom_tol
        self._hand_over(system)


def to_gradient(simulation: SimulationLike, gradient: float, max_steps: int = 10_000) -> bool:
    """Runs FIRE under the integrator's forces and constraints, then puts the integrator back.

    Says whether the root mean square force on a particle fell below `gradient`. The steps count
    in ``timestep``. Updaters and writers rest meanwhile, and velocities end as zero. If the
    integrator has methods, the particles that none of them chooses stay as they are.
    """
    operations, gradient = (
        simulation.operations,
        converters.checked("gradient", converters.positive, gradient),
    )
    own = converters.checked(
        "The integrator", converters.instance(Integrator), operations.integrator
    )
    last = simulation.timestep + converters.checked("max_steps", converters.step, max_steps)
    state = simulation.state
    spacing = (state.box.volume / max(state.N_particles, 1)) ** (1 / state.box.dimensions)
    filters = [method.filter for method in own.methods] or [All()]
    fire = FIRE(
        abs(own.dt),
        gradient / state.box.dimensions**0.5,
        gradient,
        1e300,
        own.integrate_rotational_dof,
        own.forces,
        own.constraints,
        [DisplacementCapped(filter, spacing / 20) for filter in filters],
        own.rigid,
    )
    triggers = [(each, each.trigger) for each in (*operations.updaters, *operations.writers)]
    try:
        for each, _ in triggers:
            each.trigger = Before(0)
        operations.integrator = fire
        while not fire.converged and simulation.timestep < last:
            simulation.run(min(20, last - simulation.timestep))
        for filter in filters:
            state.thermalize_particle_momenta(filter, 0)
        return fire.converged
    finally:
        operations.integrator = own
        for each, trigger in triggers:
            each.trigger = trigger
