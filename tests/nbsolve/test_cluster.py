import json
import os
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import efg
import nbsolve
from bench.suites.cluster import local_cluster
from nbsolve import cluster
from nbsolve.cli import main
from tests.support import assert_same_game, loaded, solve_quietly


def test_results_on_a_cluster_match_local_ones(capsys):
    with local_cluster() as local, cluster.connect(local.scheduler_address) as workers:
        assert_same_game(efg.load("leduc_poker", executor=workers), loaded("leduc_poker"))
        games = ["kuhn_poker", [[3, -1], [-2, 1]], loaded("leduc_poker")]
        there = nbsolve.solve_many(games, "dcfr", tol=1e-2, executor=workers)
        for far, near in zip(there, nbsolve.solve_many(games, "dcfr", tol=1e-2), strict=True):
            np.testing.assert_array_equal(far.x, near.x)
        sharded = solve_quietly(cluster.shard(games[2], workers), "cfr", max_iter=10)
        np.testing.assert_allclose(sharded.x, solve_quietly(games[2], "cfr", max_iter=10).x)
        assert main(["info", "kuhn_poker", "--cluster", local.scheduler_address, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["nodes"] == 58


def test_losing_workers_never_hangs():
    A = np.random.default_rng(0).normal(size=(6, 5))
    with local_cluster() as local, cluster.connect(local.scheduler_address, patience=2) as workers:

        def solve_while(blocks, harm):
            game = efg.load(cluster.ShardedPayoff(workers, blocks))
            return solve_quietly(
                game, "cfr", max_iter=20, callback=lambda check: check.iteration == 10 and harm()
            )

        def kill_one():
            os.kill(next(iter(workers.client.run(os.getpid).values())), 9)

        # Blocks that Dask can make again.
        survivor = solve_while([partial(np.array, A[:3]), partial(np.array, A[3:])], kill_one)
        np.testing.assert_allclose(survivor.x, solve_quietly(A, "cfr", max_iter=20).x)

        workers.client.wait_for_workers(2)
        with pytest.raises(nbsolve.SolveError, match=r"lost|no worker") as caught:
            solve_while([A[:3], A[3:]], kill_one)
        assert caught.value.solution.gap == pytest.approx(solve_quietly(A, "cfr", max_iter=10).gap)

        workers.client.wait_for_workers(2)
        with pytest.raises(nbsolve.SolveError, match="no worker"):
            solve_while([partial(np.array, A)], lambda: local.scale(0) or wait_until_empty(local))


def wait_until_empty(local):
    while local.scheduler.workers:
        time.sleep(0.05)


def test_one_bad_game_does_not_lose_the_others():
    with ThreadPoolExecutor(2) as pool, pytest.raises(efg.GameError) as caught:
        nbsolve.solve_many([[[1]], "no_such_game", [[2]]], executor=pool)
    first, _, last = caught.value.solutions
    assert (first.value, last.value) == (1, 2)
