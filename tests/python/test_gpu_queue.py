"""Steps that are queued ahead of the GPU, against the same steps made one at a time.

On the simulator a graph's branches run in a random order, and any that touch the same memory fail.
"""

import numpy as np
import openmm_peer
import pytest
import scenarios
import simulator
from molecules import chains, with_params
from openmm import app
from systems import ALL, lattice, liquid, lj, nve, read, repeatable

import hoomdx
from hoomdx import md
from hoomdx.md.methods import thermostats

pytestmark = pytest.mark.skipif(not hoomdx.version.gpu_enabled, reason="this build has no CUDA")


def both_ways(make, precision="mixed"):
    """Two like simulations, of which the first queues its steps."""
    devices = (
        hoomdx.device.GPU(notice_level=1, precision=precision, queueing=q) for q in (True, False)
    )
    return [repeatable(make(device)) for device in devices]


def run_alike(pair, steps):
    """Runs both, compares their bits, and returns how many graphs the first launched."""
    graphs = []
    for simulation in pair:
        if simulator.ACTIVE:
            graphs.append(simulator.counted(lambda s=simulation: s.run(steps))["graph_launches"])
        else:
            simulation.run(steps)
    assert scenarios.bits(pair[0]) == scenarios.bits(pair[1])
    assert graphs[1:] in ([], [0])
    return graphs[0] if graphs else None


def builds(simulation):
    return next(
        f.nlist for f in simulation.operations.integrator.forces if hasattr(f, "nlist")
    ).num_builds


QUEUED = ("nve", "mttk", "berendsen", "brownian", "dpd", "compression")


@pytest.mark.parametrize("name", scenarios.NAMES)
def test_queueing_changes_no_bit(name):
    def make(device):
        simulation = scenarios.started(device, name, buffer=0.12)
        simulation.run(0)
        return simulation

    pair = both_ways(make)
    graphs = run_alike(pair, 16)
    assert builds(pair[0]) == builds(pair[1])
    if name in QUEUED:
        assert graphs != 0
        assert builds(pair[0]) > 0


@pytest.mark.parametrize("precision", ["double", "mixed", "fixed"])
def test_two_methods_in_a_plane(precision):
    def make(device):
        ramp = hoomdx.variant.Ramp(1, 2, 0, 30)
        bussi = md.methods.ConstantVolume(scenarios.B, thermostats.Bussi(ramp, 0.05))
        system = lattice((14, 14, 0, 0.2, 0, 0), 12, types=2)
        return system.start(
            device, [lj()], [md.methods.Langevin(scenarios.A, ramp), bussi], dt=0.005
        )

    pair = both_ways(make, precision)
    assert run_alike(pair, 30) != 0
    assert builds(pair[0]) == builds(pair[1]) > 1


def test_rigid_bodies_under_a_thermostat():
    def make(device):
        simulation = scenarios.started(device, "rigid", buffer=0.1)
        bath = thermostats.MTTK(1.2, 0.3)
        simulation.operations.integrator.methods = [
            md.methods.ConstantVolume(hoomdx.filter.Rigid(), bath)
        ]
        simulation.run(0)
        return simulation

    pair = both_ways(make)
    assert run_alike(pair, 20) != 0
    assert builds(pair[0]) == builds(pair[1]) > 0


@pytest.mark.parametrize("method", ["verlet", "langevin"])
def test_water_with_a_mesh_constraints_and_sites(method):
    """OpenMM's default of removing the momentum on every step is queued too."""
    model = openmm_peer.water(1.3, "tip4pew")
    model.topology.setUnitCellDimensions((1.5, 1.5, 1.5))
    system = app.ForceField("tip4pew.xml").createSystem(model.topology, app.PME, 0.55)

    def make(device):
        simulation = hoomdx.interop.from_openmm(system, model.positions, device)
        integrator = simulation.operations.integrator
        integrator.methods = [md.methods.Langevin(ALL, 2.5)] if method == "langevin" else nve()
        integrator.forces[0].nlist.buffer = 0.04
        simulation.state.thermalize_particle_momenta(ALL, 2.5)
        simulation.run(0)
        return simulation

    pair = both_ways(make)
    graphs = run_alike(pair, 12)
    assert graphs is None or graphs >= 11
    assert builds(pair[0]) == builds(pair[1]) > 0


def test_operations_see_their_own_steps_and_edits_take_effect():
    class Note(hoomdx.custom.Action):
        def __init__(self):
            self.seen = []

        def act(self, timestep):
            self.seen.append((timestep, self._state.get_snapshot().particles.velocity.tobytes()))

    def make(device):
        method = md.methods.ConstantVolume(ALL, thermostats.MTTK(1.5, 0.1))
        simulation = liquid(6, kT=2).start(device, [lj(buffer=0.15)], [method], dt=0.005)
        simulation.operations += hoomdx.write.CustomWriter(7, Note())
        simulation.operations += hoomdx.update.CustomUpdater(hoomdx.trigger.On(11), Note())
        return simulation

    pair = both_ways(make)
    assert run_alike(pair, 22) != 0
    for simulation in pair:
        simulation.operations.integrator.methods[0].thermostat.translational_dof = (0.3, 0)
        simulation.operations.integrator.forces[0].r_cut["A", "A"] = 2.2
    assert run_alike(pair, 9) != 0
    for kind, steps in (("writers", [7, 14, 21, 28]), ("updaters", [11])):
        queued, plain = (getattr(each.operations, kind)[-1].action.seen for each in pair)
        assert [step for step, _ in queued] == steps
        assert queued == plain


def test_a_users_trigger_or_variant_is_never_asked_ahead():
    asked = []

    class Never(hoomdx.trigger.Trigger):
        def compute(self, timestep):
            asked.append((timestep, simulation.timestep))
            return False

    class Warm(hoomdx.variant.Variant):
        def __call__(self, timestep):
            asked.append(timestep)
            return 1.0

        _min = _max = lambda self: 1.0

    device = hoomdx.device.GPU(notice_level=1)
    simulation = repeatable(liquid(6, kT=4).start(device, [lj(buffer=0.1)], nve(), dt=0.005))
    simulation.operations += md.update.ZeroMomentum(hoomdx.trigger.Or([Never()]))
    simulation.run(12)
    assert asked == [(step, step) for step in range(12)]
    asked.clear()
    simulation.operations.updaters.clear()
    simulation.operations.integrator.methods = [md.methods.Langevin(ALL, Warm())]
    simulation.run(12)
    assert asked == sorted(asked)
    assert builds(simulation) > 1


def broken_bond(device):
    bond = with_params(md.bond.FENEWCA(), k=1e-9, r0=1.35, epsilon=0, sigma=1, delta=0)
    return chains(4).start(device, [bond], nve(), dt=0.004)


def collision(device):
    system = liquid(4, kT=0)
    system.velocity[0] = 5 * (system.position[1] - system.position[0])
    return system.start(device, [lj(sigma=0.3, epsilon=1e290, r_cut=0.4)], nve(), dt=0.01)


def freezing(device):
    method = md.methods.ConstantVolume(ALL, thermostats.MTTK(hoomdx.variant.Ramp(3, 0, 0, 20), 1))
    return liquid(5, kT=3).start(device, [lj(buffer=0.1)], [method], dt=0.005)


def standstill(device):
    heating = hoomdx.variant.Ramp(0, 1, 6, 10)
    method = md.methods.ConstantVolume(ALL, thermostats.Berendsen(heating, 0.1))
    return liquid(4, kT=0).start(device, [], [method])


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (broken_bond, RuntimeError, "is broken"),
        (collision, RuntimeError, "blew up"),
        (freezing, ValueError, "needs a positive kT"),
        (standstill, RuntimeError, "all zero"),
    ],
)
def test_a_failure_names_the_same_step_and_particles(make, error, words):
    pair, messages = both_ways(make, "double"), []
    for simulation in pair:
        with pytest.raises(error, match=words) as caught:
            simulation.run(60)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]
    assert 3 < pair[0].timestep == pair[1].timestep < 60
    if make in (freezing, standstill):
        np.testing.assert_array_equal(read(pair[0]).position, read(pair[1]).position)


@simulator.required
@pytest.mark.parametrize(
    "thermostat", [None, thermostats.Bussi(1.0, 0.1), thermostats.MTTK(1.0, 0.1)]
)
def test_the_host_waits_only_to_rebuild(thermostat):
    method = md.methods.ConstantVolume(ALL, thermostat)
    simulation = liquid(7).start(
        hoomdx.device.GPU(notice_level=1), [lj(buffer=0.4)], [method], dt=0.004
    )
    repeatable(simulation).run(60)
    idle = simulator.counted(lambda: simulation.run(1))["synchronizations"]
    counts = simulator.counted(lambda: simulation.run(100))
    # A rebuild waits for the brake, the number of images, and whether the rows had room. A queue
    # may also have ended too soon.
    assert builds(simulation) > 4
    assert counts["synchronizations"] - idle <= 4 * builds(simulation)
    assert counts["graphs_instantiated"] == counts["allocations"] == 0


def test_the_option_is_checked(monkeypatch):
    monkeypatch.setenv("HOOMDX_QUEUEING", "off")
    assert not hoomdx.device.GPU(notice_level=1).queueing
    monkeypatch.setenv("HOOMDX_QUEUEING", "never")
    with pytest.raises(ValueError, match="HOOMDX_QUEUEING"):
        hoomdx.device.GPU(notice_level=1)
