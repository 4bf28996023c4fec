"""Help for examples."""

from collections.abc import Iterable

from ._base import converters
from .device import CPU, Device
from .simulation import Simulation
from .snapshot import Snapshot


def make_example_simulation(
    device: Device | None = None, dimensions: int = 3, particle_types: Iterable[str] = ("A",)
) -> Simulation:
    """Two particles at x = -1 and 1 in a box of side 10, which have run for 0 steps.

    Args:
        device: By default, the CPU.
        dimensions: 2 or 3.
        particle_types: The names of the types. Both particles have the first.
    """
    dimensions = converters.checked("dimensions", converters.integer(2, 3), dimensions)
    rule = converters.several(converters.instance(str))
    types = converters.checked("particle_types", rule, particle_types)
    simulation = Simulation(CPU() if device is None else device, seed=1)
    snapshot = Snapshot(simulation.device.communicator)
    if snapshot.communicator.rank == 0:
        snapshot.configuration.box = [10] * dimensions
        snapshot.particles.N, snapshot.particles.types = 2, types
        snapshot.particles.position = [(-1, 0, 0), (1, 0, 0)]
    simulation.create_state_from_snapshot(snapshot)
    simulation.run(0)
    return simulation
