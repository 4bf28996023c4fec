"""Solvers, and the tuner of a neighbour list's buffer."""

import pickle

import pytest
from systems import liquid, lj

import hoomdx
from hoomdx import md, tune


def problem(function, x, target=0.0, domain=None):
    """A tunable, and the list of all the values that x has had."""
    xs = [x]
    return tune.ManualTuneDefinition(
        lambda: function(xs[-1]), target, lambda: xs[-1], xs.append, domain
    ), xs


def hill(x):
    return 5 - (x - 2) ** 2


def test_a_tunable_stays_in_its_domain():
    tunable, xs = problem(hill, 1, domain=(0, None))
    tunable.x = -3
    tunable.x = 30
    assert xs == [1, 0, 30]
    assert (tunable.in_domain(0), tunable.in_domain(-1)) == (True, False)
    for domain in [(1, 2, 3), (2, 1), 4]:
        with pytest.raises(ValueError, match="domain"):
            tunable.domain = domain


@pytest.mark.parametrize(
    ("solver", "function", "start", "target", "domain", "answer"),
    [
        (tune.ScaleSolver(), lambda x: x * x, 1, 2, None, 2**0.5),
        (tune.ScaleSolver(correlation="negative"), lambda x: 1 / x, 1, 4, None, 0.25),
        (tune.ScaleSolver(gamma=0), lambda x: max(x - 1, 0), 0.1, 4, None, 5),
        (tune.SecantSolver(), lambda x: x**3 + x, 0, -10, None, -2),
        (tune.SecantSolver(), lambda x: x * x, 3, 4, (0, 3), 2),
        (tune.SecantSolver(), lambda x: max(x, 3), 1, 4, None, 4),
        (tune.GradientDescent(), hill, 0, None, None, 2),
        (tune.GradientDescent(kappa=(0.3, 0.1), max_delta=0.2), hill, 5, None, None, 2),
        (tune.GradientDescent(maximize=False), hill, 3, None, (2.5, 4), 4),
        (tune.GridOptimizer(4, 8), hill, 0, None, (0, 7), 2),
        (tune.GridOptimizer(maximize=False), hill, 0, None, (0, 10), 9),
    ],
)
def test_solvers_find_known_answers(solver, function, start, target, domain, answer):
    tunable, _ = problem(function, start, target, domain)
    assert any(solver.solve([tunable]) for _ in range(200))
    assert solver.solve([tunable])
    assert tunable.x == pytest.approx(answer, abs=2e-4)
    assert pickle.loads(pickle.dumps(solver)) == solver


@pytest.mark.parametrize(
    ("solver", "function", "steps"),
    [
        (tune.ScaleSolver(gamma=1), lambda x: x, [2, 4, 8, 8 * 11 / 9]),
        (tune.SecantSolver(gamma=0.5), lambda x: 2 * x, [1.1, 3.05, 4.025]),
        (tune.GradientDescent(hoomdx.variant.Ramp(0, 4, 0, 4), [0.25]), abs, [1.1, 2.1, 3.85]),
        (tune.GridOptimizer(2, 2), hill, [4, 12, 2, 6, 2]),
    ],
)
def test_solvers_take_known_steps_and_reset(solver, function, steps):
    tunable, xs = problem(function, 1, 10, (0, 16))
    for _ in range(2):
        for _ in steps:
            solver.solve([tunable])
        assert xs[1:] == pytest.approx(steps)
        solver.reset()
        del xs[1:]


def test_unknown_results_are_skipped_and_bad_ones_refused():
    (unknown, untouched), (known, moved) = problem(lambda x: None, 1), problem(hill, 1)
    assert not tune.SecantSolver().solve([unknown, known])
    assert (len(untouched), len(moved)) == (1, 2)
    with pytest.raises(ValueError, match="y cannot be nan"):
        tune.SecantSolver().solve([problem(lambda x: float("nan"), 1)[0]])
    with pytest.raises(RuntimeError, match="finite domain"):
        tune.GridOptimizer().solve([known])
    with pytest.raises(ValueError, match="kappa"):
        tune.GradientDescent(kappa=(0.6, 0.6))
    with pytest.raises(ValueError, match="minimum_buffer"):
        md.tune.NeighborListBuffer.with_grid(1, md.nlist.Cell(0.1), 0.5, 0.6)


@pytest.fixture
def timed(exact, monkeypatch):
    """A list whose fastest buffer is 0.5 by rank 0's faked clock, and 0.1 by the others'."""
    force, clock = lj(r_cut=1.2), [0.0]
    simulation = liquid(5).start(exact, [force])

    class Tick(hoomdx.custom.Action):
        def act(self, timestep):
            if timestep == simulation.initial_timestep + 1:
                clock[0] = 0.0
            fastest = 0.5 if exact.communicator.rank == 0 else 0.1
            clock[0] += 1 / (100 - 10 * (force.nlist.buffer - fastest) ** 2)

    def walltime(simulation):
        return clock[0] if simulation.timestep > simulation.initial_timestep else 0.0

    monkeypatch.setattr(hoomdx.Simulation, "walltime", property(walltime))
    simulation.operations += hoomdx.write.CustomWriter(1, Tick())
    return simulation, force.nlist


@pytest.mark.spmd
@pytest.mark.parametrize("runs", [[16], [1, 2, 3, 5, 5]])
def test_buffer_by_grid(timed, runs):
    simulation, nlist = timed
    tuner = md.tune.NeighborListBuffer.with_grid(2, nlist, 0.8, n_bins=4)
    simulation.operations += tuner
    assert (tuner.tuned, tuner.final_bin, tuner.max_tps) == (False, None, 0)
    for steps in runs:
        simulation.run(steps)
    assert tuner.tuned
    assert (nlist.buffer, *tuner.final_bin) == pytest.approx((0.5, 0.4, 0.6))
    logger = hoomdx.logging.Logger()
    logger += tuner
    logged = logger.log()["md"]["tune"]["NeighborListBuffer"]
    assert {name: value for name, (value, _) in logged.items()} == pytest.approx(
        dict(last_tps=100, max_tps=100, best_buffer_size=0.5)
    )
    assert pickle.loads(pickle.dumps(tuner)) == tuner
    tuner.maximum_buffer = 0.4
    assert not tuner.tuned
    simulation.run(12)
    assert (tuner.tuned, nlist.buffer) == (True, pytest.approx(0.35))


@pytest.mark.spmd
def test_buffer_by_gradient_descent(timed):
    simulation, nlist = timed
    tuner = md.tune.NeighborListBuffer.with_gradient_descent(1, nlist, 0.8, alpha=0.015, tol=1e-4)
    simulation.operations += tuner
    simulation.run(50)
    assert (tuner.tuned, tuner.final_bin) == (True, None)
    assert nlist.buffer == pytest.approx(0.5, abs=2e-3)
