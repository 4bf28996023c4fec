"""Trajectories as the gsd package reads them, and tables as their readers would parse them."""

import csv
import io
from pathlib import Path

import gsd.fl
import gsd.hoomd
import numpy as np
import pytest
from systems import ALL, System, everywhere, lattice, liquid, lj, nve, read

import hoomdx
from hoomdx.write import GSD, Burst, Table

pytestmark = pytest.mark.spmd
EXTREMES = [0.0, 1e-300, -1e300, np.inf, np.nan]
SECTIONS = {"bonds": 2, "angles": 3, "dihedrals": 4, "impropers": 4, "pairs": 2}


def frames_of(path):
    hoomdx.communicator.Communicator().barrier()
    with gsd.hoomd.open(path) as file:
        frames = list(file)
    hoomdx.communicator.Communicator().barrier()
    return frames


def test_frames_hold_the_state_and_the_log(exact, folder):
    system, force = liquid(6, types=2), lj()
    system.mass, system.types = 1.0 + system.typeid, ("<b>Å</b>", "two words")
    simulation = system.start(exact, [force], nve())
    logger = hoomdx.logging.Logger()
    logger.add(force, ["energy", "forces"])
    logger["plain"] = (lambda: "hello", "string")
    logger["note"] = (lambda: "héllo", "string")
    logger["extremes"] = (lambda: EXTREMES, "sequence")
    simulation.operations += GSD(
        5, folder / "a.gsd", dynamic=["property", "momentum"], logger=logger
    )
    simulation.run(10, write_at_start=True)
    frames, state = frames_of(folder / "a.gsd"), read(simulation)
    assert [frame.configuration.step for frame in frames] == [0, 5, 10]
    last = frames[-1]
    assert last.particles.types == list(system.types)
    for name in ("position", "velocity", "mass", "typeid", "image"):
        np.testing.assert_array_equal(
            getattr(last.particles, name), np.float32(getattr(state, name))
        )
    assert last.log["md/pair/LJ/energy"] == [force.energy]
    np.testing.assert_array_equal(last.log["particles/md/pair/LJ/forces"], everywhere(force.forces))
    np.testing.assert_array_equal(last.log["extremes"], EXTREMES)
    assert (last.log["plain"], last.log["note"].tobytes().decode()) == ("hello", "héllo")


@pytest.mark.parametrize("flat", [False, True])
def test_a_double_frame_restores_the_state(exact, folder, flat):
    system = lattice((16, 16, 0, 0.1, 0, 0), 14) if flat else liquid(6)
    simulation = system.start(exact, [lj()], nve())
    simulation.run(12)
    GSD.write(simulation.state, folder / "restart.gsd", precision="double")
    restored = hoomdx.Simulation(exact)
    restored.create_state_from_gsd(folder / "restart.gsd")
    assert (restored.timestep, restored.state.box) == (12, simulation.state.box)
    for name in ("position", "velocity", "image"):
        np.testing.assert_array_equal(
            getattr(read(restored), name), getattr(read(simulation), name)
        )


def test_reads_what_the_gsd_package_writes(exact, folder):
    first, second = gsd.hoomd.Frame(), gsd.hoomd.Frame()
    first.configuration.box, first.configuration.dimensions = (8, 8, 1, 0, 0, 0), 2
    first.particles.N = second.particles.N = 2
    first.particles.mass, first.particles.position = [2, 3], [(1, 0, 0), (0, 1, 0)]
    second.configuration.step, second.particles.position = 70, [(2, 0, 0), (0, 2, 0)]
    if exact.communicator.rank == 0:
        with gsd.hoomd.open(folder / "theirs.gsd", "w") as file:
            file.extend([first, second])
    simulation = hoomdx.Simulation(exact)
    simulation.create_state_from_gsd(folder / "theirs.gsd")
    state = read(simulation)
    assert (simulation.timestep, state.box, state.types) == (70, (8, 8, 0, 0, 0, 0), ("A",))
    assert (state.mass.tolist(), state.position[:, 0].tolist()) == ([2, 3], [2, 0])
    direct = hoomdx.Simulation(exact)
    direct.create_state_from_snapshot(first)
    assert read(direct).position[:, 0].tolist() == [1, 0]


def test_a_trajectory_of_release_0_1_opens(exact):
    simulation = hoomdx.Simulation(exact)
    simulation.create_state_from_gsd(Path(__file__).with_name("data") / "trajectory-0.1.gsd")
    state = read(simulation)
    assert (simulation.timestep, state.types, state.box) == (2, ("A", "B"), (8, 8, 8, 0.5, 0, 0))
    assert state.position.tolist() == [[1, 0, 0], [0, 0, -3.5]]
    assert (state.image[1].tolist(), state.mass.tolist()) == ([0, 0, 1], [1, 2])


def test_modes_filters_and_truncation(exact, folder):
    system, path = liquid(6, types=2), folder / "b.gsd"

    def write(**options):
        simulation = system.start(exact, [], nve())
        simulation.operations += GSD(1, path, **options)
        simulation.run(3)
        return frames_of(path)

    assert [len(write()), len(write(mode="ab")), len(write(mode="wb"))] == [3, 6, 3]
    with pytest.raises(FileExistsError):
        write(mode="xb")
    (only,) = write(truncate=True, filter=hoomdx.filter.Type(["B"]))
    assert (only.configuration.step, only.particles.N) == (3, system.typeid.sum())
    np.testing.assert_array_equal(
        only.particles.velocity, np.float32(system.velocity[system.typeid == 1])
    )


def test_frames_stay_true_when_the_state_is_replaced(exact, folder):
    """Values that return to their defaults, and counts that change, even to none."""
    box = (9, 9, 9, 0, 0, 0)
    states = [
        System(box, [(1, 0, 0), (2, 0, 0)], mass=[2, 2]),
        System(box, [(0, 0, 0), (0, 0, 0)], mass=[1, 1]),
        System(box, [(1, 1, 1)] * 3, mass=[4, 5, 6]),
        System(box, [], mass=[]),
    ]
    simulation = states[0].start(exact)
    simulation.operations += GSD(1, folder / "c.gsd")
    for state in states:
        simulation.state.set_snapshot(state.snapshot())
        simulation.run(2)
    for index, frame in enumerate(frames_of(folder / "c.gsd")):
        np.testing.assert_array_equal(frame.particles.position, states[index // 2].position)
        np.testing.assert_array_equal(frame.particles.mass, states[index // 2].mass)


def chain(bonds, types=("bond", "spare")):
    """Four particles. With bonds, there is one of each other kind of topology too."""
    snapshot = System((9, 9, 9, 0, 0, 0), [(x, x % 2, x // 3) for x in range(4)]).snapshot()
    if snapshot.communicator.rank == 0:
        for name, members in SECTIONS.items():
            section = getattr(snapshot, name)
            groups = bonds if name == "bonds" else [range(members)] * bool(bonds)
            section.types, section.N = list(types), len(groups)
            section.group[:] = np.reshape(groups, (-1, members))
            section.typeid[:] = np.arange(len(groups)) % 2
    return snapshot


def assert_holds_chain(frame, bonds, types=("bond", "spare")):
    assert frame.bonds.group.tolist() == bonds
    assert frame.bonds.typeid.tolist() == [0, 1, 0][: len(bonds)]
    for name, members in SECTIONS.items():
        section = getattr(frame, name)
        assert section.types == list(types)
        if name != "bonds":
            assert section.group.tolist() == [list(range(members))] * bool(bonds)


def started_from(device, snapshot):
    simulation = hoomdx.Simulation(device)
    simulation.create_state_from_snapshot(snapshot)
    return simulation


def test_bond_types_without_bonds(exact, folder):
    for types in (["first"], ["bond", "spare"], []):
        GSD.write(started_from(exact, chain([], types)).state, folder / "a.gsd", mode="ab")
        assert_holds_chain(frames_of(folder / "a.gsd")[-1], [], types)
        restored = hoomdx.Simulation(exact)
        restored.create_state_from_gsd(folder / "a.gsd")
        assert restored.state.bond_types == types


@pytest.mark.parametrize("kind", [GSD, Burst])
@pytest.mark.parametrize("dynamic", [None, ["topology"]])
def test_topology_follows_the_state(exact, folder, kind, dynamic):
    history = [[[0, 1], [1, 2]], [[0, 1], [2, 3]], [], [[0, 1], [1, 2], [2, 3]], [[0, 1], [1, 2]]]
    simulation, path = started_from(exact, chain(history[0])), folder / "a.gsd"
    simulation.operations += (writer := kind(1, path, dynamic=dynamic))
    for index, bonds in enumerate(history):
        simulation.state.set_snapshot(chain(bonds))
        simulation.run(2)
        if kind is Burst and index in (1, 4):
            writer.dump()
    frames = frames_of(path)
    assert len(frames) == 10
    for index, frame in enumerate(frames):
        assert_holds_chain(frame, history[index // 2])
    with gsd.fl.open(path, "r") as file:
        stored = [file.chunk_exists(index, "bonds/group") for index in (1, 9)]
    assert stored == [bool(dynamic)] * 2


def test_topology_is_left_out_of_a_part_of_the_system(exact, folder):
    state, path = started_from(exact, chain([[0, 1], [2, 3]])).state, folder / "a.gsd"
    GSD.write(state, path)
    GSD.write(state, path, hoomdx.filter.Tags([0, 1]), mode="ab")
    assert_holds_chain(frames_of(path)[1], [])
    restored = hoomdx.Simulation(exact)
    restored.create_state_from_gsd(path, frame=0)
    assert (restored.state.N_bonds, restored.state.N_angles) == (2, 1)


def steps_of(path):
    return [frame.configuration.step for frame in frames_of(path)]


def test_burst_writes_the_latest_frames_as_gsd_does(exact, folder):
    simulation, counter = liquid(6).start(exact, [lj()], nve()), np.zeros(2)
    logger = hoomdx.logging.Logger()
    logger["reused"] = (lambda: counter.fill(simulation.timestep) or counter, "sequence")
    burst = Burst(1, folder / "burst.gsd", logger=logger, max_burst_size=3)
    simulation.operations.writers += [burst, GSD(1, folder / "all.gsd", dynamic=["momentum"])]
    simulation.operations += GSD(1, folder / "positions.gsd")
    for _ in range(2):
        simulation.run(5)
        assert len(burst) == 3
        burst.dump()
        assert len(burst) == 0
    frames, moving = frames_of(folder / "burst.gsd"), frames_of(folder / "positions.gsd")
    assert steps_of(folder / "burst.gsd") == [3, 4, 5, 8, 9, 10]
    for frame in frames:
        step = int(frame.configuration.step)
        np.testing.assert_array_equal(frame.particles.position, moving[step - 1].particles.position)
        assert frame.log["reused"].tolist() == [step, step]
    third = frames_of(folder / "all.gsd")[2]
    np.testing.assert_array_equal(frames[0].particles.velocity, third.particles.velocity)


@pytest.mark.parametrize(("clear", "rest"), [(True, []), (False, [4, 5])])
def test_burst_dumps_a_range(exact, folder, clear, rest):
    simulation, path = liquid(6).start(exact), folder / "a.gsd"
    burst = Burst(1, path, clear_whole_buffer_after_dump=clear)
    with pytest.raises(hoomdx.error.DataAccessError):
        burst.dump()
    simulation.operations += burst
    simulation.run(5)
    with pytest.raises(ValueError, match="end cannot be 6"):
        burst.dump(end=6)
    burst.dump(1, 3)
    burst.dump()
    assert steps_of(path) == [2, 3, *rest]


def test_burst_starts_only_an_empty_file(exact, folder):
    for expected in ([0], [0, 3]):
        simulation = liquid(6).start(exact)
        burst = Burst(1, folder / "a.gsd", max_burst_size=1, write_at_start=True)
        simulation.operations += burst
        simulation.run(3)
        assert steps_of(folder / "a.gsd") == expected
        burst.dump()


def test_burst_keeps_a_change_whose_first_frame_was_dropped(exact, folder):
    system = liquid(6)
    simulation = system.start(exact)
    simulation.operations += (burst := Burst(1, folder / "a.gsd", max_burst_size=1))
    for mass in (1, 2, 1):
        system.mass = mass
        simulation.state.set_snapshot(system.snapshot())
        simulation.run(3)
        burst.dump()
    assert [frame.particles.mass[0] for frame in frames_of(folder / "a.gsd")] == [1, 2, 1]


def test_a_failing_quantity_leaves_whole_frames(exact, folder):
    simulation = liquid(6).start(exact)
    logger = hoomdx.logging.Logger()
    logger["odd"] = (lambda: "text" if simulation.timestep == 3 else 1.0, "scalar")
    simulation.operations += GSD(1, folder / "d.gsd", logger=logger)
    with pytest.raises(ValueError, match="log/odd"):
        simulation.run(5)
    simulation.run(1)
    assert [frame.configuration.step for frame in frames_of(folder / "d.gsd")] == [1, 2, 4]


@pytest.mark.parametrize("pretty", [True, False])
def test_table_keeps_values_and_text(exact, pretty):
    simulation, output = liquid(6).start(exact, [], nve()), io.StringIO()
    logger = hoomdx.logging.Logger(["scalar", "string"])
    logger.add(simulation, ["timestep"])
    logger.add(simulation.thermo, ["kinetic_energy"])
    logger["a,b"] = (lambda: 'say "x",\nthen y', "string")
    logger["extreme"] = (lambda: EXTREMES[simulation.timestep - 1], "scalar")
    simulation.operations += Table(1, logger, output, delimiter=",", pretty=pretty)
    simulation.run(5)
    lines = everywhere(output.getvalue()).splitlines()
    header, *rows = (
        [cell.strip() for cell in row] for row in csv.reader(lines, skipinitialspace=True)
    )
    assert header == [
        "Simulation.timestep",
        "md.compute.ThermodynamicQuantities.kinetic_energy",
        "a,b",
        "extreme",
    ]
    assert [int(row[0]) for row in rows] == [1, 2, 3, 4, 5]
    assert float(rows[0][1]) == pytest.approx(simulation.thermo.kinetic_energy, abs=1e-5)
    assert rows[0][2] == r'say "x",\nthen y'
    np.testing.assert_array_equal([float(row[3]) for row in rows], EXTREMES)


@pytest.mark.parametrize("delimiter", [",", ", ", ";", "\t"])
def test_a_spreadsheet_finds_no_formula_in_a_table(exact, delimiter):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "-7", '=HYPERLINK("a","b")']
    inside = ["a,=1", "a;=1", 'a",=1', '"=1"']
    escaped = {"\t=1": r"\t=1", "\r=1": r"\r=1", "a\n=1": r"a\n=1"}
    numbers = [-1, -2.5, -1e-9, np.float32(-3), np.array(-4.0), True]
    simulation, logger = liquid(6).start(exact), hoomdx.logging.Logger(["scalar", "string"])
    for text in (*formulas, *inside, *escaped):
        logger[text] = (lambda text=text: text, "string")
    for index, number in enumerate(numbers):
        logger[f"n{index}"] = (lambda number=number: number, "scalar")
    simulation.operations += Table(1, logger, output := io.StringIO(), delimiter=delimiter)
    simulation.run(1)
    lines = io.StringIO(everywhere(output.getvalue()))
    header, row = ([c.strip() for c in row] for row in csv.reader(lines, delimiter=delimiter[0]))
    texts = ["'" + text for text in formulas] + inside + list(escaped.values())
    assert header[: len(texts)] == row[: len(texts)] == texts
    assert [float(cell) for cell in row[len(texts) :]] == numbers


def test_logged_arrays_are_filed_under_their_sections(exact, folder):
    kinds = ["particle", "bond", "angle", "dihedral", "improper", "pair", "constraint"]
    logger = hoomdx.logging.Logger()
    for kind in (*kinds, "sequence"):
        logger["my", kind] = (lambda: [1.0, 2.0], kind)
    GSD.write(liquid(6).start(exact).state, folder / "a.gsd", logger=logger)
    names = {"my/sequence", *(f"{kind}s/my/{kind}" for kind in kinds)}
    assert frames_of(folder / "a.gsd")[0].log.keys() == names


def test_only_doubles_need_the_newer_schema(exact, folder):
    state, versions = liquid(6).start(exact).state, []
    for precision in ("single", "double", "single"):
        GSD.write(state, folder / "a.gsd", mode="ab", precision=precision)
        with gsd.fl.open(folder / "a.gsd", "r") as file:
            versions.append(file.schema_version)
        exact.communicator.barrier()
    assert versions == [(1, 4), (2, 0), (2, 0)]
    assert [f.particles.position.itemsize for f in frames_of(folder / "a.gsd")] == [4, 8, 4]


def test_table_header_is_shortened_and_renewed(exact):
    simulation, output = liquid(6).start(exact), io.StringIO()
    logger = hoomdx.logging.Logger(["scalar"])
    logger.add(simulation.thermo, ["volume"])
    simulation.operations += Table(1, logger, output, max_header_len=10)
    simulation.run(2)
    logger.add(hoomdx.md.compute.ThermodynamicQuantities(ALL), ["pressure"])  # never attached
    simulation.run(1)
    rows = [line.split() for line in everywhere(output.getvalue()).splitlines()]
    assert rows == [
        ["volume"],
        ["287.49600"],
        ["287.49600"],
        ["volume", "pressure"],
        ["287.49600", "None"],
    ]
    with pytest.raises(ValueError, match="categories"):
        Table(1, hoomdx.logging.Logger())


def test_changing_the_buffer_size_during_a_run_loses_no_frame(tmp_path):
    simulation = liquid(4).start(hoomdx.device.CPU())
    writer = hoomdx.write.GSD(1, tmp_path / "t.gsd")

    class Resize(hoomdx.custom.Action):
        def act(self, timestep):
            writer.maximum_write_buffer_size = 10_000 + timestep

    simulation.operations += writer
    simulation.operations += hoomdx.update.CustomUpdater(1, Resize())
    simulation.run(3)
    with gsd.hoomd.open(tmp_path / "t.gsd") as frames:
        assert [frame.configuration.step for frame in frames] == [1, 2, 3]
