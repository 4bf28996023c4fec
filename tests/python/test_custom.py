"""Users' actions, and the operations that run them."""

import copy
import pickle
import weakref

import numpy as np
import pytest
from systems import ALL, System, liquid, lj, nve, read

import hoomdx
from hoomdx import md
from hoomdx.logging import Logger, log
from hoomdx.tune import CustomTuner
from hoomdx.update import CustomUpdater
from hoomdx.write import CustomWriter


class Diary(hoomdx.custom.Action):
    flags = [hoomdx.custom.Action.Flags.PRESSURE_TENSOR]

    def __init__(self, events=None, name="act"):
        self.events, self.name = [] if events is None else events, name

    def attach(self, simulation):
        super().attach(simulation)
        self.events.append("attach")

    def detach(self):
        super().detach()
        self.events.append("detach")

    def act(self, timestep):
        self.events.append((self.name, timestep))

    @log(requires_run=True)
    def particles(self):
        return self._state.N_particles


def not_yet_run(device, system):
    simulation = hoomdx.Simulation(device, seed=1)
    simulation.create_state_from_snapshot(system.snapshot(device.communicator))
    return simulation


@pytest.mark.spmd
def test_actions_attach_act_in_order_and_detach(exact):
    simulation, events = not_yet_run(exact, liquid(4)), []
    writer = CustomWriter(2, Diary(events, "write"))
    simulation.operations += writer
    simulation.operations += CustomUpdater(2, Diary(events, "update"))
    writer.act(7)
    assert events == []
    simulation.run(0)
    assert events == ["attach"] * 2
    simulation.operations += CustomTuner(2, Diary(events, "tune"))
    assert events == ["attach"] * 3
    simulation.run(2)
    writer.act(7)
    simulation.operations -= writer
    assert events[3:] == [("tune", 0), ("update", 0), ("write", 2), ("write", 7), "detach"]
    watcher = weakref.ref(simulation)
    del simulation
    assert watcher() is None
    assert events[8:] == ["detach"] * 2


@pytest.mark.spmd
def test_actions_read_quantities_and_change_parameters(exact):
    force, thermo, energies = lj(), md.compute.ThermodynamicQuantities(ALL), []

    class Doubler(hoomdx.custom.Action):
        def attach(self, simulation):
            simulation.operations.computes.append(thermo)
            self.act(0)

        def act(self, timestep):
            energies.append(thermo.potential_energy)
            force.params["A", "A"] = dict(epsilon=2.0 ** len(energies), sigma=1)

    simulation = not_yet_run(exact, liquid(6))
    simulation.operations.integrator = md.Integrator(0.001, forces=[force])
    simulation.operations += CustomUpdater(1, Doubler())
    simulation.run(2)
    assert np.array([*energies, force.energy]) / energies[0] == pytest.approx([1, 2, 4, 8])


@pytest.mark.spmd
def test_actions_change_the_state(exact):
    class Push(hoomdx.custom.Action):
        def attach(self, simulation):
            super().attach(simulation)
            with self._state.cpu_local_snapshot as local:
                local.particles.position[:, 1] += 3

        def act(self, timestep):
            snapshot = self._state.get_snapshot()
            if snapshot.communicator.rank == 0:
                snapshot.particles.velocity[:, 0] += 1
            self._state.set_snapshot(snapshot)

    simulation = not_yet_run(exact, System((10, 10, 10, 0, 0, 0), [(-1, -1, 0)]))
    simulation.operations.integrator = md.Integrator(0.25, methods=nve())
    simulation.operations += CustomUpdater(1, Push())
    simulation.run(3)
    np.testing.assert_allclose(read(simulation).position, [(-1 + 0.25 * (1 + 2 + 3), 2, 0)])


def test_an_action_removes_itself(exact):
    class Once(Diary):
        def act(self, timestep):
            simulation.operations.writers.clear()
            super().act(timestep)

    simulation, action = liquid(2).start(exact), Once()
    simulation.operations += CustomWriter(1, action)
    simulation.run(3)
    assert action.events == ["attach", "detach", ("act", 1)]


def test_a_failed_attach_is_repeated_before_acting(exact):
    class Picky(Diary):
        def attach(self, simulation):
            if self.name == "act":
                raise OSError("not ready")
            super().attach(simulation)

    simulation, writer = liquid(2).start(exact), CustomWriter(1, Picky())
    with pytest.raises(OSError, match="not ready"):
        simulation.operations.add(writer)
    writer.name = "ready"
    simulation.run(1)
    assert writer.events == ["attach", ("ready", 1)]


def test_attributes_quantities_and_pickles(exact):
    writer, logger = CustomWriter(3, Diary()), Logger()
    writer.name, writer.trigger = "new", 5
    assert (writer.action.name, writer.trigger.period) == ("new", 5)
    assert writer.loggables == writer.action.loggables == {"particles": "scalar"}
    logger += writer
    logger["mine"] = (writer, "particles", "scalar")
    assert logger.log()["mine"] == (None, "scalar")
    simulation = liquid(2).start(exact)
    simulation.operations += writer
    assert logger.log()[__name__] == {"Diary": {"particles": (8, "scalar")}}
    logger -= writer
    assert not logger
    for clone in (pickle.loads(pickle.dumps(writer)), copy.deepcopy(writer)):
        assert clone == writer != CustomWriter(4, Diary())
        assert (clone.name, clone.action._state) == ("new", None)
        with pytest.raises(hoomdx.error.DataAccessError):
            _ = clone.particles


def test_bad_actions():
    with pytest.raises(ValueError, match=r"CustomUpdater\.action"):
        CustomUpdater(1, Diary)
    with pytest.raises(TypeError, match="abstract"):
        hoomdx.custom.Action()
    with pytest.raises(AttributeError, match="nothing"):
        _ = CustomUpdater(1, Diary()).nothing
    with pytest.raises(AttributeError):
        CustomUpdater(1, Diary()).action = Diary()
