"""Checkpoints: exact restarts, files that are refused, signals, kills and full disks."""

import pickle
import signal
import subprocess
import time

import gsd.hoomd
import jobs
import numpy as np
import pytest
import scenarios
from molecules import Molecules, with_params
from scenarios import bare, bits, started
from systems import ALL, System, assert_close, everywhere, lattice, liquid, lj, nve, read

import hoomdx
from hoomdx import md
from hoomdx._formats import checkpoint as checkpoint_file
from hoomdx.error import CheckpointError


def logged(simulation):
    logger = hoomdx.logging.Logger(categories=["scalar"], only_default=False)
    for part in simulation.operations._family():
        if not isinstance(part, md.nlist.NeighborList | hoomdx.Operations):
            logger.add(part)
    return {path[-2:]: value for path, (value, _) in logger._read().items()}


@pytest.mark.spmd
@pytest.mark.parametrize("name", scenarios.NAMES)
def test_a_resumed_run_is_the_unbroken_one(backend, folder, name):
    device = backend(notice_level=1, precision="fixed")
    steps = 25 if backend is hoomdx.device.CPU else 4
    unbroken, then = started(device, name), {}
    unbroken.operations += hoomdx.write.Checkpoint(hoomdx.trigger.On(steps), folder / "c.gsd")

    class Note(hoomdx.custom.Action):
        def act(self, timestep):
            then.update(logged(unbroken), box=unbroken.state.box)

    unbroken.operations += hoomdx.write.CustomWriter(hoomdx.trigger.On(steps), Note())
    unbroken.run(2 * steps)

    resumed = bare(device, name, buffer=0.2, seed=99)
    resumed.load_checkpoint(folder / "c.gsd")
    assert (resumed.timestep, resumed.seed) == (steps, 7)
    resumed.run(0)
    assert resumed.state.box == then.pop("box")
    assert logged(resumed) == pytest.approx(then, rel=1e-13)
    resumed.run(steps)
    assert bits(resumed) == bits(unbroken)

    unbroken.load_checkpoint(folder / "c.gsd")  # over a state, and into open operations
    unbroken.run(steps)
    assert bits(resumed) == bits(unbroken)
    assert logged(resumed) == pytest.approx(logged(unbroken), rel=1e-13)


@pytest.mark.spmd
@pytest.mark.parametrize("when", ["before", "after", "after, and saved again"])
def test_parameters_that_differ_from_a_checkpoints_act_from_the_first_kick(exact, folder, when):
    """A rigid dumbbell in a uniform field, whose centre Verlet's method moves exactly."""
    system = Molecules((9, 9, 9, 0, 0, 0), [[0, 0, 0], [1, 0, 0]], lengths=[1.0])
    system.groups, dt = {"constraints": [[0, 1]]}, 0.01

    def start(pull):
        force = md.force.Constant(ALL)
        force.constant_force.default = (0, 0, pull)
        simulation = system.start(exact, [force], nve(), dt=dt)
        simulation.operations.integrator.constraints = [md.constrain.Distance()]
        return simulation, force

    (first, _), (resumed, force) = start(1), start(5 if when == "before" else 1)
    first.run(3)
    first.save_checkpoint(folder / "pull.ckpt")
    resumed.load_checkpoint(folder / "pull.ckpt")
    force.constant_force.default = (0, 0, 5)
    if when == "after, and saved again":
        resumed.save_checkpoint(folder / "pull.ckpt")
        resumed = start(5)[0]
        resumed.load_checkpoint(folder / "pull.ckpt")
    resumed.run(1)
    assert_close(read(resumed).velocity[:, 2], (3 * 1 + 5) * dt, 1e-13)


@pytest.mark.spmd
def test_the_saved_parameters_may_be_set_after_loading(backend, folder):
    def start(strength, buffer):
        force = with_params(md.pair.DPD(md.nlist.Cell(buffer), 1.0, 1.5), A=strength, gamma=3)
        device = backend(notice_level=1, precision="fixed")
        return lattice((6, 6, 6, 0, 0, 0), 6).start(device, [force], nve()), force

    (whole, _), (resumed, force) = start(5, 0.3), start(50, 0.2)
    whole.run(2)
    whole.save_checkpoint(folder / "dpd.ckpt")
    resumed.load_checkpoint(folder / "dpd.ckpt")
    with_params(force, A=5, gamma=3)
    for simulation in (whole, resumed):
        simulation.run(2)
    np.testing.assert_array_equal(read(resumed).velocity, read(whole).velocity)


@pytest.mark.spmd
def test_filters_keep_the_particles_they_chose(exact, folder):
    class Upper(hoomdx.filter.CustomFilter):
        def __call__(self, state):
            with state.cpu_local_snapshot as local:
                return local.particles.tag[local.particles.position[:, 2] > 0].copy()

        __eq__, __hash__ = object.__eq__, object.__hash__

    first = liquid(kT=9).start(exact, [], [md.methods.ConstantVolume(Upper())], dt=0.1)
    first.run(5)
    first.save_checkpoint(folder / "c.gsd")
    second = liquid(6).start(exact, [], [md.methods.ConstantVolume(Upper())], dt=0.1)
    second.load_checkpoint(folder / "c.gsd")
    for simulation in (first, second):
        simulation.run(5)
    assert_close(read(second).unwrapped, read(first).unwrapped, 1e-13)


@pytest.mark.spmd
@pytest.mark.parametrize("count", [0, 1])
def test_huge_steps_and_images_and_tiny_systems(exact, folder, count):
    image = np.array([[2**31 - 2, -(2**31), 7]])[:count]
    system = System((9, 9, 9, 0, 0, 0), np.full((count, 3), 0.1), image=image)
    first = hoomdx.Simulation(exact)
    first.timestep = 2**63 + 5
    first.create_state_from_snapshot(system.snapshot())
    first.save_checkpoint(folder / "c.gsd")
    second = hoomdx.Simulation(exact)
    second.load_checkpoint(folder / "c.gsd")
    assert (second.timestep, second.seed, bits(second)) == (2**63 + 5, None, bits(first))


def test_any_device_and_any_reader_opens_it(device, tmp_path):
    first = started(hoomdx.device.CPU(precision="fixed"), "npt")
    first.run(5)
    first.save_checkpoint(tmp_path / "c.gsd")
    with gsd.hoomd.open(tmp_path / "c.gsd") as frames:
        assert (len(frames), frames[0].configuration.step, frames[0].bonds.N) == (1, 5, 448)
        np.testing.assert_array_equal(frames[0].particles.position, read(first).position)
    second = bare(device, "npt")
    second.load_checkpoint(tmp_path / "c.gsd")
    for simulation in (first, second):
        simulation.run(3)
    assert_close(read(second).velocity, read(first).velocity, 1e-5)


def test_version_1_still_loads(exact):
    simulation = hoomdx.Simulation(exact)
    bath = md.methods.thermostats.MTTK(1.0, 0.5)
    method = md.methods.ConstantVolume(scenarios.A, bath)
    simulation.operations += md.Integrator(0.002, forces=[lj()], methods=[method])
    simulation.load_checkpoint(jobs.HERE / "data" / "checkpoint-1.gsd")
    assert (simulation.timestep, simulation.seed, bath.translational_dof) == (0, 11, (0.25, -1.5))
    expected = liquid(3, types=2)
    np.testing.assert_array_equal(read(simulation).velocity, expected.velocity)
    simulation.run(1)
    moved = (read(simulation).position != expected.position).any(axis=1)
    np.testing.assert_array_equal(moved, expected.typeid == 0)


@pytest.mark.spmd
def test_refusals_name_the_cause_and_change_nothing(exact, folder, monkeypatch):
    good = folder / "good.gsd"
    started(exact, "mttk").save_checkpoint(good)
    started(exact, "mixture").save_checkpoint(folder / "other.gsd")
    other_types = bare(exact, "mttk")
    other_types.create_state_from_snapshot(liquid().snapshot())
    other_types.save_checkpoint(folder / "types.gsd")
    hoomdx.write.GSD.write(other_types.state, folder / "plain.gsd")
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint_file, "VERSION", 2)
        other_types.save_checkpoint(folder / "newer.gsd")
    causes = dict(
        other="file has.*Langevin.*simulation has.*MTTK",
        types="does not match.*types of particles",
        plain="not a checkpoint. Use create_state_from_gsd",
        newer="newer version 2",
    )
    data, random = everywhere(good.read_bytes()), np.random.default_rng(3)
    files = {f"cut{n}": data[:n] for n in (0, 100, len(data) // 2, len(data) - 46, len(data) - 1)}
    for place in [0, 8, len(data) - 1, *random.integers(len(data), size=20)]:
        files[f"flip{place}"] = data[:place] + bytes([data[place] ^ 4]) + data[place + 1 :]
    for name, content in files.items() if exact.communicator.rank == 0 else ():
        (folder / f"{name}.gsd").write_bytes(content)

    simulation = started(exact, "mttk")
    simulation.run(2)
    before = bits(simulation), logged(simulation)
    for name, cause in (causes | dict.fromkeys(files, "damaged")).items():
        with pytest.raises(CheckpointError, match=f"{name}.gsd.*{cause}"):
            simulation.load_checkpoint(folder / f"{name}.gsd")
    with pytest.raises(FileNotFoundError, match="absent"):
        simulation.load_checkpoint(folder / "absent.gsd")
    with pytest.raises(FileNotFoundError, match="nowhere"):
        simulation.save_checkpoint(folder / "nowhere" / "c.gsd")
    assert (bits(simulation), logged(simulation)) == before


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_full_disk_raises_and_spares_the_old_checkpoint(tmp_path, ranks):
    body = """
        import resource
        simulation = liquid().start(device, [lj()], nve())
        simulation.save_checkpoint("c.gsd")
        simulation.run(4)
        size = os.path.getsize("c.gsd")
        for room in (0, 3000, size // 2, size - 10):
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
            try:
                simulation.save_checkpoint("c.gsd")
            except OSError as error:
                assert "no checkpoint was saved" in str(error), error
            else:
                raise AssertionError("It fitted.")
        simulation.load_checkpoint("c.gsd")
        assert simulation.timestep == 0
    """
    jobs.run_script(tmp_path, body, ranks)
    assert [path.name for path in tmp_path.glob("c.*")] == ["c.gsd"]


@pytest.mark.parametrize(("name", "ranks"), [("SIGTERM", None), ("SIGUSR1", 3)])
def test_a_signal_to_one_rank_saves_and_ends_the_run(tmp_path, backend, name, ranks):
    body = f"""
        import signal
        class Queue(hoomdx.custom.Action):
            def act(self, timestep):
                if rank == device.communicator.num_ranks - 1:
                    os.kill(os.getpid(), signal.{name})
        simulation = liquid().start(device, [lj()], nve())
        checkpoint = hoomdx.write.Checkpoint(10**9, "c.gsd")
        simulation.operations += checkpoint
        simulation.operations += hoomdx.update.CustomUpdater(hoomdx.trigger.On(5), Queue())
        simulation.run(10**8)
        assert checkpoint.interrupted and simulation.timestep == 6
        assert signal.getsignal(signal.{name}) == signal.SIG_DFL
        simulation.run(3)
        assert not checkpoint.interrupted and simulation.timestep == 9
        simulation.load_checkpoint("c.gsd")
        assert simulation.timestep == 6
    """
    assert f"{name} ended the run at step 6" in jobs.run_script(tmp_path, body, ranks, backend)


def test_twenty_kills(tmp_path):
    """The job does little but write, so the kills land in the writers."""
    body = """
        simulation = liquid(10).start(device, [lj()], nve())
        if os.path.exists("c.gsd"):
            simulation.load_checkpoint("c.gsd")
        simulation.operations += hoomdx.write.GSD(1, "t.gsd")
        simulation.operations += hoomdx.write.Checkpoint(2, "c.gsd")
        simulation.run(2)
        print("writing", flush=True)
        simulation.run(10**9)
    """
    arguments = jobs.command([jobs.write_script(tmp_path, body)])
    simulation = liquid(10).start(hoomdx.device.CPU(), [lj()], nve())
    last_step = frames_before = 0
    for delay in np.random.default_rng(20).uniform(0, 0.05, 20):
        options = dict(cwd=tmp_path, env=jobs.environment(), stdout=subprocess.PIPE)
        with subprocess.Popen(arguments, **options) as job:
            assert job.stdout.readline() == b"writing\n"
            time.sleep(delay)
            job.send_signal(signal.SIGKILL)
        simulation.load_checkpoint(tmp_path / "c.gsd")
        assert simulation.timestep > last_step
        last_step = simulation.timestep
        hoomdx.write.GSD.write(simulation.state, tmp_path / "t.gsd", ALL, "ab")
        with gsd.hoomd.open(tmp_path / "t.gsd") as frames:
            new = list(frames[frames_before:])
            frames_before = len(frames)
        saved, appended = (f for f in new if f.configuration.step == last_step)
        np.testing.assert_array_equal(saved.particles.position, appended.particles.position)
        assert all(frame.particles.position.std() > 1 for frame in new)


@pytest.mark.parametrize("name", ["rigid", "grains", "active", "sampling"])
def test_operations_pickle_and_single_steps_change_no_bit(name):
    device = hoomdx.device.CPU(notice_level=1)
    whole, stepped = started(device, name), started(device, name)
    stepped.operations = pickle.loads(pickle.dumps(stepped.operations))
    whole.run(30)
    for _ in range(30):
        stepped.run(1)
        values = logged(stepped)
    assert (bits(stepped), values) == (bits(whole), logged(whole))
    copy = pickle.loads(pickle.dumps(whole.operations))
    assert copy.integrator == whole.operations.integrator
