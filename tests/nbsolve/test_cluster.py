import json
import os
import signal
import time
from concurrent.futures import Future, wait
from functools import partial
from unittest.mock import Mock

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

import efg
import nbsolve
from bench.suites.cluster import local_cluster
from nbsolve import cluster
from nbsolve.cli import main
from nbsolve.core.clock import running_clock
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
        dice = efg.load("dice(sides=3)", stored=False)
        x, y = (space.uniform() for space in dice.spaces)
        walked = nbsolve.evaluate(cluster.shard(dice, workers.client), x, y)
        assert walked.gains == pytest.approx(nbsolve.evaluate("dice(sides=3)", x, y).gains)
        assert main(["info", "kuhn_poker", "--cluster", local.scheduler_address, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["nodes"] == 58


def test_keywords_reach_the_function_even_if_dask_has_options_of_those_names():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **options) as local, Client(local) as client:
        workers = cluster.Cluster(client)
        names = "key", "priority", "retries", "workers", "pure", "actor", "fn", "func", "function"
        given = {name: [k] for k, name in enumerate(names)}
        assert workers.submit(dict, **given).result(30) == given
        assert workers.submit(sorted, [2, -3, 1], key=abs).result(30) == [1, 2, -3]
        shared = workers.share([1, 2]), workers.share(10)
        assert workers.submit(sum, shared[0], start=shared[1]).result(30) == 13


def test_losing_workers_never_hangs():
    A = np.random.default_rng(0).normal(size=(6, 5))
    with (
        # Otherwise Dask gives up for good on a worker that is absent 15 s after any of its deaths.
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}),
        local_cluster() as local,
        cluster.connect(local.scheduler_address, 60) as workers,
    ):

        def solve_while(blocks, harm):
            workers.client.wait_for_workers(2, timeout=60)
            game = efg.load(cluster.ShardedPayoff(workers, blocks))
            return solve_quietly(
                game, "cfr", max_iter=20, callback=lambda check: check.iteration == 10 and harm()
            )

        def kill_workers():
            # All of them, because Dask may have copied a small block to the other one.
            for process in workers.client.run(os.getpid).values():
                os.kill(process, signal.SIGKILL)

        def dismiss_workers():
            local.scale(0)
            while local.scheduler.workers:
                time.sleep(0.05)
            workers.patience = 1

        frozen = []

        def freeze_workers():
            frozen.extend(workers.client.run(os.getpid).values())
            for process in frozen:
                os.kill(process, signal.SIGSTOP)
            clock = running_clock()
            clock.limit = clock.seconds + 0.5

        try:
            stopped = solve_while([A[:3], A[3:]], freeze_workers)
        finally:
            for process in frozen:
                os.kill(process, signal.SIGCONT)
        assert (stopped.status, stopped.iterations) == ("time_limit", 10)

        # Blocks that Dask can make again, once it has restarted the workers.
        survivor = solve_while([partial(np.array, A[:3]), partial(np.array, A[3:])], kill_workers)
        np.testing.assert_allclose(survivor.x, solve_quietly(A, "cfr", max_iter=20).x)

        with pytest.raises(nbsolve.SolveError, match="lost with a worker") as caught:
            solve_while([A[:3], A[3:]], kill_workers)
        assert caught.value.solution.gap == pytest.approx(solve_quietly(A, "cfr", max_iter=10).gap)

        with pytest.raises(nbsolve.SolveError, match="no worker"):
            solve_while([partial(np.array, A)], dismiss_workers)


@pytest.mark.parametrize("ending", ["result", "error", "dropped", "withdrawn"])
def test_a_task_on_a_cluster_ends_with_its_cause(ending):
    task = Future()
    client = Mock(**{"get_executor.return_value.submit.return_value": task})
    future = cluster.Cluster(client).submit(int)
    if ending == "result":
        task.set_result(3)
        assert future.result() == 3
    elif ending == "error":
        task.set_exception(KeyError())
        assert isinstance(future.exception(), KeyError)
    elif ending == "dropped":
        task.cancel()
        with pytest.raises(ConnectionError, match="has closed"):
            future.result()
    else:
        future.cancel()
        assert task.cancelled()
        assert wait([future], timeout=0).done
