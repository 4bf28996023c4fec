"""Set-up and output on many ranks: right against brute force, at a cost that follows the share."""

import jobs
import molecules
import numpy as np
import pytest
from test_cluster import assert_same_snapshots

import hoomdx
from hoomdx._system import gathering


def check_collectives(ranks):
    """Every rank can make every rank's input, and so knows the answer."""
    rank, size = ranks.rank, ranks.num_ranks

    def drawn(source, what, below):
        return np.random.default_rng([source, what]).integers(0, below, 40 * (source % 3))

    assert ranks.from_root("test", rank + 7) == 7
    assert ranks.sum("test", [rank]) == list(range(size))
    assert ranks.first("test", rank * (rank >= size - 2)) == max(size - 2, min(size - 1, 1))

    rows = [np.column_stack([drawn(r, 0, 50), drawn(r, 1, 10**9)]) for r in range(size)]
    arrived = ranks.deliver("test", drawn(rank, 2, size), rows[rank])
    expected = np.concatenate([rows[r][drawn(r, 2, size) == rank] for r in range(size)])
    assert sorted(arrived.tolist()) == sorted(expected.tolist())

    wanted, everything = drawn(rank + 1, 3, 60), np.concatenate(rows)
    found = ranks.look_up("test", wanted, rows[rank][:, 0], rows[rank])
    assert sorted(found.tolist()) == sorted(everything[np.isin(everything[:, 0], wanted)].tolist())

    def pieces(to):
        yield from range(to)
        if to == failing:
            raise OSError("unreadable")

    failing = None
    assert ranks.hand_out("test", pieces) == list(range(rank))
    failing = size // 2
    with pytest.raises(OSError, match="unreadable"):
        ranks.hand_out("test", pieces)

    keys = np.random.default_rng(1).permutation(10 * gathering.BLOCK)[: 3 * gathering.BLOCK]
    mine = keys[rank::size]
    joined = gathering.gather_in_order(ranks, mine, {"twice": 2 * mine})["twice"]
    np.testing.assert_array_equal(joined, 2 * np.sort(keys) if rank == 0 else [])


def check_replication(device):
    """With fewer copies than ranks, and with more."""
    for counts in [(2, 1, 1), (2, 2, 3)]:
        system = molecules.chains(6, shuffle=True)
        system.image = np.random.default_rng(1).integers(-5, 6, system.position.shape)
        state = (simulation := system.start(device)).state
        expected = state.get_snapshot().replicate(*counts)
        simulation.state.replicate(*counts)
        assert_same_snapshots(state.get_snapshot(), expected, 1e-13)


@pytest.mark.spmd
def test_collectives_against_brute_force():
    check_collectives(hoomdx.communicator.Communicator()._ranks)


@pytest.mark.crowded
def test_a_rank_count_that_is_no_power_of_two(tmp_path):
    body = """
        import test_collectives
        test_collectives.check_collectives(device.communicator._ranks)
        test_collectives.check_replication(device)
    """
    jobs.run_script(tmp_path, body, 5)


@pytest.mark.crowded
def test_no_rank_is_sent_the_whole_system(tmp_path):
    """A row takes log2(ranks) / 2 hops on average. So from 2 ranks to 8, each with the same share,
    a rank's traffic triples, where sending everything to everyone would multiply it by 7."""
    body = """
        import molecules, pickle
        ranks = device.communicator._ranks
        hoomdx._base.rows.BLOCK = hoomdx._system.gathering.BLOCK = 256

        class Odd(hoomdx.filter.CustomFilter):
            __hash__, __eq__ = object.__hash__, object.__eq__

            def __call__(self, state):
                return np.array(hoomdx.filter.All()(state)[::2]) ^ 1

        simulation = molecules.chains(8).start(device)
        state = simulation.state
        state.replicate(*{2: (4, 2, 2), 8: (4, 4, 4)}[ranks.num_ranks])
        snapshot = state.get_snapshot()
        if rank == 0:
            snapshot.particles.body[:] = -2 - np.arange(snapshot.particles.N) // 4
        costs = []
        for work in (
            lambda: state.set_snapshot(snapshot),
            lambda: state._system.topology.derive("1-4"),
            lambda: state._system.topology.derive("body"),
            lambda: Odd()._select(state._system.groups),
            lambda: simulation.save_checkpoint("c.gsd"),
        ):
            before = ranks.native.traffic.bytes
            work()
            costs.append(ranks.native.traffic.bytes - before)
        mean = ranks.sum("costs", np.array(costs)) / ranks.num_ranks
        if rank == 0:
            np.save(f"{ranks.num_ranks}.npy", mean)
    """
    for ranks in (2, 8):
        jobs.run_script(tmp_path, body, ranks)
    growth = np.load(tmp_path / "8.npy") / np.load(tmp_path / "2.npy")
    assert (growth < 4).all(), growth
