import threading
from itertools import count

import numpy as np
import pytest

from efg.support.fork_join import fork_join, fork_join_generators, fork_join_steps, helper_pool


@pytest.mark.parametrize("keeps_pool", [False, True])
def test_tasks_run_at_once_and_the_first_runs_on_the_calling_thread(keeps_pool):
    barrier = threading.Barrier(3, timeout=30)

    def task():
        barrier.wait()
        return threading.get_ident(), np.geterr()["over"]

    with np.errstate(over="raise"):
        results = fork_join([task] * 3, helper_pool(3) if keeps_pool else None)
    threads, states = zip(*results, strict=True)
    assert threads[0] == threading.get_ident()
    assert len(set(threads)) == 3
    assert set(states) == {"raise"}


def test_a_failure_is_raised_only_after_the_other_tasks_have_ended():
    failed, ended = threading.Event(), []

    def fail():
        failed.set()
        raise KeyError

    def slow():
        failed.wait(30)
        threading.Event().wait(0.05)
        ended.append(True)

    with pytest.raises(KeyError):
        fork_join([fail, slow], helper_pool(2))
    assert ended


def test_a_failing_step_stops_an_endless_one():
    with pytest.raises(ZeroDivisionError):
        fork_join_steps([lambda: False, lambda: 1 / 0])


def test_a_single_step_is_watched_after_each_call():
    calls, seen, latest = count(1), set(), [0]

    def step():
        latest[0] = next(calls)
        return latest[0] == 5

    fork_join_steps([step], lambda: seen.add(latest[0]))
    assert seen >= {1, 2, 3, 4}


def test_generators_run_to_their_ends():
    done = []
    fork_join_generators((done.append(k) for k in range(start, start + 3)) for start in (0, 3))
    assert sorted(done) == list(range(6))
