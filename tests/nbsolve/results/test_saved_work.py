import json
import os
import pickle
from dataclasses import fields, replace
from fractions import Fraction

import numpy as np
import pytest

import efg
import nbsolve
from tests.support import GOOFSPIEL, SAMPLES, loaded, solve_quietly


def assert_same_solution(first, second):
    for field in fields(first):
        if field.name not in ("game", "run"):
            np.testing.assert_equal(getattr(first, field.name), getattr(second, field.name))
    assert [first.policy(p) for p in (0, 1)] == [second.policy(p) for p in (0, 1)]
    assert first.original.gap == second.original.gap


@pytest.mark.parametrize("name", ["run.npz", "run.json", "run"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: nbsolve.solve("kuhn_poker", exact=True),
        lambda: nbsolve.solve([[3, -1], [-2, 1]], tremble=0.45),
        lambda: nbsolve.quantal_response("kuhn_poker", 0.1),
        lambda: solve_quietly("kuhn(cards=5)", "cfr", max_iter=15),
    ],
)
def test_a_solution_opens_whole(tmp_path, name, make):
    solution = make()
    solution.save(tmp_path / name)
    assert_same_solution(solution, nbsolve.load_solution(tmp_path / name))
    assert nbsolve.load_solution(tmp_path / name, solution.game).game is solution.game


@pytest.mark.parametrize("name", ["solution_v1.npz", "solution_v1.json"])
def test_version_1_still_opens_and_resumes(name):
    solution = nbsolve.load_solution(SAMPLES / name)
    assert (solution.method, solution.iterations) == ("cfr+", 25)
    assert solution.exact.value == Fraction(-1, 18)
    assert nbsolve.evaluate("kuhn_poker", solution.to_openspiel()).gap < 1e-12
    assert solve_quietly("kuhn_poker", "cfr+", start=solution, tol=0, max_iter=5).iterations == 30


@pytest.mark.parametrize("name", ["policy_v1.json", "policy_v1.csv"])
def test_version_1_of_a_policy_still_opens(name):
    assert nbsolve.evaluate("kuhn_poker", SAMPLES / name).gap < 1e-12


@pytest.mark.parametrize("method", ["cfr", "cfr+", "dcfr", "pcfr+", "pdcfr+", "rs-exrm+", "sprm+"])
@pytest.mark.parametrize("iterate", ["best", "average"])
def test_resuming_gives_the_bits_of_an_unbroken_run(tmp_path, method, iterate):
    def run(iterations, start=None):
        game = loaded(GOOFSPIEL)
        return solve_quietly(game, method, tol=0, max_iter=iterations, start=start, iterate=iterate)

    run(37).save(tmp_path / "a.npz")
    run(63, tmp_path / "a.npz").save(tmp_path / "b.json")
    resumed, unbroken = run(55, tmp_path / "b.json"), run(155)
    assert (resumed.iterations, resumed.gap) == (155, unbroken.gap)
    assert (resumed.x.tobytes(), resumed.y.tobytes()) == (
        unbroken.x.tobytes(),
        unbroken.y.tobytes(),
    )


def test_a_checkpoint_survives_a_crash(tmp_path):
    def crash(check):
        if check.iteration > 50:
            raise ZeroDivisionError

    game, path = loaded("leduc_poker"), tmp_path / "run.npz"
    with pytest.raises(ZeroDivisionError):
        nbsolve.solve(game, "dcfr", checkpoint=path, checkpoint_every=0, callback=crash)
    assert nbsolve.load_solution(path).iterations >= 50
    resumed = nbsolve.solve(game, "dcfr", tol=1e-2, start=path)
    np.testing.assert_array_equal(resumed.x, nbsolve.solve(game, "dcfr", tol=1e-2).x)


def test_a_failed_checkpoint_does_not_end_the_run(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(UserWarning, match="No space"):
        assert nbsolve.solve("kuhn_poker", checkpoint=tmp_path / "run.npz").converged
    with pytest.raises(FileNotFoundError):
        nbsolve.solve("kuhn_poker", checkpoint=tmp_path / "no" / "run.npz")


@pytest.mark.parametrize("other", [[[3, -1], [-2, 1.000001]], [[3, -2], [-1, 1]], "kuhn_poker"])
def test_a_solution_is_refused_for_another_game(tmp_path, other):
    nbsolve.solve([[3, -1], [-2, 1]]).save(path := tmp_path / "run.npz")
    with pytest.raises(efg.GameError, match="another game"):
        nbsolve.load_solution(path, other)
    with pytest.raises(efg.GameError, match="another game"):
        nbsolve.solve(other, start=path)


def test_one_huge_payoff_does_not_hide_another_game():
    with pytest.raises(efg.GameError, match="another game"):
        nbsolve.evaluate([[1e19, 500], [2, 900]], nbsolve.solve([[1e19, 1], [2, 3]]))


def test_a_damaged_or_later_solution_is_refused(tmp_path):
    whole = json.loads((SAMPLES / "solution_v1.json").read_text())
    for content, message in {
        (SAMPLES / "solution_v1.npz").read_bytes()[:900]: "damaged",
        (SAMPLES / "game_v1.npz").read_bytes(): "not a solution",
        json.dumps(whole | {"version": 99}).encode(): "version 99",
        json.dumps(whole | {"history": 3}).encode(): "damaged",
    }.items():
        (tmp_path / "run").write_bytes(content)
        with pytest.raises(efg.GameFileError, match=message):
            nbsolve.load_solution(tmp_path / "run")


@pytest.mark.parametrize("name", ["policy.csv", "policy.json"])
@pytest.mark.parametrize(
    "game", [GOOFSPIEL, efg.MatrixGame(np.eye(2), ["=A1", "é,\n"], ["-1", " "])]
)
def test_a_saved_policy_evaluates_as_its_solution(tmp_path, name, game):
    solution = solve_quietly(game, "cfr", max_iter=20)
    solution.save_policy(tmp_path / name)
    assert nbsolve.evaluate(game, tmp_path / name).gap == pytest.approx(solution.gap, abs=1e-12)


def test_a_copy_keeps_what_only_the_file_could_tell(tmp_path, monkeypatch):
    monkeypatch.setattr("nbsolve.results.files.solutions._MOST_PAYOFFS", 0)
    solution = nbsolve.solve("kuhn_poker", tremble=0.05)
    solution.save(tmp_path / "run.npz")
    copy = pickle.loads(pickle.dumps(replace(nbsolve.load_solution(tmp_path / "run.npz"))))
    assert_same_solution(solution, copy)
    assert str(copy) == str(solution)
    with pytest.raises(nbsolve.kernels.ProductError, match="holds no payoffs"):
        copy.best_response(0)
