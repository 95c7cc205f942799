"""A table of every infoset is announced or refused before it exhausts the memory."""

import tracemalloc

import pytest

import efg
import nbsolve
from nbsolve.cli import main
from nbsolve.results import table_size


@pytest.fixture
def set_memory(monkeypatch):
    monkeypatch.setattr(table_size, "_SMALL_TABLE_BYTES", 0)
    return lambda count: monkeypatch.setattr(table_size, "usable_memory", lambda: count)


@pytest.mark.parametrize("table", ["policy", "reach", "action_values", "best_response"])
def test_a_table_that_cannot_fit_is_refused(table, set_memory):
    solution = nbsolve.solve("kuhn")
    set_memory(1000)
    with pytest.raises(efg.GameTooLargeError, match="A table of 6 infosets of kuhn"):
        getattr(solution, table)(0)


@pytest.mark.filterwarnings("ignore::nbsolve.ConvergenceWarning")
def test_the_estimate_is_just_below_the_memory_that_a_policy_takes(set_memory):
    solution = nbsolve.solve("dice(sides=5)", "cfr+", max_iter=1)
    assert solution.behaviour
    tracemalloc.start()
    policy = solution.policy(0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    set_memory(peak)
    with pytest.warns(efg.GameWarning, match="takes at least"):
        assert solution.policy(0) == policy
    set_memory(peak // 2)
    with pytest.raises(efg.GameTooLargeError):
        solution.policy(0)


@pytest.mark.parametrize("flags", [["--policy"], ["--values"], ["--out", "policy.csv"]])
def test_the_command_refuses_before_it_solves(flags, set_memory, monkeypatch, tmp_path, capsys):
    set_memory(1000)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(nbsolve, "solve", lambda *_, **__: pytest.fail("Solved."))
    assert main(["solve", "kuhn", *flags]) == 2
    assert "A table of 12 infosets" in capsys.readouterr().err
