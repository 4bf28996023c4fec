"""Habits of HOOMD-blue's scripts."""

import numpy as np
import pytest
from systems import ALL, liquid, lj, read

import hoomdx


@pytest.mark.spmd
@pytest.mark.parametrize("dimensions", [2, 3])
def test_example_simulation(exact, dimensions):
    simulation = hoomdx.util.make_example_simulation(exact, dimensions, ["A", "B"])
    assert simulation.state.box.volume == 10**dimensions
    assert simulation.state.particle_types == ["A", "B"]
    assert read(simulation).position.tolist() == [[-1, 0, 0], [1, 0, 0]]


def test_a_logger_takes_any_collection():
    integrator, logger = hoomdx.md.Integrator(0.1, forces=[lj(), lj()]), hoomdx.logging.Logger()
    logger += integrator.forces
    assert set(logger["md", "pair"]) == {"LJ", "LJ_1"}
    logger -= ("md", "pair", "LJ")
    assert set(logger["md", "pair"]) == {"LJ_1"}
    logger -= tuple(integrator.forces)
    assert not logger


@pytest.mark.spmd
def test_a_filter_reads_a_local_snapshot(exact):
    class Upper(hoomdx.filter.CustomFilter):
        def __call__(self, state):
            with state.cpu_local_snapshot as local:
                return np.copy(local.particles.tag[local.particles.position[:, 2] > 0])

        def __eq__(self, other):
            return isinstance(other, Upper)

        def __hash__(self):
            return 0

    lower = hoomdx.filter.SetDifference(ALL, Upper())
    assert (lower.f, lower.g) == (ALL, Upper())
    simulation, thermo = liquid(4).start(exact), hoomdx.md.compute.ThermodynamicQuantities(lower)
    simulation.operations += thermo
    assert thermo.num_particles == 32
