"""The base of all forces, constant forces, and those that a script computes."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import numpy.typing as npt

from .._base import converters, schema
from .._component import Parameter, type_tables
from .._component.type_parameter import TypeParameter, TypeTable
from ..filter import All, ParticleFilter
from ..logging import _namespace, log
from ..operation import Compute
from ._diffusion import ActiveRotationalDiffusion, Propelling
from ._local import LocalForceArrays

if TYPE_CHECKING:
    from .._engine import api
    from .._system.system import System
    from ._mobility import Mobility

_Rows = npt.NDArray[np.float64] | None


class Force(Compute):
    """A force, with its energy and virial.

    Its quantities are worked out when they are read, which all ranks must do together. Arrays
    come in order of tag on rank 0, and are None on the others. A force that is in
    ``operations.computes`` and not in the integrator can be read and moves nothing.
    """

    #: A name for reports.
    label = ""

    _checkpointed = True
    #: Whether it depends on more than the current state, as friction does on the velocities of half
    #: a step ago. A checkpoint must then store the net force.
    _has_a_past = False
    #: Whether it acts from outside, and so carries no heat between particles.
    _external = False
    #: Whether its virials by particle are fit for a heat current.
    _carries_heat = True
    #: Whether it may depend on velocities.
    _reads_velocities = False

    _transient: tuple[str, ...] = (*Compute._transient, "_heeded")
    _heeded: Any = None

    _native: api.Force

    @log(requires_run=True)
    def energy(self) -> float:
        """The total potential energy, with ``additional_energy``."""
        system = self._current_system()
        return _total_energy(system, [self], self._results(system, system.module.Observed.energies))

    @log(category="particle", requires_run=True)
    def energies(self) -> _Rows:
        """Each particle's share of the energy."""
        return self._rows("energy", schema.SCALAR)

    @log(requires_run=True)
    def additional_energy(self) -> float:
        """The energy that belongs to no particle, such as a tail correction."""
        self._current_system().absorb_edits()
        return self._additional().energy

    @log(category="particle", requires_run=True)
    def forces(self) -> _Rows:
        """(N, 3)"""
        return self._rows("force", schema.VECTOR)

    @log(category="particle", requires_run=True)
    def torques(self) -> _Rows:
        """(N, 3)"""
        return self._rows("torque", schema.VECTOR)

    @log(category="particle", requires_run=True)
    def virials(self) -> _Rows:
        """(N, 6), in the order xx, xy, xz, yy, yz, zz."""
        return self._rows("virial", schema.TENSOR)

    @log(category="sequence", requires_run=True)
    def additional_virial(self) -> npt.NDArray[np.float64]:
        """The virial that belongs to no particle."""
        self._current_system().absorb_edits()
        return np.array(self._additional().virial)

    @property
    def cpu_local_force_arrays(self) -> LocalForceArrays:
        """For a ``with`` block: this rank's results as NumPy arrays."""
        return self._local_arrays(on_gpu=False)

    @property
    def gpu_local_force_arrays(self) -> LocalForceArrays:
        """For a ``with`` block: this rank's results by ``__cuda_array_interface__``."""
        return self._local_arrays(on_gpu=True)

    def _local_arrays(self, on_gpu: bool) -> LocalForceArrays:
        self._require_run("local_force_arrays")
        system = self._current_system()
        return LocalForceArrays(
            system, on_gpu, self._results(system, system.module.Observed.forces_and_torques), False
        )

    def _require_formula(self) -> None:
        if not hasattr(self, "_formula"):
            raise TypeError(f"{type(self).__name__} is a base class. Use one of its subclasses.")

    def _open(self, system: System) -> None:
        raise TypeError("Force is a base class. To write a force, subclass md.force.Custom.")

    def _reconfigure(self, system: System) -> None:
        self._configure(system)
        system.engine.parameters_changed(self._native)

    def _heed(self, system: System, mobility: Mobility) -> None:
        """Takes note of which particles move on their own. Called whenever anything has changed."""

    def _is_news(self, *facts: Any) -> bool:
        """Whether `facts` differ from the last call's, so that `_heed` reports only changes."""
        changed, self._heeded = facts != self._heeded, facts
        return changed

    def _stand_in_for(self, integrator: Any) -> list[Any] | None:
        """The engine's forces to compute in place of the integrator's, as for a boost, or None."""
        return None

    def _energy_terms(self) -> dict[str, float]:
        return {self.label or ".".join(_namespace(type(self))[-2:]): self.energy}

    def _results(self, system: System, wanted: api.Observed) -> Any:
        return system.observe([self._native], wanted)

    def _additional(self) -> api.AdditionalTerms:
        """The energy and the virial that belong to no particle."""
        system = self._current_system()
        return self._native.additional(system.native)

    def _rows(self, name: str, field: schema.Field) -> Any:
        """One of the per-particle results, in order of tag on rank 0. Other ranks get None."""
        system = self._current_system()
        observed = self._results(system, system.module.Observed.forces_and_torques)
        return system.result_by_tag(system.arrays.download(getattr(observed, name), field))


def _total_energy(
    system: System, forces: Sequence[Force], observed: api.Observation | None = None
) -> float:
    """The potential energy of these forces, with what belongs to no particle. Collective.

    Their energies are observed here, unless the caller has done that in a way of its own.
    """
    if observed is None:
        natives = [force._native for force in forces]
        observed = system.observe(natives, system.module.Observed.energies)
    shares = system.module.sum_potential(system.native, system.groups.native(All()), observed)
    return shares.energy + sum(force._additional().energy for force in forces)


class _Driving(Force):
    """Applies a force and a torque, given by type, to the particles of a filter."""

    filter = Parameter(converters.instance(ParticleFilter), frozen=True)

    _formula: ClassVar[str]
    _external = True

    _native: api.FieldForce

    def _open(self, system: System) -> None:
        self._native = system.module.FieldForce(self._formula)

    def _drive(self, system: System, force: TypeTable, torque: TypeTable) -> None:
        self._native.group = system.groups.native(self.filter)
        if types := system.particle_types:
            self._native.configure(
                np.hstack([type_tables.array(force, types), type_tables.array(torque, types)])
            )


class Constant(_Driving):
    """``constant_force`` and ``constant_torque``, by type, on the filter's particles."""

    _formula = "Constant"
    constant_force = TypeParameter(converters.vector)
    constant_torque = TypeParameter(converters.vector)

    def __init__(self, filter: ParticleFilter) -> None:
        self.filter = filter
        self.constant_force.default = self.constant_torque.default = (0, 0, 0)

    def _configure(self, system: System) -> None:
        self._drive(system, self.constant_force, self.constant_torque)


class Active(_Driving, Propelling):
    """``active_force`` and ``active_torque``, by type, in each particle's own frame."""

    _formula = "Active"
    active_force = TypeParameter(converters.vector)
    active_torque = TypeParameter(converters.vector)

    def __init__(self, filter: ParticleFilter) -> None:
        self.filter = filter
        self.active_force.default, self.active_torque.default = (1, 0, 0), (0, 0, 0)

    def create_diffusion_updater(
        self, trigger: Any, rotational_diffusion: Any
    ) -> ActiveRotationalDiffusion:
        """An ``md.update.ActiveRotationalDiffusion`` of this force."""

        return ActiveRotationalDiffusion(trigger, self, rotational_diffusion)

    def _configure(self, system: System) -> None:
        self._drive(system, self.active_force, self.active_torque)


class Custom(Force):
    """Subclass this, and fill the local force arrays in ``set_forces``.

    They are zero at each call. ``self._state`` is the simulation's state.

    Args:
        aniso: Whether the force exerts torques.
    """

    _transient = (*Force._transient, "_state")
    _reads_velocities = True

    _native: api.ScriptedForce

    def __init__(self, aniso: bool = False) -> None:
        self._aniso = converters.checked("aniso", converters.boolean, aniso)

    def set_forces(self, timestep: int) -> None:
        """Called on every rank, once for each configuration."""
        raise NotImplementedError(f"{type(self).__name__} must define set_forces(timestep).")

    def _open(self, system: System) -> None:
        myself = weakref.proxy(self)  # the engine's object must not keep this one alive
        self._native = system.module.ScriptedForce(
            system.mid_step(lambda step: myself.set_forces(step))
        )
        self._state = system.state

    def _local_arrays(self, on_gpu: bool) -> LocalForceArrays:
        if self._is_open and self._linked.system.access.in_callback:
            return LocalForceArrays(self._linked.system, on_gpu, self._native, True)
        return super()._local_arrays(on_gpu)
