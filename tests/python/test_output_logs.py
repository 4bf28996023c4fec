"""Logged quantities in HDF5 files, as h5py reads them, and in memory."""

import errno
import pickle
import sys

import h5py
import numpy as np
import pytest
import reference
from systems import assert_close, everywhere, liquid, lj, nve, read

import hoomdx
from hoomdx.write import HDF5Log, Memory

EXTREMES = [0, 1e-300, -1e300, np.inf, np.nan]  # the first is an int


def numbers():
    return hoomdx.logging.Logger(HDF5Log.accepted_categories)


def datasets_of(path):
    def load():
        with h5py.File(path, "r") as file:
            group, names = file["hoomd-data"], []
            group.visit(names.append)
            found = {n: group[n][...] for n in names if isinstance(group[n], h5py.Dataset)}
            assert {len(rows) for rows in found.values()} == {group.attrs["frames"]}
            return found

    return hoomdx.communicator.Communicator()._ranks.on_root("reading an HDF5 file", load)


@pytest.fixture(params=["HDF5Log", "Memory"])
def record(request, folder):
    """Adds a writer to a simulation, and returns a function that reads its columns."""

    def add(simulation, logger):
        if request.param == "Memory":
            simulation.operations += (memory := Memory(1, logger))
            return lambda: everywhere(dict(memory))
        simulation.operations += HDF5Log(1, folder / "log.h5", logger)
        return lambda: datasets_of(folder / "log.h5")

    return add


@pytest.mark.spmd
def test_columns_hold_what_was_logged(exact, record):
    force, logger, reused = lj(), numbers(), np.zeros((2, 2), np.float32)
    simulation = liquid(6).start(exact, [force], nve())
    logger.add(simulation, ["timestep"])
    logger.add(force, ["energy", "forces"])
    logger["<i>Å</i>", "extreme"] = (lambda: EXTREMES[simulation.timestep - 1], "scalar")
    logger["large"] = (lambda: 2**62 + simulation.timestep, "scalar")
    logger["reused"] = (lambda: reused.fill(simulation.timestep) or reused, "sequence")
    logger["empty"] = (lambda: [], "sequence")
    columns = record(simulation, logger)
    simulation.run(1)
    simulation.run(4)
    found, expected = columns(), reference.lennard_jones(read(simulation))
    assert found["Simulation/timestep"].tolist() == [1, 2, 3, 4, 5]
    assert_close(found["md/pair/LJ/energy"][-1], expected.energies.sum(), 1e-11)
    assert_close(found["md/pair/LJ/forces"][-1], expected.forces, 1e-11)
    np.testing.assert_array_equal(found["<i>Å</i>/extreme"], EXTREMES)
    assert found["large"].tolist() == [2**62 + step for step in range(1, 6)]
    assert found["reused"][:, 1, 1].tolist() == [1, 2, 3, 4, 5]
    assert (found["reused"].dtype, found["empty"].shape) == (np.float32, (5, 0))


@pytest.mark.spmd
def test_rows_stay_aligned_when_the_logger_changes(exact, record):
    simulation, logger = liquid(6).start(exact), numbers()
    logger["early"] = (lambda: [1, 2], "sequence")
    columns = record(simulation, logger)
    simulation.run(1)
    del logger["early"]
    logger["late"] = (lambda: 7, "scalar")
    simulation.run(1)
    np.testing.assert_array_equal(columns()["early"], [[1, 2], [np.nan, np.nan]])
    np.testing.assert_array_equal(columns()["late"], [np.nan, 7])


@pytest.mark.spmd
def test_hdf5_modes(exact, folder):
    def write(mode):
        simulation, logger = liquid(6).start(exact), numbers()
        logger.add(simulation, ["timestep"])
        simulation.operations += (writer := HDF5Log(1, folder / "a.h5", logger, mode))
        simulation.run(2)
        simulation.operations -= writer
        return datasets_of(folder / "a.h5")["Simulation/timestep"].tolist()

    with pytest.raises(FileNotFoundError):
        write("r+")
    assert [write(mode) for mode in ("x", "a", "r+", "w")] == [[1, 2] * n for n in (1, 2, 3, 1)]
    with pytest.raises(FileExistsError):
        write("w-")
    with pytest.raises(ValueError, match="categories"):
        HDF5Log(1, folder / "a.h5", hoomdx.logging.Logger())


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("a", "text", "stores arrays of numbers"),
        ("a", [1, 2], "has the shape"),
        ("a/b", 1, "clash"),
        ("/outside", 1, "cannot name"),
    ],
)
@pytest.mark.spmd
def test_hdf5_refuses_a_frame_whole(exact, folder, key, value, words):
    simulation, logger = liquid(6).start(exact), numbers()
    logger.add(simulation, ["timestep"])
    logger["a"] = (lambda: 1, "scalar")
    simulation.operations += HDF5Log(1, folder / "a.h5", logger)
    simulation.run(1)
    logger.pop(key, None)
    logger[key] = (lambda: value, "scalar")
    with pytest.raises(ValueError, match=words):
        simulation.run(1)
    del logger[key]
    simulation.run(1)
    assert datasets_of(folder / "a.h5")["Simulation/timestep"].tolist() == [1, 3]


@pytest.mark.parametrize("mode", ["a", "x"])
def test_hdf5_on_a_file_system_without_locks(tmp_path, monkeypatch, mode):
    class Unlockable(h5py.File):
        def __init__(self, path, mode, locking=None):
            if locking is not False:
                open(path, "a").close()  # HDF5 makes the file before it tries the lock
                raise OSError(errno.ENOLCK, "unable to lock file")
            super().__init__(path, mode, locking=False)

    simulation, logger = liquid(4).start(hoomdx.device.CPU()), numbers()
    logger.add(simulation, ["timestep"])
    simulation.operations += HDF5Log(1, tmp_path / "a.h5", logger, mode)
    with monkeypatch.context() as patch:
        patch.setattr(h5py, "File", Unlockable)
        simulation.run(2)
    simulation.operations.writers.clear()
    assert datasets_of(tmp_path / "a.h5")["Simulation/timestep"].tolist() == [1, 2]


def filled_memory(device):
    force, logger = lj(), hoomdx.logging.Logger()
    simulation = liquid(6).start(device, [force], nve())
    logger.add(simulation, ["timestep"])
    logger.add(simulation.thermo, ["volume", "pressure_tensor"])
    logger.add(force, ["energy"])
    logger["mine", "energy"] = (lambda: 2.5, "scalar")
    logger[r"$\oops$"] = (lambda: 1, "scalar")
    logger["word"] = (lambda: "a" * simulation.timestep, "string")
    logger["ragged"] = (lambda: [0] * simulation.timestep, "sequence")
    simulation.operations += (memory := Memory(2, logger))
    assert memory["volume"].shape == (0,)
    simulation.run(4, write_at_start=True)
    return memory


@pytest.mark.spmd
def test_memory_keys(exact):
    memory = pickle.loads(pickle.dumps(Memory(1, numbers())))
    assert (len(memory), memory.keys()) == (0, ["timestep"])
    memory = filled_memory(exact)
    assert (len(memory), memory["timestep"].tolist()) == (3, [0, 2, 4])
    path = ("md", "compute", "ThermodynamicQuantities", "volume")
    for key in (path, "/".join(path), "volume"):
        np.testing.assert_allclose(memory[key], [6.6**3] * 3)
    assert memory["mine/energy"].tolist() == [2.5] * 3
    assert memory["word"].tolist() == ["", "aa", "aaaa"]
    assert memory["ragged"].tolist() == [[], [0, 0], [0, 0, 0, 0]]
    with pytest.raises(KeyError, match=r"could be any of.*LJ.*mine"):
        memory["energy"]
    with pytest.raises(KeyError, match="Did you mean 'volume'"):
        memory["volumen"]
    memory.clear()
    assert len(memory["volume"]) == 0


def test_memory_plots(exact):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    memory = filled_memory(exact)
    axes = memory.plot()
    titles = [panel.get_title("left") for panel in axes]
    assert titles == ["volume", "md/pair/LJ/energy", "mine/energy", r"$\oops$"]
    assert axes[2].lines[0].get_xydata().tolist() == [[0, 2.5], [2, 2.5], [4, 2.5]]
    axes[0].figure.canvas.draw()  # fails if the last title is taken for mathematics
    assert len(memory.plot("pressure_tensor")[0].lines) == 6
    with pytest.raises(ValueError, match="word"):
        memory.plot("word")
    pyplot.close("all")


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="pip install h5py"):
        HDF5Log(1, "unused.h5", numbers())
    with pytest.raises(ImportError, match="pip install matplotlib"):
        Memory(1, numbers()).plot()
