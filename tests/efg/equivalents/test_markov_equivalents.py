"""OpenSpiel's pig and oshi_zumo on compiled rules, against OpenSpiel's own code."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policies
from open_spiel.python.algorithms.exploitability import nash_conv

import efg
import nbsolve
from efg.equivalents import markov
from efg.equivalents.oshi_zumo import OshiZumo
from tests import released
from tests.markov import openspiel_value

PIG, SUMO = "pig(winscore=4,diceoutcomes=3,horizon=5)", "oshi_zumo(coins=3,size=1,horizon=3)"
GAMES = [
    PIG,
    SUMO,
    "pig(winscore=5,horizon=40)",
    "pig(winscore=3,piglet=true,diceoutcomes=3,horizon=9)",
    "oshi_zumo(coins=5,size=2,horizon=2)",
    "oshi_zumo(coins=5,size=1,alesia=true,horizon=4)",
    "oshi_zumo(coins=7,size=2,min_bid=2,horizon=30)",
]


def builtin(name, **options):
    game = efg.markov_form(name, builtin=True, **options)
    assert not game.has_sampled_key  # As it would have, had OpenSpiel's code been walked.
    return game


@pytest.mark.parametrize("options", [{}, {"discount": 0.9}, {"horizon": 2}])
@pytest.mark.parametrize("name", GAMES)
def test_both_routes_give_one_game(name, options):
    ours, theirs = builtin(name, **options), efg.markov_form(name, builtin=False, **options)
    assert list(ours.states) == list(theirs.states)
    assert ours.source.record() == theirs.source.record()
    for player in 0, 1:
        assert list(ours.spaces[player].actions) == list(theirs.spaces[player].actions)
        assert list(ours.moves[player]) == list(theirs.moves[player])
        tensors = (game.source.tensors(game, player, slice(1, None)) for game in (ours, theirs))
        np.testing.assert_array_equal(*tensors)
    for field in "rewards", "final", "start":
        np.testing.assert_array_equal(getattr(ours.graph, field), getattr(theirs.graph, field))
    assert (ours.graph.transitions != theirs.graph.transitions).nnz == 0


@pytest.mark.parametrize(
    "name", [*GAMES, "pig(winscore=2,horizon=1)", "oshi_zumo(coins=3,size=0,horizon=1)"]
)
def test_the_policies_guarantee_the_value_in_openspiel(name):
    solution, game = nbsolve.solve(builtin(name)), pyspiel.load_game(name)
    policy = solution.to_openspiel()
    for player in 0, 1:
        value = openspiel_value(
            game, lambda s, _, p=player: policy.action_probabilities(s, p), player
        )
        assert value == pytest.approx(solution.value, abs=1e-8)


@pytest.mark.parametrize("name", [PIG, SUMO])
def test_policies_locks_and_files(name, tmp_path):
    game, theirs = builtin(name), efg.markov_form(name, builtin=False)
    uniform = policies.UniformRandomPolicy(nbsolve.solve(game).to_openspiel().game)
    assert nbsolve.evaluate(game, uniform).gap == pytest.approx(nash_conv(uniform.game, uniform))

    actions = nbsolve.solve(game).policy(0)[game.states[0]]
    lock = {0: {game.states[0]: dict.fromkeys(actions, 1 / len(actions))}}
    locked = nbsolve.solve(game, lock=lock)
    assert locked.value == pytest.approx(nbsolve.solve(theirs, lock=lock).value)

    (solution := nbsolve.solve(game)).save(path := tmp_path / "solved.npz")
    opened = [nbsolve.load_solution(path, given) for given in (None, game, theirs)]
    for copy in *opened, pickle.loads(pickle.dumps(solution)):
        policy = copy.to_openspiel()
        assert nash_conv(policy.game, policy) < 1e-8


def test_a_released_solution_fits_the_builtin_game():
    path = Path(released.__file__).parent / "samples/8968785/markov_openspiel.solved.npz"
    solution = nbsolve.load_solution(path, builtin(released.PIG))
    assert nbsolve.evaluate(solution.game, solution.to_openspiel()).gap < 1e-8


def test_only_a_large_game_takes_the_builtin_route(monkeypatch):
    name = "oshi_zumo(coins=9,size=1,horizon=30)"
    assert efg.markov_form(name).has_sampled_key
    monkeypatch.setattr(markov, "_FEWEST_TRANSITIONS", 100)
    assert not efg.load(name).has_sampled_key
    assert isinstance(efg.load(SUMO), efg.SequenceFormGame)
    assert efg.markov_form(name, key=lambda state: (str(state),)).states[0].startswith("(")
    with pytest.raises(efg.GameTooLargeError, match="max_states"):
        efg.markov_form(name, max_states=5)


@pytest.mark.parametrize(
    "fault",
    [
        lambda rules: {"start": rules.start | {"min_bid": np.int16(1)}},
        lambda rules: {"start": rules.start | {"is_alesia": True}},
        lambda rules: {"horizon": 4},
        lambda rules: {"action_name": lambda player, action: f"bid {action}"},
        lambda rules: {"state_name": repr},
    ],
    ids=["actions", "payoffs", "horizon", "action labels", "state labels"],
)
def test_rules_that_differ_give_way_to_openspiels_code(monkeypatch, fault):
    right = OshiZumo.rules
    monkeypatch.setattr(OshiZumo, "rules", lambda self: replace(right(self), **fault(right(self))))
    with pytest.warns(UserWarning, match="OpenSpiel's code"):
        assert efg.markov_form(SUMO, builtin=True).has_sampled_key
