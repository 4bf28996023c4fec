"""Small scripts whose results and exceptions are those that HOOMD-blue 7.2 gives."""

import pickle

import numpy as np
import pytest
from systems import ALL, System, everywhere, liquid, lj, nve
from test_output import chain, started_from

import hoomdx
from hoomdx import Box, md
from hoomdx.error import DataAccessError, MutabilityError, TypeConversionError
from hoomdx.write import DCD, GSD

spmd = pytest.mark.spmd


@spmd
def test_every_rank_has_a_snapshots_box(exact):
    snapshot = hoomdx.Snapshot()
    assert (snapshot.configuration.box, snapshot.configuration.dimensions) == ((0,) * 6, 3)
    snapshot.configuration.box = [8 + exact.communicator.rank, 8, 0, 0, 0, 0]
    if exact.communicator.rank == 0:
        snapshot.particles.N, snapshot.particles.types = 1, ["A"]
    simulation = started_from(exact, snapshot)
    copy = simulation.state.get_snapshot()
    assert (copy.configuration.box, copy.configuration.dimensions) == ((8, 8, 0, 0, 0, 0), 2)
    assert copy.replicate(2, 1).configuration.box == (16, 8, 0, 0, 0, 0)


@spmd
def test_local_arrays_before_a_run(exact):
    simulation = started_from(exact, chain([[0, 1], [1, 2]]))
    simulation.operations += md.Integrator(0.001, forces=[force := lj()])
    with simulation.state.cpu_local_snapshot as local:
        particles, count = local.particles, len(local.particles.tag)
        particles.velocity[:] = 1
        shapes = {"net_energy": (), "net_force": (3,), "net_torque": (3,), "net_virial": (6,)}
        for name, shape in shapes.items():
            values = np.array(getattr(particles, name))
            assert (values.shape, values.any()) == ((count, *shape), False)
        assert local.bonds.ghost_group.shape == (0, 2)
        np.testing.assert_array_equal(local.bonds.group_with_ghost, local.bonds.group)
        assert count == 0 or (particles.tag.read_only and not particles.mass.read_only)
    if exact.communicator.num_ranks == 1:
        simulation.run(0)
        with force.cpu_local_force_arrays as arrays:
            assert (arrays.ghost_force.shape, arrays.force_with_ghost.shape) == ((0, 3), (4, 3))


def test_variants_have_a_range():
    variant = hoomdx.variant
    assert variant.Ramp(3, 1, 2, 10).range == variant.Cycle(1, 3, 2, 1, 4, 2, 3).range == (1, 3)
    assert variant.Constant(2).range == (2, 2)


@spmd
def test_parameters_that_were_read_can_be_restored(exact):
    force = lj()
    force.params["A", "A"] = dict(epsilon=1)
    simulation = liquid(6).start(exact, [force])
    energy, before, twin = force.energy, force.params["A", "A"], force.params["A", "A"]
    before["epsilon"] *= 2
    assert (twin, force.energy) == (before, pytest.approx(2 * energy))
    force.params["A", "A"] = dict(epsilon=7, sigma=1)
    force.params["A", "A"] = before
    simulation.run(0)
    assert force.energy == pytest.approx(2 * energy)
    for table in (force.params, force.r_cut):
        with pytest.raises(KeyError, match="no type 'Z'"):
            table["A", "Z"]


def test_a_default_can_be_given_in_parts():
    force = md.external.wall.LJ([])
    force.params.default = dict(epsilon=1, sigma=2, r_cut=3)
    force.params.default = dict(epsilon=4)
    assert force.params.default == dict(epsilon=4, sigma=2, r_cut=3, r_extrap=0)


@spmd
def test_small_conveniences(exact, folder):
    class Idle(hoomdx.custom.Action):
        def act(self, timestep):
            pass

    action = Idle()
    assert hoomdx.update.CustomUpdater(1, action).updater is action
    assert hoomdx.tune.CustomTuner(1, action).tuner is action
    assert hoomdx.write.CustomWriter(1, action).writer is action
    assert hoomdx.filter.Tags(3).tags.tolist() == [3]
    knob = hoomdx.tune.ManualTuneDefinition(float, 1, float, print, (0, 3))
    assert (knob.min_x, knob.max_x) == (0, 3)
    GSD(1, folder / "a.gsd").flush()
    simulation = liquid(6).start(exact, [force := lj()], nve())
    force.nlist = force.nlist
    simulation.operations += hoomdx.update.BoxResize(1, Box.cube(12))
    simulation.run(1)
    assert simulation.state.box == Box.cube(12)


@spmd
def test_auto_flush_period(exact, folder):
    simulation, writer = liquid(6).start(exact), GSD(1, folder / "a.gsd")
    assert writer.auto_flush_period == 10
    writer.auto_flush_period, logger = 0, hoomdx.logging.Logger()
    logger["size"] = (lambda: everywhere((folder / "a.gsd").stat().st_size), "scalar")
    simulation.operations.writers += [writer, memory := hoomdx.write.Memory(1, logger)]
    simulation.run(3)
    assert (np.diff(memory["size"]) >= 216 * 12).all()


def with_operation(simulation, operation):
    simulation.operations += operation
    simulation.run(1)


def outside():
    return System((9, 9, 9, 0, 0, 0), [(5, 0, 0)]).snapshot()


def fire(*methods):
    return md.minimize.FIRE(0.01, 1, 1, 1, methods=methods)


#: What HOOMD-blue raises, what hoomdx 0.1 raised, and a script given a simulation and a folder.
MISTAKES = {
    "box of text": (TypeError, TypeConversionError, lambda s, f: Box("a", 2, 3)),
    "box of None": (TypeError, ValueError, lambda s, f: Box.from_box(None)),
    "box without Ly": (ValueError, TypeError, lambda s, f: Box.from_box({"Lx": 1})),
    "tilted plane": (ValueError, ValueError, lambda s, f: setattr(Box(1, 2), "xz", 1)),
    "negative period": (TypeError, TypeConversionError, lambda s, f: hoomdx.trigger.Periodic(-1)),
    "period of 0": (RuntimeError, TypeConversionError, lambda s, f: hoomdx.trigger.Periodic(0)),
    "one force": (TypeError, TypeConversionError, lambda s, f: md.Integrator(1, forces=lj())),
    "particle outside": (RuntimeError, ValueError, lambda s, f: started_from(s.device, outside())),
    "bad snapshot": (RuntimeError, ValueError, lambda s, f: s.state.set_snapshot(outside())),
    "no file": (
        RuntimeError,
        FileNotFoundError,
        lambda s, f: hoomdx.Simulation(s.device).create_state_from_gsd(f / "none"),
    ),
    "no frame": (
        RuntimeError,
        IndexError,
        lambda s, f: (
            GSD.write(s.state, f / "a"),
            hoomdx.Simulation(s.device).create_state_from_gsd(f / "a", 3),
        ),
    ),
    "no folder": (
        RuntimeError,
        FileNotFoundError,
        lambda s, f: with_operation(s, DCD(1, f / "x/a")),
    ),
    "no folder now": (RuntimeError, FileNotFoundError, lambda s, f: GSD.write(s.state, f / "x/a")),
    "unknown type": (
        RuntimeError,
        ValueError,
        lambda s, f: with_operation(s, fire(md.methods.ConstantVolume(hoomdx.filter.Type(["Z"])))),
    ),
    "FIRE in a bath": (
        ValueError,
        hoomdx.error.SimulationDefinitionError,
        lambda s, f: with_operation(s, fire(md.methods.Langevin(ALL, 1))),
    ),
    "new list": (
        RuntimeError,
        MutabilityError,
        lambda s, f: setattr(s.operations.integrator.forces[0], "nlist", md.nlist.Cell(1)),
    ),
    "new device": (ValueError, AttributeError, lambda s, f: setattr(s, "device", s.device)),
    "new radius": (
        ValueError,
        MutabilityError,
        lambda s, f: setattr(hoomdx.wall.Sphere(1), "radius", 2),
    ),
    "no cutoff": (
        TypeConversionError,
        KeyError,
        lambda s, f: md.pair.LJ(lj().nlist).r_cut["A", "A"],
    ),
    "early tuning": (
        DataAccessError,
        RuntimeError,
        lambda s, f: hoomdx.Operations().is_tuning_complete,
    ),
    "early kernels": (
        DataAccessError,
        MutabilityError,
        lambda s, f: setattr(lj(), "kernel_parameters", {}),
    ),
    "partitions": (
        RuntimeError,
        ValueError,
        lambda s, f: hoomdx.communicator.Communicator(ranks_per_partition=1009),
    ),
}


@spmd
@pytest.mark.parametrize("name", MISTAKES)
def test_either_exception_can_be_caught(exact, folder, name):
    theirs, ours, script = MISTAKES[name]
    with pytest.raises(theirs) as caught:
        script(liquid(6).start(exact, [lj()]), folder)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert isinstance(error, theirs) and isinstance(error, ours)
        assert str(error) == str(caught.value)
        assert getattr(error, "errno", 2) == 2


def test_a_scripts_own_exception_passes_untouched():
    class Mine(ValueError):
        pass

    class Failing(hoomdx.filter.CustomFilter):
        def __call__(self, state):
            raise error

        __eq__, __hash__ = object.__eq__, object.__hash__

    error = Mine()
    with pytest.raises(Mine) as caught:
        liquid(6).start(hoomdx.device.CPU(), [], [md.methods.ConstantVolume(Failing())])
    assert caught.value is error
