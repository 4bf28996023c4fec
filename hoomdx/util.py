"""Small conveniences."""

from collections.abc import Iterable

from .box import Box
from .device import CPU, Device
from .simulation import Simulation
from .snapshot import Snapshot


def make_example_simulation(
    device: Device | None = None, dimensions: int = 3, particle_types: Iterable[str] = ("A",)
) -> Simulation:
    """Two particles of the first type, 2 apart, in a box with edges of 10."""
    if dimensions not in (2, 3):
        raise ValueError(f"dimensions must be 2 or 3, not {dimensions!r}.")
    simulation = Simulation(CPU() if device is None else device, seed=1)
    snapshot = Snapshot(simulation.device.communicator)
    if snapshot.communicator.rank == 0:
        snapshot.configuration.box = Box.cube(10) if dimensions == 3 else Box.square(10)
        snapshot.particles.N, snapshot.particles.types = 2, list(particle_types)
        snapshot.particles.position[:] = [(-1, 0, 0), (1, 0, 0)]
    simulation.create_state_from_snapshot(snapshot)
    return simulation
