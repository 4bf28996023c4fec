"""Boxes, snapshots, triggers, variants, filters, loggers and the life of operations."""

import copy
import gc
import os
import pickle
import weakref

import numpy as np
import pytest
import reference
from systems import ALL, System, liquid, lj, nve, read

import hoomdx
from hoomdx import Box, md, trigger, variant
from hoomdx import filter as filters


class Squares(trigger.Trigger):
    def __init__(self):
        trigger.Trigger.__init__(self)

    def compute(self, timestep):
        return round(timestep**0.5) ** 2 == timestep


class Doubling(variant.Variant):
    def __call__(self, timestep):
        return 2.0**timestep


class Left(filters.CustomFilter):
    def __call__(self, state):
        snapshot = state.get_snapshot()
        return (
            np.flatnonzero(snapshot.particles.position[:, 0] < 0)
            if snapshot.communicator.rank == 0
            else []
        )

    def __eq__(self, other):
        return isinstance(other, Left)

    def __hash__(self):
        return 0


def test_box():
    box = Box(2, 3, 4, 0.5, -0.25, 1)
    np.testing.assert_array_equal(box.to_matrix().T, reference.edges((2, 3, 4, 0.5, -0.25, 1)))
    for same in (box.to_matrix(), [2, 3, 4, 0.5, -0.25, 1], box, pickle.loads(pickle.dumps(box))):
        assert Box.from_box(same) == box
    assert Box.from_box({"Lx": 2, "Ly": 2}) == Box.square(2)
    assert (Box.square(3).volume, Box.square(3).dimensions, box.volume) == (9, 2, 24)
    box.volume = 24 * 8
    assert box.scale((1, 1, 0.5)).L.tolist() == [4, 6, 4]
    with pytest.raises(ValueError, match="two-dimensional"):
        Box(1, 1, 0, xz=1)


@pytest.mark.parametrize("flat", [False, True])
def test_box_from_basis_vectors(flat):
    basis = np.random.default_rng(0).normal(size=(3, 3))
    if flat:
        basis[2] = basis[:, 2] = 0
    box, rotation = Box.from_basis_vectors(basis)
    assert box.is2D == flat
    np.testing.assert_allclose(rotation @ basis, box.to_matrix(), atol=1e-14)
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(3), atol=1e-14)


def test_snapshot_resizes_wraps_and_replicates():
    snapshot = System((4, 4, 4, 0.5, 0, 0), [(1.5, 0, 0), (2.5, 0, 0)]).snapshot()
    snapshot.bonds.N, snapshot.bonds.group = 1, [(0, 1)]
    snapshot.particles.body = [0, 0]
    assert snapshot.wrap().particles.image.tolist() == [[0, 0, 0], [1, 0, 0]]
    particles = pickle.loads(pickle.dumps(snapshot.replicate(3, 2, 1))).particles
    assert (particles.N, snapshot.configuration.box) == (12, (12, 8, 4, 0.5, 0, 0))
    unwrapped = particles.position + particles.image @ reference.edges(snapshot.configuration.box)
    np.testing.assert_allclose(
        np.diff(unwrapped[snapshot.bonds.group], axis=1)[:, 0], [(1, 0, 0)] * 6
    )
    assert particles.body.tolist() == [0, 0, 2, 2, 4, 4, 6, 6, 8, 8, 10, 10]
    particles.mass[:] = 2
    particles.N = 13
    assert particles.mass.tolist() == [2] * 12 + [1]


@pytest.mark.parametrize(
    ("rule", "steps"),
    [
        (trigger.Periodic(4, phase=6), [2, 6, 10]),
        (trigger.Before(2), [0, 1]),
        (trigger.On(3), [3]),
        (trigger.After(8), [9, 10]),
        (trigger.Not(trigger.Before(9)), [9, 10]),
        (trigger.And([trigger.Periodic(2), Squares()]), [0, 4]),
        (trigger.Or([trigger.On(5), trigger.On(7)]), [5, 7]),
        (Squares(), [0, 1, 4, 9]),
    ],
)
def test_triggers(exact, rule, steps):
    assert [step for step in range(11) if pickle.loads(pickle.dumps(rule))(step)] == steps
    simulation, seen = liquid(2).start(exact), []
    logger = hoomdx.logging.Logger(["scalar"])
    logger["step"] = (lambda: seen.append(simulation.timestep), "scalar")
    simulation.operations += hoomdx.write.Table(
        rule, logger, hoomdx.device.NoticeFile(exact, level=9)
    )
    simulation.run(10, write_at_start=True)
    assert seen == steps


@pytest.mark.parametrize(
    ("rule", "values"),
    [
        (variant.Constant(2), [2] * 8),
        (variant.Ramp(1, 5, 2, 4), [1, 1, 1, 2, 3, 4, 5, 5]),
        (variant.Cycle(0, 2, 1, 1, 2, 1, 1), [0, 0, 0, 1, 2, 2, 0, 0]),
        (variant.Power(1, 25, 2, 1, 4), [1, 1, 4, 9, 16, 25, 25, 25]),
    ],
)
def test_variants(rule, values):
    same = pickle.loads(pickle.dumps(rule))
    assert same == rule
    assert [same(step) for step in range(8)] == pytest.approx(values)
    assert (rule.min, rule.max) == (min(values), max(values))


def test_variants_reach_the_engine_when_scripted_or_changed(exact):
    thermostat = md.methods.thermostats.Bussi(Doubling())
    simulation = liquid(10).start(exact, [], [md.methods.ConstantVolume(ALL, thermostat)])
    margin = 4.5 * np.sqrt(2 / 3000)
    simulation.run(4)
    assert simulation.thermo.kinetic_temperature == pytest.approx(8, rel=margin)
    thermostat.kT = 1.0
    simulation.run(1)
    thermostat.kT.value = 3.0
    simulation.run(1)
    assert simulation.thermo.kinetic_temperature == pytest.approx(3, rel=margin)


@pytest.mark.spmd
def test_filters_choose_once_and_follow_their_particles(exact):
    system = liquid(6, types=3, kT=4)
    simulation = system.start(exact, [], nve(), dt=0.05)
    tags, a = np.arange(216), system.typeid == 0
    low, of_a = filters.Tags(range(50)), filters.Type(["A"])
    cases = {
        filters.Null(): tags < 0,
        filters.Rigid(("free",)): tags >= 0,
        filters.Type(["C", "B"]): ~a,
        filters.Intersection(low, of_a): a & (tags < 50),
        filters.Union(low, of_a): a | (tags < 50),
        filters.SetDifference(low, of_a): ~a & (tags < 50),
        Left(): system.position[:, 0] < 0,
        **{filters.Tags([k]): tags == k for k in range(40)},  # more than one word of flags
    }
    thermos = [md.compute.ThermodynamicQuantities(choice) for choice in cases]
    simulation.operations.computes.extend(thermos)
    simulation.run(30)
    for thermo, chosen in zip(thermos, cases.values(), strict=True):
        assert thermo.kinetic_energy == pytest.approx(np.sum(system.velocity[chosen] ** 2) / 2)
    assert filters.Union(low, of_a) == filters.Union(of_a, low) != filters.Intersection(low, of_a)
    with pytest.raises(ValueError, match="type 'D'"):
        filters.Type(["D"])(simulation.state)


def test_logger(exact):
    forces = [lj(), lj(epsilon=2.0)]
    logger = hoomdx.logging.Logger(["scalar"])
    logger += forces
    assert logger.log()["md"]["pair"]["LJ"]["energy"] == (None, "scalar")
    simulation = liquid(4).start(exact, forces)
    logger.add(simulation, ["timestep"], user_name="mine")
    logger["user", "seed"] = (simulation, "seed", "scalar")
    log = logger.log()
    assert log["md"]["pair"]["LJ_1"]["energy"][0] == 2 * log["md"]["pair"]["LJ"]["energy"][0] != 0
    assert (log["mine"], log["user"]) == ({"timestep": (0, "scalar")}, {"seed": (1, "scalar")})
    logger -= forces[0]
    del logger["user"]
    assert set(logger) == {
        ("md", "pair", "LJ_1", "energy"),
        ("md", "pair", "LJ_1", "additional_energy"),
        ("mine", "timestep"),
    }
    with pytest.raises(ValueError, match=r"'enrgy'.*'energy'"):
        logger.add(forces[0], ["enrgy"])
    assert forces[0].loggables["forces"] == "particle"


def test_users_own_loggable_class():
    class Clock(metaclass=hoomdx.logging.Loggable):
        @hoomdx.logging.log(category="string")
        def label(self):
            return "noon"

        @hoomdx.logging.log(default=False)
        def hour(self):
            return 12

    logger = hoomdx.logging.Logger()
    logger.add(Clock())
    assert logger.log() == {__name__: {"Clock": {"label": ("noon", "string")}}}
    assert Clock().loggables == {"label": "string", "hour": "scalar"}


def test_type_parameters():
    force = lj()
    force.r_cut[["A", "B"], ["C"]] = 1.5
    force.r_cut[[("B", "A"), ("A", "A")]] = 2.0
    assert force.r_cut["C", "B"] == 1.5
    assert force.r_cut["A", ["A", "B", "Z"]] == {("A", "A"): 2.0, ("A", "B"): 2.0, ("A", "Z"): 2.5}
    force.params["A", "B"] = dict(sigma=2)
    assert force.params["B", "A"] == dict(epsilon=1, sigma=2)


def test_operations_pickle_before_and_after_a_run(exact):
    method = md.methods.Langevin(ALL, variant.Ramp(1, 2, 0, 10))
    simulation = liquid(4).start(exact, [lj()], [method])
    clone = pickle.loads(pickle.dumps(simulation.operations))
    assert clone == simulation.operations
    other = liquid(4).start(exact)
    other.operations = clone
    for each in (simulation, other):
        each.run(5)
    np.testing.assert_array_equal(read(other).position, read(simulation).position)
    changed = copy.deepcopy(method)
    changed.gamma["A"] = 7
    assert changed != method


def test_operations_come_and_go(exact):
    force, simulation = lj(), liquid(4).start(exact)
    simulation.operations.integrator.forces.append(force)
    energy = simulation.thermo.potential_energy
    assert energy == force.energy < 0
    simulation.operations.integrator.forces.remove(force)
    assert simulation.thermo.potential_energy == 0
    with pytest.raises(hoomdx.error.DataAccessError):
        _ = force.energy
    simulation.operations -= simulation.operations.integrator
    simulation.run(3)
    assert (simulation.initial_timestep, simulation.final_timestep, len(simulation.operations)) == (
        0,
        3,
        2,
    )
    assert simulation.tps == pytest.approx(3 / simulation.walltime)


def test_a_dropped_simulation_is_freed_and_frees_its_operations(exact, folder):
    force, logger = lj(), hoomdx.logging.Logger()
    simulation = liquid(4).start(exact, [force])
    logger.add(simulation)
    simulation.operations += hoomdx.write.GSD(1, folder / "a.gsd", logger=logger)
    simulation.run(1)
    watcher = weakref.ref(simulation)
    del simulation, logger
    gc.collect()
    assert watcher() is None
    assert liquid(4).start(exact, [force]).thermo.potential_energy < 0


def test_threads_and_precision_come_from_the_environment(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3,1")
    monkeypatch.setenv("HOOMDX_PRECISION", "double")
    assert (hoomdx.device.CPU().num_threads, hoomdx.device.CPU().precision) == (3, "double")
    monkeypatch.delenv("OMP_NUM_THREADS")
    monkeypatch.delenv("HOOMDX_PRECISION")
    device = hoomdx.device.CPU()
    assert (device.num_threads, device.precision) == (len(os.sched_getaffinity(0)), "mixed")


def test_notices_go_to_the_message_file(tmp_path):
    device = hoomdx.device.CPU(message_filename=tmp_path / "log.txt", notice_level=2)
    device.notice("shown", level=2)
    device.notice("hidden", level=3)
    print("one", "line", file=hoomdx.device.NoticeFile(device))
    assert (tmp_path / "log.txt").read_text() == "shown\none line\n"
