"""A Markov game's results serve as any other game's do."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

import efg
import nbsolve
from efg.model.markov.schedule import Schedule
from nbsolve.certify.markov import Play, budget
from nbsolve.cluster import shard
from tests.markov import KINDS, guarantees, random_arrays, state_values

TIMED = random_arrays("horizon")
ENDLESS = random_arrays("discounted")


@pytest.fixture(scope="module")
def timed():
    return nbsolve.solve(TIMED.game())


def numbers(result):
    return pytest.approx((result.value, result.lower, result.upper), abs=1e-10)


class Unrolled:
    """A game of arrays as a tree, in which player 1 moves without seeing player 0's move."""

    def __init__(self, arrays, history=(), state=0, paid=0.0):
        self.arrays, self.history, self.state, self.paid = arrays, history, state, paid

    def is_terminal(self):
        return len(self.history) == 3 * self.arrays.horizon

    def is_chance_node(self):
        return len(self.history) % 3 == 2

    def current_player(self):
        return (0, 1, -1)[len(self.history) % 3]

    def legal_actions(self, player=None):
        return list(range(self.arrays.rewards[self.state].shape[self.current_player()]))

    def chance_outcomes(self):
        chances = self.arrays.transitions[self.state][self.history[-2:]]
        return [(state, p) for state, p in enumerate(chances.tolist()) if p]

    def child(self, action):
        state, paid = self.state, self.paid
        if self.is_chance_node():
            state, paid = action, paid + self.arrays.rewards[state][self.history[-2:]]
        return Unrolled(self.arrays, (*self.history, action), state, paid)

    def returns(self):
        total = self.paid + self.arrays.final[self.state]
        return [total, -total]

    def information_state_string(self, player=None):
        made = len(self.history) // 3
        return f"{self.state};{self.arrays.horizon - made};{self.history[: 3 * made]}"


def test_scheduled_policies_are_an_equilibrium_of_the_unrolled_tree():
    arrays = random_arrays("horizon", states=3, actions=2)._replace(horizon=3)
    solution, tree = nbsolve.solve(arrays.game()), efg.from_tree(Unrolled(arrays))

    def in_tree(player, moment):
        keys = {name: name.split(";") for name in tree.spaces[player].infosets}
        return {
            name: solution.policy(player, moment(int(k)))[s] for name, (s, k, _) in keys.items()
        }

    assert solution.value == pytest.approx(nbsolve.solve(tree).value, abs=1e-8)
    assert nbsolve.evaluate(tree, in_tree(0, int), in_tree(1, int)).gap < 1e-12
    stationary = nbsolve.evaluate(solution.game, solution.x, solution.y)
    same = nbsolve.evaluate(tree, in_tree(0, lambda _: 3), in_tree(1, lambda _: 3))
    assert stationary.gap > 1e-3
    assert (same.value, same.lower, same.upper) == numbers(stationary)


def test_the_table_of_each_moment_secures_the_bounds(timed):
    lower, upper = (guarantees(TIMED, p, lambda k, p=p: timed.policy(p, k)) for p in (0, 1))
    assert (timed.value, lower[0], upper[0]) == numbers(timed)
    assert timed.values == pytest.approx(state_values(TIMED), abs=1e-8)


@pytest.mark.parametrize("suffix", ["json", "csv"])
def test_schedules_survive_every_way_back_in(timed, tmp_path, suffix):
    assert any("moves left]" in key for key in timed.policy(0))
    timed.save_policy(table := tmp_path / f"policy.{suffix}")
    timed.save(whole := tmp_path / "solution.npz")
    policies = timed.policy(0), timed.policy(1)
    for given in timed, pickle.loads(pickle.dumps(timed)), policies, table, whole:
        found = nbsolve.evaluate(timed.game, given)
        assert (found.value, found.lower, found.upper) == numbers(timed)
        again = nbsolve.solve(timed.game, start=given)
        assert (again.converged, again.iterations) == (True, 0)


def test_one_table_serves_both_players_of_a_game_in_turns():
    solution = nbsolve.solve(efg.markov_form("nim(pile_sizes=1;2;3)"))
    found = nbsolve.evaluate(solution.game, solution.policy(0) | solution.policy(1))
    assert (found.value, found.lower, found.upper) == pytest.approx((-1, -1, -1))


def test_values_are_right_even_where_the_start_never_leads():
    """From state 0 any play is perfect, so the first bounds already meet `tol`."""
    game = efg.MarkovGame(
        [[[1]], [[3, -1], [-2, 1]]], [[[[1, 0]]], np.tile([0, 1], (2, 2, 1))], 0.5
    )
    solution = nbsolve.solve(game)
    assert solution.history[0].gap <= solution.tol
    assert solution.values == pytest.approx([2, 2 / 7], abs=solution.tol)
    assert solution.policy(0)["1"] == pytest.approx({"0": 3 / 7, "1": 4 / 7})


def test_a_learner_may_write_its_policy_in_any_form():
    rng, names = np.random.default_rng(0), {"states": [*"abcd"], "actions": [[*"xyz"]] * 2}
    legal = np.array([[1, 1, 1], [0, 1, 1], [1, 0, 1], [0, 0, 1]], bool)
    rewards, chances = rng.normal(size=(4, 3, 3)), rng.dirichlet(np.ones(4), (4, 3, 3))
    game = efg.MarkovGame(rewards, chances, 0.9, legal=(legal, legal), **names)
    x, y = (w / w.sum(axis=1, keepdims=True) for w in rng.random((2, 4, 3)) * legal)
    chain, paid = (
        np.einsum("sa,sb,sabt->st", x, y, chances),
        np.einsum("sa,sb,sab->s", x, y, rewards),
    )
    values = np.linalg.solve(np.eye(4) - 0.9 * chain, paid)
    forms = [
        np.asarray,
        np.ndarray.tolist,
        lambda table: {s: dict(enumerate(row)) for s, row in enumerate(table)},
        lambda table: dict(enumerate(table)),
        lambda table: pd.DataFrame(table, [*"abcd"], [*"xyz"]).iloc[::-1, ::-1],
        lambda table: pd.DataFrame(table[:3], [*"abc"], [*"xyz"]).to_dict("index"),
    ]
    for form in forms:
        found = nbsolve.evaluate(game, form(x), form(y))
        assert found.values == pytest.approx(values, abs=1e-12)
    assert nbsolve.evaluate(game, found.x, found.y).value == pytest.approx(values[0], abs=1e-12)
    better = nbsolve.evaluate(game, found.best_response(0), y)
    assert better.value - found.value == pytest.approx(found.gains[0], abs=1e-11)
    with pytest.raises(ValueError, match=r"at state 'b' is .* legal actions \[1, 2\]"):
        nbsolve.evaluate(game, np.full((4, 3), 1 / 3), y)


def test_a_state_may_be_left_out_only_if_the_policy_avoids_it():
    stay, go = [[1, 0]], [[0, 1]]
    game = efg.MarkovGame([[[1], [0]], [[2], [3]]], [[stay, go], [go, go]], 0.5)
    assert nbsolve.evaluate(game, {"0": {"0": 1}}, {}).value == pytest.approx(2)
    with pytest.raises(ValueError, match="reaches state '1' of player 0, but says nothing"):
        nbsolve.evaluate(game, {"0": {"1": 1}}, {})


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.ones((6, 3)), "at state '0' is"),
        (np.full((6, 3), np.nan), "at state '0' is"),
        (np.ones((5, 3)) / 3, "6 states and 3 actions"),
        (np.ones(4), "has shape"),
        ({"nowhere": {0: 1}}, "no infoset 'nowhere'"),
        ({"0": {0: 1}, 0: {1: 1}}, "names it twice"),
        ({"0": {7: 1}}, "no action 7 at state '0'"),
        ({"0 [at most 0 moves left]": {0: 1}}, "no move then"),
        (Schedule([9], [1], [1.0]), "one valid state"),
        (Schedule([0], [0], [1.0, 0, 0]), "from 1 to"),
        (Schedule([1, 0], [1, 1], np.ones(6)), "sorted"),
        (Schedule([0], [1], [1.0]), "needs 3 probabilities"),
    ],
)
def test_a_bad_policy_is_refused_in_words(timed, given, message):
    given = Play(timed.x, given) if isinstance(given, Schedule) else given
    with pytest.raises(ValueError, match=message):
        nbsolve.evaluate(timed.game, given, timed.y)


def test_moments_need_a_horizon(timed):
    with pytest.raises(ValueError, match="the horizon is 5"):
        timed.policy(0, moves_left=6)
    with pytest.raises(ValueError, match="needs a Markov game with a horizon"):
        nbsolve.solve([[1, 0], [0, 1]]).policy(0, moves_left=1)
    with pytest.raises(ValueError, match="has no horizon"):
        nbsolve.evaluate(TIMED.game(horizon=None, final=None, discount=0.5), timed.policy(0), {})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda game: nbsolve.solve(game, "cfr+"), "These methods apply: auto, .*shapley"),
        (lambda game: nbsolve.solve(game, exact=True), "exact applies to matrices and trees"),
        (lambda game: nbsolve.quantal_response(game, 1), "quantal_response applies to matrices"),
        (lambda game: shard(game, None), "sharding, applies to matrices and trees"),
        (lambda _: nbsolve.solve([[1, 0]], "shapley"), r"efg.markov_form.* auto, .*cfr\+"),
    ],
)
def test_what_does_not_apply_says_so(call, message):
    with pytest.raises(efg.UnsupportedGameError, match=message):
        call(ENDLESS.game())


@pytest.mark.parametrize("kind", KINDS)
def test_the_units_of_the_rewards_change_no_strategy(kind):
    arrays = random_arrays(kind)._replace(final=None)
    rounded = [np.round(512 * each) / 512 for each in arrays.rewards]  # So that 1e9 adds exactly.
    plain = nbsolve.solve(arrays._replace(rewards=rounded).game())
    changes = [(1e-12, 0), (1e12, 0)] + [(1, 1e9)] * (kind not in ("loopless", "ending"))
    for factor, shift in changes:
        other = nbsolve.solve(arrays.game(rewards=[factor * each + shift for each in rounded]))
        assert other.converged
        assert other.tol == pytest.approx(factor * plain.tol, rel=0.5)
        assert nbsolve.evaluate(plain.game, other.policy(0), other.policy(1)).gap <= 2 * plain.tol
        if kind != "ties":
            assert np.r_[other.x, other.y] == pytest.approx(np.r_[plain.x, plain.y], abs=1e-6)


@pytest.mark.parametrize("kind", ["discounted", "horizon", "ending", "loopless"])
def test_penalties_that_nobody_pays_change_nothing(kind):
    arrays = random_arrays(kind)
    rewards, transitions = list(arrays.rewards), list(arrays.transitions)
    rewards[0] = np.pad(
        np.pad(rewards[0], [(0, 0), (0, 1)], constant_values=1e9),
        [(0, 1), (0, 0)],
        constant_values=-1e9,
    )
    transitions[0] = np.pad(transitions[0], [(0, 1), (0, 1), (0, 0)], "edge")
    plain = nbsolve.solve(arrays.game())
    other = nbsolve.solve(arrays.game(rewards=rewards, transitions=transitions))
    assert other.converged
    assert other.tol <= 1.01 * plain.tol
    assert other.values == pytest.approx(plain.values, abs=2 * plain.tol)


@pytest.mark.parametrize("method", ["auto", "shapley"])
def test_a_state_of_ruin_that_nobody_enters_changes_nothing(method):
    rewards = [*ENDLESS.rewards, np.array([[-1e9]])]
    transitions = [np.pad(each, [(0, 0), (0, 0), (0, 1)]) for each in ENDLESS.transitions]
    game = ENDLESS.game(rewards=rewards, transitions=[*transitions, np.eye(7)[None, 6:]])
    plain, other = nbsolve.solve(ENDLESS.game()), nbsolve.solve(game, method)
    assert other.converged
    assert other.tol <= 1.01 * plain.tol
    assert other.values[:6] == pytest.approx(plain.values, abs=2 * plain.tol)


def test_the_rounding_of_rewards_that_chance_cancels_is_allowed_for():
    class Bet:
        """In floats the expected payoff is 0, but a tenth is a little more than a tenth."""

        def __init__(self, history=()):
            self.history = history

        def is_terminal(self):
            return len(self.history) == 2

        def is_chance_node(self):
            return len(self.history) == 1

        def current_player(self):
            return -len(self.history)

        def legal_actions(self, player=None):
            return [0]

        def chance_outcomes(self):
            return [(0, 0.1), (1, 0.9)]

        def child(self, action):
            return Bet((*self.history, action))

        def returns(self):
            payoff = (9e6, -1e6)[self.history[1]] if self.is_terminal() else 0.0
            return [payoff, -payoff]

    found = nbsolve.solve(efg.markov_form(Bet(), key=lambda state: state.history))
    truth = Fraction(0.1) * 9_000_000 - Fraction(0.9) * 1_000_000
    assert found.converged
    assert found.lower <= 0 < truth <= found.upper


@pytest.mark.filterwarnings("ignore::nbsolve.ConvergenceWarning")
def test_limits_and_callbacks_end_a_run_with_true_bounds(tmp_path):
    game, value, seen = ENDLESS.game(), nbsolve.solve(ENDLESS.game()).value, []
    runs = {
        "iteration_limit": {"max_iter": 2, "checkpoint": tmp_path / "run.npz", "progress": True},
        "time_limit": {"time_limit": 0},
        "interrupted": {
            "tol": 0,
            "callback": lambda check: seen.append(check) or check.iteration > 0,
        },
        "stalled": {"tol": 1e-20},
    }
    for status, options in runs.items():
        solution = nbsolve.solve(game, "shapley", **options)
        assert solution.status == status
        assert solution.lower - 1e-9 <= value <= solution.upper + 1e-9
        assert solution.history[-1].gap == solution.gap
    assert seen[1].gap < seen[0].gap
    assert nbsolve.solve(game, start=tmp_path / "run.npz").converged


@pytest.mark.filterwarnings("ignore::nbsolve.ConvergenceWarning")
def test_a_time_limit_cuts_short_a_certificate_that_would_take_hours(monkeypatch):
    monkeypatch.setattr(budget, "_GRACE_SECONDS", 0.0)
    game = efg.MarkovGame([[[1]], [[2]]], [[[[0, 1]]], [[[1, 0]]]], horizon=10**10)
    for start in None, ({}, {}):
        solution = nbsolve.solve(game, time_limit=0.02, start=start)
        assert solution.status == "time_limit"
        assert solution.lower <= 1.5e10 <= solution.upper


@pytest.mark.parametrize("changes", [{"horizon": 10**9}, {"discount": 1 - 1e-12}])
def test_a_far_horizon_does_not_loosen_tol_where_play_soon_ends(changes):
    arrays = random_arrays("ending")
    far, plain = nbsolve.solve(arrays.game(**changes)), nbsolve.solve(arrays.game())
    assert far.converged
    assert far.tol < 20 * plain.tol
    assert far.values == pytest.approx(plain.values, abs=far.tol)


@pytest.mark.parametrize("changes", [{"horizon": 10**9}, {"discount": 1 - 1e-9}])
def test_a_far_horizon_does_not_loosen_tol_where_the_loser_can_end_a_loop(changes):
    transitions = np.tile([0.0, 1.0], (2, 2, 2, 1))
    transitions[0, 0, 0] = 1, 0
    rewards = [[[1, -1], [-1, 0.5]], np.zeros((2, 2))]
    solution = nbsolve.solve(efg.MarkovGame(rewards, transitions, **changes))
    assert solution.converged
    # The value v is that of [[1 + v, -1], [-1, 0.5]], so v^2 + 3v + 0.5 = 0.
    assert (solution.lower, solution.upper) == pytest.approx(((7**0.5 - 3) / 2,) * 2, abs=1e-5)


def test_tol_stays_within_reach_where_losses_go_on_beside_an_end():
    rewards = [[[1, -1], [-1, 0.5]], np.zeros((2, 2))]
    game = efg.MarkovGame(rewards, np.eye(2).repeat(4, axis=0), discount=1 - 1e-6)
    assert 2e6 <= game.relevant_spread < 2e7  # Rewards 2 apart, for a million moves.
    assert nbsolve.solve(game).converged


def test_many_games_at_once(timed):
    with ThreadPoolExecutor(2) as pool:
        first, second = nbsolve.solve_many([timed.game, ENDLESS.game()], executor=pool)
    assert first.game is timed.game
    assert first.policy(1) == timed.policy(1)
    assert second.converged
