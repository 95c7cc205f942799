"""A saved solution never passes its bounds on to a game in which they are false."""

import numpy as np
import pytest
from scipy.sparse.linalg import aslinearoperator

import efg
import nbsolve
from tests.support import chance, leaf, move, solve_quietly

PENALTY = -1e17
RESTRICTIONS = [{}, {"lock": {1: {"0": 0.75, "1": 0.25}}}]


@pytest.fixture(params=["with payoffs", "without payoffs"])
def path(request, tmp_path, monkeypatch):
    if request.param == "without payoffs":
        monkeypatch.setattr("nbsolve.results.files.solutions._MOST_PAYOFFS", 0)
    return tmp_path / "run.npz"


def matrix(prize):
    return efg.load([[prize, -1], [-2, 1], [PENALTY, PENALTY]])


def tree(prize):
    def deal(payoff):
        rows = [[leaf(payoff), leaf(-1)], [leaf(-2), leaf(1)], [leaf(PENALTY), leaf(PENALTY)]]
        return move(0, "row", *(move(1, "column", *row) for row in rows))

    return efg.from_tree(chance((0.3, deal(prize)), (0.7, deal(3))))


def markov(prize):
    rewards = [[[prize, -1], [-2, 1], [PENALTY, PENALTY]]]
    return efg.MarkovGame(rewards, np.ones((1, 3, 2, 1)), 0.5)


@pytest.mark.parametrize(
    ("make", "restriction"),
    [(make, each) for make in (matrix, tree) for each in RESTRICTIONS] + [(markov, {})],
)
def test_a_penalty_does_not_hide_a_changed_payoff(path, make, restriction):
    solution = nbsolve.solve(make(3), **restriction)
    solution.save(path)
    again = nbsolve.load_solution(path, make(3))
    assert (again.value, again.lower, again.upper) == (
        solution.value,
        solution.lower,
        solution.upper,
    )
    with pytest.raises(efg.GameError, match="another game"):
        nbsolve.load_solution(path, make(3.5))


def test_payoffs_that_differ_in_their_last_digits_are_told_apart(path):
    solve_quietly([[10**17 + 3, 10**17 - 1], [10**17 - 2, 10**17 + 1]]).save(path)
    with pytest.raises(efg.GameError, match="another game"):
        nbsolve.load_solution(path, [[10**17 + 300, 10**17 + 300], [10**17 - 2, 10**17 + 1]])


@pytest.mark.parametrize("restriction", [{"tremble": 0.05}, {"lock": {0: {"1": {"Pass": 1}}}}])
@pytest.mark.parametrize("iterations", [1, 30, 500])
def test_a_restricted_solution_opens_against_its_game_as_an_operator(path, restriction, iterations):
    game = efg.load("kuhn_poker")
    solution = solve_quietly(game, "cfr+", max_iter=iterations, **restriction)
    solution.save(path)
    again = nbsolve.load_solution(path, efg.with_operator(game, aslinearoperator(game.A)))
    assert (again.lower, again.upper) == (solution.lower, solution.upper)
