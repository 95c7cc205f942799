import copy
import pickle
import random
import zlib

import pyspiel
import pytest
from open_spiel.python import policy as policies
from open_spiel.python.algorithms import exploitability

import efg
import nbsolve
from efg.openspiel.records import decisions_made
from efg.openspiel.states import in_turns, unwrapped
from tests.markov import openspiel_value

PIG, SUMO = "pig(winscore=4,diceoutcomes=3,horizon=5)", "oshi_zumo(coins=2,size=1,horizon=3)"
GAMES = ["nim(pile_sizes=1;2;2)", PIG, SUMO, "goofspiel(num_cards=3,points_order=descending)"]


class Erratic(policies.Policy):
    """Plays at random, in a way that is fixed by what `seen` gives for a state."""

    def __init__(self, game, seen):
        super().__init__(game, [0, 1])
        self.seen = seen

    def action_probabilities(self, state, player_id=None):
        player = state.current_player() if player_id is None else player_id
        draws = random.Random(zlib.crc32(repr((self.seen(unwrapped(state)), player)).encode()))
        weights = {action: draws.random() for action in state.legal_actions(player)}
        return {action: weight / sum(weights.values()) for action, weight in weights.items()}


def true_gap(game, policy):
    lower, upper = (
        openspiel_value(game, lambda state, _, p=p: policy.action_probabilities(state, p), p)
        for p in (0, 1)
    )
    return upper - lower


@pytest.mark.parametrize("name", GAMES)
def test_openspiel_finds_a_solution_unexploitable(name):
    solution = nbsolve.solve(efg.markov_form(name))
    policy = pickle.loads(pickle.dumps(solution.to_openspiel()))
    assert exploitability.nash_conv(policy.game, policy) < 1e-8
    assert true_gap(pyspiel.load_game(name), copy.deepcopy(policy)) < 1e-8
    assert nbsolve.evaluate(solution.game, policy).gap < 1e-8
    assert nbsolve.evaluate(efg.sequence_form(name), policy).gap < 1e-8


def test_the_clock_matters_and_survives_a_table_and_a_file(tmp_path):
    solution = nbsolve.solve(game := efg.markov_form(SUMO))
    assert nbsolve.evaluate(game, solution.x, solution.y).gap > 1e-3
    solution.save(tmp_path / "sumo.npz")
    policy = nbsolve.load_solution(tmp_path / "sumo.npz").to_openspiel()
    table = policies.python_policy_to_pyspiel_policy(tabular := policy.to_tabular())
    assert pyspiel.nash_conv(policy.game, table) < 1e-8
    assert nbsolve.evaluate(game, tabular).gap < 1e-8


@pytest.mark.parametrize("version", [lambda game: game, in_turns])
@pytest.mark.parametrize("name", GAMES)
def test_a_policy_that_reads_the_state_and_clock_gets_its_true_gap(name, version):
    game = pyspiel.load_game(name)
    policy = Erratic(version(game), lambda state: (str(state), decisions_made(state)))
    gap = nbsolve.evaluate(efg.markov_form(game), policy).gap
    assert gap == pytest.approx(true_gap(game, policy), abs=1e-9)
    assert gap > 0.01


def test_a_policy_in_cpp_gets_openspiels_nash_conv():
    game = pyspiel.load_game(GAMES[0])
    policy = pyspiel.UniformRandomPolicy(game)
    gap = nbsolve.evaluate(efg.markov_form(game), policy).gap
    assert gap == pytest.approx(pyspiel.nash_conv(game, policy))


def test_a_policy_that_reads_the_history_is_refused():
    game = pyspiel.load_game(GAMES[0])
    with pytest.raises(ValueError, match=r"after the history \[.*\], but .* after \["):
        nbsolve.evaluate(efg.markov_form(game), Erratic(game, lambda state: state.history()))


def test_a_late_change_of_play_in_a_long_game_is_refused(monkeypatch):
    monkeypatch.setattr("efg.openspiel.markov_policy._MOST_MOMENTS", 0)
    game = pyspiel.load_game("pig(winscore=3,diceoutcomes=2,horizon=40)")
    policy = Erratic(game, lambda state: (str(state), decisions_made(state) > 12))
    with pytest.raises(ValueError, match="depend only on the state"):
        nbsolve.evaluate(efg.markov_form(game), policy)


def test_a_policy_plays_on_past_a_horizon_of_the_users():
    policy = nbsolve.solve(efg.markov_form(GAMES[0], horizon=1)).to_openspiel()
    state = pyspiel.load_game(GAMES[0]).new_initial_state().child(0)
    assert policy.action_probabilities(state) == dict.fromkeys(state.legal_actions(), 0.25)


def shouted(state):
    return str(state).upper()


def test_a_users_key_goes_with_a_pickled_policy():
    policy = nbsolve.solve(efg.markov_form(PIG, key=shouted)).to_openspiel()
    assert true_gap(pyspiel.load_game(PIG), pickle.loads(pickle.dumps(policy))) < 1e-8
