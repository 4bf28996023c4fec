"""Steps that are queued ahead of the GPU, against the same steps made one at a time.

On the simulator a graph's branches run in a random order, and any that touch the same memory fail.
"""

import molecules
import numpy as np
import openmm_peer
import pytest
import scenarios
import simulator
import solids
from molecules import chains, with_params
from openmm import app
from systems import ALL, lattice, liquid, lj, nve, read, repeatable
from test_amoeba import made_up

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


QUEUED = ("nve", "mttk", "berendsen", "brownian", "npt", "piston", "dpd", "compression")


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


def squeezing(filter=ALL, pressure=20.0, kT=1.2, tau=0.3):
    """It moves all edges and tilts, so a kernel that read the host's box would change bits."""
    bath = thermostats.Bussi(kT, 0.3)
    return md.methods.ConstantPressure(filter, pressure, tau, "none", bath, [True] * 6)


def assert_queued_as_the_box_moves(make, steps=12, precision="mixed"):
    pair = both_ways(make, precision)
    before = pair[0].state.box
    graphs = run_alike(pair, steps)
    assert graphs is None or graphs >= steps - 2
    assert pair[0].state.box != before
    return pair


FEELING_THE_BOX = {
    "tail": lambda: [lj(sigma=0.9, tail_correction=True, buffer=0.1)],
    "fields": lambda: [molecules.FORCES[k]() for k in ("field.Electric", "wall.Gaussian")],
    "restraint": lambda: [md.sampling.PositionRestraint(scenarios.B, 30)],
    "formulas": lambda: [
        md.external.field.Expression("cos(x) + z^2"),
        md.bond.Expression("20*(r - 1)^2"),
    ],
    "mesh": lambda: list(
        md.long_range.pppm.make_pppm_coulomb_forces(
            md.nlist.Cell(0.1, ["bond"]), (10, 12, 9), 4, 2.0
        )
    ),
}


@pytest.mark.parametrize("name", FEELING_THE_BOX)
def test_forces_follow_a_box_that_moves_on_the_device(name):
    assert_queued_as_the_box_moves(
        lambda device: chains(6).start(device, FEELING_THE_BOX[name](), [squeezing()], dt=0.004)
    )


@pytest.mark.parametrize("kind", ["EAM", "Tersoff", "StillingerWeber"])
def test_crystals_at_constant_pressure(tmp_path, kind):
    def make(device):
        system = solids.crystal(solids.DIAMOND, 5.43, 2, "AB", kT=0.3)
        force = solids.force(kind, tmp_path, buffer=0.1)
        return system.start(device, [force], [squeezing(ALL, 0.1, 0.3, 1.0)], dt=0.05)

    pair = assert_queued_as_the_box_moves(make)
    assert builds(pair[0]) == builds(pair[1]) > 0


@pytest.mark.parametrize("precision", ["double", "fixed"])
def test_a_piston_on_some_particles_in_a_plane(precision):
    def make(device):
        piston = md.methods.ConstantPressure(scenarios.A, 2.0, 2.0, "xy", gamma=1.0)
        methods = [piston, md.methods.Langevin(scenarios.B, 1.0)]
        return lattice((14, 14, 0, 0.2, 0, 0), 12, types=2).start(device, [lj()], methods, dt=0.005)

    assert_queued_as_the_box_moves(make, 20, precision)


@pytest.mark.parametrize(
    "method", [lambda: nve()[0], lambda: squeezing(ALL, 3.0, tau=2.0)], ids=["nve", "npt"]
)
def test_lists_are_rebuilt_within_split_steps(method):
    def make(device):
        bond = molecules.FORCES["bond.Harmonic"]()
        simulation = chains(6, kT=3).start(device, [lj(0.2, 0.9, buffer=0.15), bond], [method()])
        simulation.operations.integrator.dt = 0.012
        simulation.operations.integrator.levels = [md.Level(3, [bond])]
        return simulation

    pair = both_ways(make)
    assert run_alike(pair, 12) != 0
    assert builds(pair[0]) == builds(pair[1]) > 2


@pytest.mark.parametrize(
    "method", [lambda: nve()[0], lambda: squeezing(ALL, 3.0, tau=2.0)], ids=["nve", "npt"]
)
def test_the_dipole_solver_waits_once_a_step(method):
    def make(device):
        system, poles = made_up(kappa=1.2, resolution=(12, 13, 10))
        poles.tolerance = 1e-7
        forces = [poles, molecules.FORCES["pair.LJ"]()]
        return system.start(device, forces, [method()], dt=0.001)

    pair = both_ways(make)
    assert run_alike(pair, 10) != 0
    counts = [each.operations.integrator.forces[0].iterations for each in pair]
    assert counts[0] == counts[1] > 1
    if simulator.ACTIVE:
        waits = [simulator.counted(lambda n=n: pair[0].run(n))["synchronizations"] for n in (2, 10)]
        assert waits[1] - waits[0] < 2 * 8


def test_rigid_bodies_under_a_barostat():
    def make(device):
        simulation = scenarios.started(device, "rigid", buffer=0.1)
        simulation.operations.integrator.methods = [squeezing(hoomdx.filter.Rigid(), 2.0)]
        simulation.run(0)
        return simulation

    assert_queued_as_the_box_moves(make)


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


@pytest.mark.parametrize("method", ["verlet", "langevin", "piston"])
def test_water_with_a_mesh_constraints_and_sites(method):
    """OpenMM's default of removing the momentum on every step is queued too."""
    model = openmm_peer.water(1.3, "tip4pew")
    model.topology.setUnitCellDimensions((1.5, 1.5, 1.5))
    system = app.ForceField("tip4pew.xml").createSystem(model.topology, app.PME, 0.55)

    def make(device):
        simulation = hoomdx.interop.from_openmm(system, model.positions, device)
        integrator = simulation.operations.integrator
        integrator.methods = {
            "verlet": nve(),
            "langevin": [md.methods.Langevin(ALL, 2.5)],
            "piston": [squeezing(ALL, 100.0, 2.5, 0.2)],
        }[method]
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


def crushing(device):
    pressure = hoomdx.variant.Ramp(1, 1e8, 6, 2)
    method = md.methods.ConstantPressure(ALL, pressure, 1.0, "xyz")
    return liquid(4).start(device, [lj()], [method])


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (broken_bond, RuntimeError, "is broken"),
        (collision, RuntimeError, "blew up"),
        (freezing, ValueError, "needs a positive kT"),
        (standstill, RuntimeError, "all zero"),
        (crushing, RuntimeError, "box blew up"),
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
    if make in (freezing, standstill, crushing):
        np.testing.assert_array_equal(read(pair[0]).position, read(pair[1]).position)


@simulator.required
@pytest.mark.parametrize(
    "method",
    [
        md.methods.ConstantVolume(ALL),
        md.methods.ConstantVolume(ALL, thermostats.Bussi(1.0, 0.1)),
        md.methods.ConstantPressure(ALL, 1.0, 1.0, "xyz", thermostats.MTTK(1.0, 0.1)),
    ],
    ids=["nve", "nvt", "npt"],
)
def test_the_host_waits_only_to_rebuild(method):
    simulation = liquid(7).start(
        hoomdx.device.GPU(notice_level=1), [lj(buffer=0.4)], [method], dt=0.004
    )
    repeatable(simulation).run(60)
    idle = simulator.counted(lambda: simulation.run(1))["synchronizations"]
    counts = simulator.counted(lambda: simulation.run(100))
    # A rebuild waits for the brake, and to learn whether all had room. A queue may also have ended
    # too soon.
    assert builds(simulation) > 4
    assert counts["synchronizations"] - idle <= 3 * builds(simulation)
    assert counts["graphs_instantiated"] == counts["allocations"] == 0


def test_the_option_is_checked(monkeypatch):
    monkeypatch.setenv("HOOMDX_QUEUEING", "off")
    assert not hoomdx.device.GPU(notice_level=1).queueing
    monkeypatch.setenv("HOOMDX_QUEUEING", "never")
    with pytest.raises(ValueError, match="HOOMDX_QUEUEING"):
        hoomdx.device.GPU(notice_level=1)
