"""A lock on a Markov game is a partial policy, in any form that `evaluate` takes."""

import json

import numpy as np
import pandas as pd
import pytest

import efg
import nbsolve

STATES = ["low", "mid", "high"]
POLICY = np.array([[0.25, 0.75], [1.0, 0.0], [0.5, 0.5]])
TABLE = {
    state: dict(zip("01", row, strict=True))
    for state, row in zip(STATES, POLICY.tolist(), strict=True)
}
RNG = np.random.default_rng(3)
REWARDS, TRANSITIONS = RNG.normal(size=(3, 2, 2)), RNG.dirichlet(np.ones(3), (3, 2, 2))
GAME = efg.MarkovGame(REWARDS, TRANSITIONS, 0.8, states=STATES)

FORMS = {
    "table": TABLE,
    "array": POLICY,
    "lists": POLICY.tolist(),
    "numbers": dict(enumerate(POLICY)),
    "frame": pd.DataFrame(POLICY, index=STATES),
    "vector": np.append(1, POLICY.T),
}


def value_against_best_response():
    """Value iteration in the MDP that the locked policy leaves to player 1."""
    values = np.zeros(3)
    for _ in range(200):
        values = np.einsum("sa,sab->sb", POLICY, REWARDS + 0.8 * TRANSITIONS @ values).min(axis=1)
    return values[0]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_locks_the_same_policy(form):
    solution = nbsolve.solve(GAME, lock={0: FORMS[form]})
    assert solution.lock == (TABLE, {})
    assert solution.value == pytest.approx(value_against_best_response(), abs=1e-7)
    assert nbsolve.evaluate(GAME, FORMS[form], POLICY).lower == pytest.approx(solution.value)


def test_a_file_and_a_result_are_locks(tmp_path):
    (path := tmp_path / "policy.json").write_text(json.dumps({"0": TABLE}))
    result = nbsolve.evaluate(GAME, POLICY, POLICY)
    for part in path, result, result.plays[0], result.to_frame():
        assert nbsolve.solve(GAME, lock={0: part}).lock == (TABLE, {})


@pytest.mark.parametrize("part", [{2: [0.5, 0.5]}, np.where([[0], [0], [1]], POLICY, np.nan)])
def test_the_states_that_a_lock_leaves_out_stay_free(part):
    assert nbsolve.solve(GAME, lock={1: part}).lock == ({}, {"high": TABLE["high"]})


def test_a_lock_that_depends_on_the_moves_left_is_refused():
    timed = TABLE | {"low [at most 2 moves left]": {"0": 1}}
    game = GAME.replace(horizon=5)
    for part in timed, nbsolve.evaluate(game, timed, POLICY):
        with pytest.raises(ValueError, match="depends on the moves left"):
            nbsolve.solve(game, lock={0: part})


@pytest.mark.parametrize("part", [{"mid": [0.7, 0.7]}, POLICY * [[1], [1.4], [1]]])
def test_bad_probabilities_are_named_by_their_state(part):
    with pytest.raises(ValueError, match=r"state 'mid'.*sum to 1\.4"):
        efg.locked(GAME, {0: part})


def test_an_openspiel_policy_and_a_network_are_locks():
    policy = pytest.importorskip("open_spiel.python.policy")
    game = efg.markov_form("nim(pile_sizes=2;3)")

    def network(tensors, masks):
        return masks / masks.sum(axis=1, keepdims=True)

    uniform = policy.UniformRandomPolicy(game.source.game)
    # Player 1's best response to uniform play, in the tree of the same game.
    expected = nbsolve.evaluate(efg.sequence_form(game.source.game), uniform).lower
    for part in uniform, network:
        assert nbsolve.solve(game, lock={0: part}).value == pytest.approx(expected)
