"""Thermodynamic quantities."""

from __future__ import annotations

import functools
import operator
from typing import TYPE_CHECKING

import numpy as np
import numpy.typing as npt

from ..._base import converters
from ..._component import Parameter
from ..._system.groups import Chooser
from ...filter import ParticleFilter
from ...logging import log
from ...operation import Compute
from ..integrate import _integrator_of, _mobility_of

if TYPE_CHECKING:
    from ..._engine import api
    from ..._system.system import System

_DIAGONAL = [0, 3, 5]


class ThermodynamicQuantities(Compute):
    """Sums over a group of particles. Reading one is collective, and all ranks get the total.

    Args:
        filter: The group.
    """

    filter = Parameter(converters.instance(ParticleFilter), frozen=True)

    def __init__(self, filter: ParticleFilter) -> None:
        self.filter = filter

    @log(requires_run=True)
    def kinetic_temperature(self) -> float:
        """kT: twice the kinetic energy over the degrees of freedom, or 0 if there are none."""
        freedom = self.degrees_of_freedom
        return 2 * self.kinetic_energy / freedom if freedom > 0 else 0.0

    @log(requires_run=True)
    def pressure(self) -> float:
        """The mean of the pressure tensor's diagonal."""
        dimensions = self._current_system().box.dimensions
        return float(np.mean(np.take(self.pressure_tensor, _DIAGONAL[:dimensions])))

    @log(category="sequence", requires_run=True)
    def pressure_tensor(self) -> tuple[float, ...]:
        """(xx, xy, xz, yy, yz, zz): the sum of m v v and the virial, over the volume."""
        kinetic = self._kinetic_tensor()
        virial = np.sum([part.virial for part in self._potential()], axis=0)
        return tuple(((kinetic + virial) / self.volume).tolist())

    @log(requires_run=True)
    def kinetic_energy(self) -> float:
        return self.translational_kinetic_energy + self.rotational_kinetic_energy

    @log(requires_run=True)
    def translational_kinetic_energy(self) -> float:
        return float(self._kinetic_tensor()[_DIAGONAL].sum() / 2)

    @log(requires_run=True)
    def rotational_kinetic_energy(self) -> float:
        """0 unless the integrator has ``integrate_rotational_dof``."""
        system = self._edited_system()
        return _integrator_of(self)._rotation(system, self._carriers()).kinetic_energy

    @log(requires_run=True)
    def potential_energy(self) -> float:
        """The group's share of the integrator's forces' energy, plus their additional energy."""
        # Added one by one, since `sum` rounds differently from one version of Python to the next.
        return functools.reduce(
            operator.add, (part.energy for part in self._potential(with_virial=False))
        )

    @log(requires_run=True)
    def degrees_of_freedom(self) -> float:
        return self.translational_degrees_of_freedom + self.rotational_degrees_of_freedom

    @log(requires_run=True)
    def translational_degrees_of_freedom(self) -> float:
        """D for each particle that a method moves, less its shares of constraints and of the total
        momentum, if that is conserved or is removed on every step."""
        return _integrator_of(self)._degrees_of_freedom(self._edited_system(), self.filter)

    @log(requires_run=True)
    def rotational_degrees_of_freedom(self) -> float:
        """One for each axis with inertia of each particle that is turned; in 2D only z counts."""
        system, integrator = self._edited_system(), _integrator_of(self)
        movers = integrator._mobility(system).by_method
        sums = [integrator._rotation(system, self.filter, group) for group in movers]
        return sum((each.degrees_of_freedom for each in sums), 0.0)

    @log(requires_run=True)
    def num_particles(self) -> int:
        return self._current_system().groups.count(self.filter)

    @log(requires_run=True)
    def volume(self) -> float:
        """Of the whole box; its area in two dimensions."""
        return self._current_system().box.volume

    def _configure(self, system: System) -> None:
        system.groups.native(self.filter)

    def _edited_system(self) -> System:
        """The current system, after acting on what any rank has written to a local snapshot."""
        self._current_system().absorb_edits()
        return self._current_system()

    def _carriers(self) -> Chooser:
        return _mobility_of(self).with_momentum(self.filter)

    def _kinetic_tensor(self) -> npt.NDArray[np.float64]:
        system = self._edited_system()
        system.engine.obey_constraints()  # velocities may have just been drawn
        group = system.groups.native(self._carriers())
        return np.array(system.module.sum_kinetic(system.native, group).tensor)

    def _potential(self, with_virial: bool = True) -> list[api.PotentialSums | api.AdditionalTerms]:
        """The group's share of the energy and virial, and then each force's additional terms."""
        system, forces = self._current_system(), _integrator_of(self).forces
        # A rigid body's centre takes over its constituents' energy.
        with_answers = with_virial or _integrator_of(self).rigid is not None
        answers = _integrator_of(self)._constraints() if with_answers else []
        kinds = system.module.Observed
        wanted = kinds.forces_and_torques if answers else kinds.energies
        observed = system.observe([each._native for each in (*forces, *answers)], wanted)
        sums = system.module.sum_potential(
            system.native, system.groups.native(self.filter), observed
        )
        return [sums, *(force._additional() for force in forces)]
