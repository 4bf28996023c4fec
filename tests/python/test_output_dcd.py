"""DCD files as MDAnalysis reads them."""

import os
import warnings

import numpy as np
import pytest
import reference
from systems import System, everywhere, liquid, lj, nve, read

import hoomdx
from hoomdx.write import DCD

pytestmark = pytest.mark.spmd
CUBE = (10, 10, 10, 0, 0, 0)


def frames_of(path):
    """Positions, cells as lengths and degrees, and the header."""

    def load():
        with warnings.catch_warnings(record=True):  # MDAnalysis announces changes to its API
            warnings.simplefilter("ignore")
            from MDAnalysis.coordinates.DCD import DCDReader

            with DCDReader(str(path)) as reader:
                frames = [(frame.positions.copy(), frame.dimensions.copy()) for frame in reader]
                return *map(np.array, zip(*frames, strict=True)), reader._file.header

    return hoomdx.communicator.Communicator()._ranks.on_root("reading a DCD file", load)


def cell(box):
    a, b, c = edges = reference.edges(box)
    norm = np.linalg.norm
    cosines = [u @ v / norm(u) / norm(v) for u, v in ((b, c), (a, c), (a, b))]
    return [*norm(edges, axis=1), *np.degrees(np.arccos(cosines))]


def test_positions_and_cells(exact, folder):
    system = liquid(6, types=2, kT=3)
    system.image = np.arange(3 * 216).reshape(-1, 3) % 5 - 2
    simulation = system.start(exact, [lj()], nve())
    simulation.operations.writers += [
        DCD(5, folder / "wrapped.dcd"),
        DCD(5, folder / "unwrapped.dcd", hoomdx.filter.Type(["B"]), unwrap_full=True),
    ]
    simulation.run(5)
    larger = (8, 9, 10, 0.2, -0.1, 0.15)
    simulation.state.set_box(larger)
    simulation.run(5)
    state, (positions, cells, header) = read(simulation), frames_of(folder / "wrapped.dcd")
    np.testing.assert_array_equal(positions[1], np.float32(state.position))
    np.testing.assert_allclose(cells, [cell(system.box), cell(larger)], rtol=1e-6)
    assert (header["istart"], header["nsavc"], header["delta"]) == (5, 5, np.float32(0.002))
    unwrapped = frames_of(folder / "unwrapped.dcd")[0][1]
    np.testing.assert_allclose(unwrapped, state.unwrapped[state.typeid == 1], atol=1e-5)


def test_rigid_bodies_and_angles_in_a_plane(exact, folder):
    system = System((10, 10, 0, 0, 0, 0), [(4.5, 0, 0), (-4.5, 0, 0), (1, 1, 0)])
    system.image = [(2, 1, 0), (3, 1, 0), (7, 0, 0)]
    snapshot, angles = system.snapshot(), np.array([0.5, -2.0, 3.0])
    if snapshot.communicator.rank == 0:
        snapshot.particles.body[:] = [0, 0, -1]
        snapshot.particles.orientation[:, 0] = np.cos(angles / 2)
        snapshot.particles.orientation[:, 3] = np.sin(angles / 2)
    simulation = hoomdx.Simulation(exact)
    simulation.create_state_from_snapshot(snapshot)
    simulation.operations += DCD(1, folder / "a.dcd", unwrap_rigid=True, angle_z=True)
    simulation.run(1)
    positions, cells, _ = frames_of(folder / "a.dcd")
    np.testing.assert_allclose(positions[0], np.c_[[4.5, 5.5, 1], [0, 0, 1], angles], atol=1e-6)
    assert cells.tolist() == [[10, 10, 0, 90, 90, 90]]


def write(device, path, first_step, steps, x, particles=1, **options):
    simulation = hoomdx.Simulation(device)
    simulation.timestep = first_step
    simulation.create_state_from_snapshot(System(CUBE, [(x, 0, 0)] * particles).snapshot())
    simulation.operations += DCD(2, path, **options)
    simulation.run(steps)
    return frames_of(path)[0][:, 0, 0].tolist()


@pytest.mark.parametrize("start", [0, 2**40])
def test_appending_continues_after_the_last_whole_frame(exact, folder, start):
    path = folder / "a.dcd"
    assert write(exact, path, start, 4, x=1) == [1, 1]
    assert write(exact, path, start + 2, 4, x=2) == [1, 1, 2]
    if exact.communicator.rank == 0:
        os.truncate(path, path.stat().st_size - 5)
    assert write(exact, path, start, 8, x=3) == [1, 1, 3, 3]
    with pytest.raises(ValueError, match="cannot take 2"):
        write(exact, path, start + 8, 2, x=4, particles=2)
    assert write(exact, path, start, 2, x=4, overwrite=True) == [4]


def test_another_kind_of_file_is_left_alone(exact, folder):
    path = folder / "notes.dcd"
    if exact.communicator.rank == 0:
        path.write_text("notes " * 100)
    with pytest.raises(RuntimeError, match=r"notes\.dcd cannot be appended to"):
        write(exact, path, 0, 2, x=1)
    assert everywhere(path.read_text()) == "notes " * 100
