"""Evens out the ranks' shares of the particles."""

from typing import Any

from .._base import converters
from .._component import Parameter
from ..operation import Tuner


class LoadBalancer(Tuner):
    """Moves the planes between domains, so that each slab of domains holds as many particles.

    No domain becomes narrower than the cutoff and buffer need. On one rank it does nothing.

    Args:
        trigger: When.
        x: Whether the planes across x may move; likewise ``y`` and ``z``.
        tolerance: It acts if a rank has more than this times the mean number of particles.
        max_iterations: Has no effect: the planes go to their best places at once.
    """

    x = Parameter(converters.boolean)
    y = Parameter(converters.boolean)
    z = Parameter(converters.boolean)
    tolerance = Parameter(converters.positive)
    max_iterations = Parameter(converters.integer(0))

    def __init__(
        self,
        trigger: Any,
        x: bool = True,
        y: bool = True,
        z: bool = True,
        tolerance: float = 1.02,
        max_iterations: int = 1,
    ) -> None:
        super().__init__(trigger)
        self.x, self.y, self.z = x, y, z
        self.tolerance, self.max_iterations = tolerance, max_iterations

    def _act(self, timestep: int) -> None:
        system = self._current_system()
        most = system.ranks.most("load balancing", system.particles.owned)
        domains = system.ranks.num_ranks - system.native.mesh_ranks
        if most * domains > self.tolerance * system.particle_count:
            system.engine.balance([self.x, self.y, self.z])
