"""The Markov methods on games given as arrays, against plain solutions."""

import numpy as np
import pytest
from scipy import sparse

import efg
import nbsolve
from nbsolve.run import driver
from nbsolve.solvers.markov import stationary, sweep
from tests import markov
from tests.support import solve_quietly

STATIONARY = "shapley", "markov-newton"
SUITED = {"horizon": ["backward-induction"], "loopless": ["backward-induction", *STATIONARY]}
CASES = [(kind, method) for kind in markov.KINDS for method in SUITED.get(kind, STATIONARY)]


def assert_right_everywhere(arrays, solution):
    """Each policy secures the reported value from every state, which proves both."""
    assert solution.converged
    for player in 0, 1:

        def policy_at(moves_left, player=player):
            return solution.policy(player, moves_left=moves_left)

        secured = markov.guarantees(arrays, player, policy_at)
        assert secured == pytest.approx(solution.values, abs=solution.tol + 1e-12)


@pytest.mark.parametrize(("kind", "method"), CASES)
def test_values_and_policies_are_right_in_every_state(kind, method):
    for seed in range(3):
        arrays = markov.random_arrays(kind, seed)
        solution = nbsolve.solve(arrays.game(), method)
        assert_right_everywhere(arrays, solution)
        assert solution.lower <= solution.values[0] <= solution.upper


@pytest.mark.parametrize("kind", ["horizon", "loopless", "discounted"])
def test_auto_agrees_with_linear_programs(kind):
    arrays = markov.random_arrays(kind, states=4)
    arrays = arrays._replace(discount=0.3) if kind == "discounted" else arrays
    solution = nbsolve.solve(arrays.game())
    assert solution.stages == ("markov-newton" if kind == "discounted" else "backward-induction",)
    assert solution.values == pytest.approx(markov.state_values(arrays), abs=1e-8)


@pytest.mark.parametrize("method", ["auto", *STATIONARY])
def test_states_that_play_never_reaches_are_solved(method):
    arrays = markov.random_arrays("discounted")
    arrays.rewards[0], arrays.transitions[0] = np.ones((1, 1)), np.eye(6)[0].reshape(1, 1, 6)
    assert_right_everywhere(arrays, nbsolve.solve(arrays.game(), method))


@pytest.mark.parametrize("kind", ["loopless", "parts", "ties", "turns"])
@pytest.mark.parametrize("horizon", [1, 4, 5, 6, 7, 30])
def test_any_horizon_with_a_last_payment(kind, horizon):
    arrays = markov.random_arrays(kind, horizon)
    arrays = arrays._replace(horizon=horizon, final=np.arange(6.0)[::-1])
    assert_right_everywhere(arrays, nbsolve.solve(arrays.game()))


def test_backward_induction_stops_when_nothing_changes():
    arrays = markov.random_arrays("discounted")
    solution = nbsolve.solve(arrays.game(horizon=10**9))
    assert solution.converged
    assert solution.iterations < 200
    assert solution.values == pytest.approx(nbsolve.solve(arrays.game()).values, abs=1e-7)


def test_backward_induction_skips_states_whose_successors_did_not_change(monkeypatch):
    count, visits, real = 50, [], sweep.Sweeper.sweep
    monkeypatch.setattr(sweep.Sweeper, "sweep", lambda *a: (visits.append(len(a[1])), real(*a)))
    ring = np.roll(np.eye(count), 1, axis=1).repeat(2, axis=0)
    game = efg.MarkovGame(np.eye(2 * count)[-1].reshape(count, 2, 1), ring, horizon=120)
    assert nbsolve.solve(game).value == pytest.approx(2)
    assert visits == [count] + [1] * 119


def cycling_game():
    """Pollatschek and Avi-Itzhak's steps from zero go to 12, to 4, and back to 12."""
    stay, end = [1, 0], [0, 1]
    return markov.Arrays(
        [np.array([[3, 6], [2, 1]]), np.zeros((1, 1))],
        [np.array([[stay, [1 / 3, 2 / 3]], [stay, stay]]), np.array([[end]])],
        0.75,
    )


def test_newton_converges_where_its_plain_steps_cycle(monkeypatch):
    arrays = cycling_game()
    assert_right_everywhere(arrays, nbsolve.solve(arrays.game()))
    # Without the damping, only the safe step can break the cycle.
    monkeypatch.setattr(stationary, "_FIRST_LOOKAHEAD", np.inf)
    monkeypatch.setattr(stationary, "_LEAST_LOOKAHEAD", np.inf)
    monkeypatch.setattr(stationary, "_SMOOTHING_SWEEPS", 0)
    monkeypatch.setattr(stationary, "_BACKTRACKING", np.inf)
    solution = nbsolve.solve(arrays.game())
    assert_right_everywhere(arrays, solution)
    assert solution.iterations > stationary._PATIENCE


@pytest.mark.parametrize("kind", ["discounted", "ending", "ties", "turns"])
def test_the_safe_step_converges_when_taken_every_time(kind, monkeypatch):
    monkeypatch.setattr(stationary, "_PATIENCE", 0)
    arrays = markov.random_arrays(kind, 5)
    assert_right_everywhere(arrays, nbsolve.solve(arrays.game()))


def test_newton_takes_the_parts_one_at_a_time(monkeypatch):
    monkeypatch.setattr(stationary, "_BATCH_WORK", 1)
    arrays = markov.random_arrays("parts", states=20)
    assert_right_everywhere(arrays, nbsolve.solve(arrays.game()))


@pytest.mark.parametrize(("discount", "reach"), [(0.99, 2), (0.999, 2), (0.9999, 400)])
def test_newton_takes_few_steps_however_slow_the_discount(discount, reach):
    rng, count = np.random.default_rng(0), 400
    following = (np.arange(count).repeat(18) + rng.integers(-reach, reach + 1, 18 * count)) % count
    links = np.full(18 * count, 0.5), following, np.arange(0, 18 * count + 1, 2)
    game = efg.MarkovGame(rng.normal(size=(count, 3, 3)), sparse.csr_array(links), discount)
    solution = nbsolve.solve(game)
    assert solution.converged
    assert solution.iterations <= 100


@pytest.mark.parametrize(("scale", "shift"), [(1e12, 0), (1e-12, 0), (1, 1e9)])
@pytest.mark.parametrize("kind", ["discounted", "horizon"])
def test_units_change_no_strategy(kind, scale, shift):
    arrays = markov.random_arrays(kind)._replace(final=None)
    moved = arrays._replace(rewards=[scale * each + shift for each in arrays.rewards])
    plain, solution = nbsolve.solve(arrays.game()), nbsolve.solve(moved.game())
    assert solution.converged
    assert solution.x == pytest.approx(plain.x, abs=1e-5)


@pytest.mark.parametrize("kind", ["discounted", "horizon", "loopless"])
def test_a_huge_penalty_that_can_be_avoided_costs_no_digits(kind):
    arrays = markov.random_arrays(kind)
    for state in 0, 1, 3:
        arrays.rewards[state][0, state % 3] = -1e12
    solution = nbsolve.solve(arrays.game())
    assert solution.tol < 1e-6
    assert_right_everywhere(arrays, solution)


@pytest.mark.parametrize(("kind", "method"), [CASES[0], CASES[1], CASES[2]])
def test_how_a_run_is_cut_into_calls_changes_no_bit(kind, method, monkeypatch):
    game = markov.random_arrays(kind).game()
    whole = nbsolve.solve(game, method)
    monkeypatch.setattr(driver, "_CALL_SECONDS", 0.0)
    monkeypatch.setattr(driver, "_FIRST_CALL_ENTRIES", 0)
    pieces = nbsolve.solve(game, method)
    assert (pieces.iterations, pieces.gap) == (whole.iterations, whole.gap)
    assert np.array_equal(pieces.x, whole.x)


@pytest.mark.parametrize(("kind", "method"), [CASES[0], CASES[1], CASES[2]])
def test_a_run_that_is_cut_short_has_true_bounds(kind, method):
    game = markov.random_arrays(kind).game()
    short = solve_quietly(game, method, max_iter=1)
    assert (short.status, short.iterations) == ("iteration_limit", 1)
    assert short.lower < nbsolve.solve(game).value < short.upper


@pytest.mark.parametrize("method", STATIONARY)
def test_a_start_saves_iterations(method):
    game = markov.random_arrays("discounted").game()
    rough = solve_quietly(game, "shapley", max_iter=14)
    again = nbsolve.solve(game, method, start=(rough.x, rough.y), tol=1e-12)
    assert 0 < again.iterations < nbsolve.solve(game, method, tol=1e-12).iterations


@pytest.mark.parametrize(
    ("kind", "method", "words"),
    [
        ("discounted", "backward-induction", "can return to state '0'. Use markov-newton"),
        ("horizon", "shapley", "has a horizon of 5 moves"),
        ("horizon", "markov-newton", "Use backward-induction"),
        ("horizon", "cfr+", "markov-newton"),
        (None, "shapley", "markov_form"),
    ],
)
def test_a_method_for_other_games_says_what_to_use(kind, method, words):
    game = markov.random_arrays(kind).game() if kind else np.eye(2)
    with pytest.raises(efg.UnsupportedGameError, match=words):
        nbsolve.solve(game, method)


@pytest.mark.parametrize("kind", ["horizon", "discounted"])
def test_threads_change_no_bit(kind, monkeypatch):
    monkeypatch.setattr(sweep, "_WORK_PER_THREAD", 1)
    monkeypatch.setattr("nbsolve.certify.markov.certifier._TRANSITIONS_PER_THREAD", 1)
    arrays = markov.random_arrays(kind, states=20)
    alone, shared = (nbsolve.solve(arrays.game(), threads=count) for count in (1, 3))
    assert_right_everywhere(arrays, shared)
    assert (alone.gap, alone.policy(0)) == (shared.gap, shared.policy(0))
