"""However a job ends, its files open, hold the flushed frames, and can be continued."""

import gsd.hoomd
import jobs
import pytest
import test_output_dcd
import test_output_logs

JOB = """
    simulation = hoomdx.Simulation(device)
    simulation.timestep = {start}
    simulation.create_state_from_snapshot(liquid(4).snapshot())

    def end_at_step_6():
        if simulation.timestep == 6:
            {ending}
        return 0

    logger, last = hoomdx.logging.Logger(["scalar"]), hoomdx.logging.Logger()
    logger.add(simulation, ["timestep"])
    last["end"] = (end_at_step_6, "scalar")
    simulation.operations.writers += [
        hoomdx.write.GSD(1, "a.gsd", logger=logger),
        hoomdx.write.DCD(1, "a.dcd"),
        hoomdx.write.HDF5Log(1, "a.h5", logger),
        hoomdx.write.Table(1, logger, open("a.txt", "a")),
        hoomdx.write.Memory(1, last),
    ]
    simulation.run(3)
    simulation.run(3)
"""


def steps_in(folder):
    with gsd.hoomd.open(folder / "a.gsd") as frames:
        in_gsd = [frame.configuration.step for frame in frames]
    return (
        in_gsd,
        test_output_logs.datasets_of(folder / "a.h5")["Simulation/timestep"].tolist(),
        [int(word) for word in (folder / "a.txt").read_text().split() if word.isdigit()],
    )


@pytest.mark.parametrize(
    ("ending", "succeeds", "flushed"),
    [("pass", True, 6), ("1 / 0", False, 6), ("os.kill(os.getpid(), 9)", False, 3)],
)
def test_files_outlive_the_job(tmp_path, ending, succeeds, flushed):
    jobs.run_script(tmp_path, JOB.format(start=0, ending=ending), succeeds=succeeds)
    before = steps_in(tmp_path)
    for steps in before:
        assert steps == list(range(1, max(len(steps), flushed) + 1))
    jobs.run_script(tmp_path, JOB.format(start=10, ending="pass"))
    assert list(steps_in(tmp_path)) == [[*steps, *range(11, 17)] for steps in before]
    assert len(test_output_dcd.frames_of(tmp_path / "a.dcd")[0]) == 12
