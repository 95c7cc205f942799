"""Grouping the action pairs that have the same outcome changes no result."""

import numpy as np
import pytest

import efg
import nbsolve
from nbsolve.certify.markov import outcomes

STATES, ACTIONS, HORIZON = 6, 12, 5


def grouped_game(seed):
    """Each pair takes one of ten outcomes. Some differ only in a reward or in the probabilities."""
    rng = np.random.default_rng(seed)
    rewards, rows = rng.normal(size=10), np.zeros((10, STATES))
    for k in range(5):
        rows[[k, k + 5], k : k + 2] = rng.dirichlet([1, 1])
    rewards[5:] *= -np.sign(rewards[:5] * rewards[5:])
    rewards[5], rewards[6], rows[6, 1:3] = 2 * rewards[0], rewards[1], (0.25, 0.75)
    chosen = rng.choice([1, 2, 3, 4, 5, 7, 8, 9], (STATES, ACTIONS, ACTIONS))
    chosen[0, 0, :4] = 0, 5, 6, 1
    final = rng.normal(size=STATES)
    return efg.MarkovGame(rewards[chosen], rows[chosen], 0.9, horizon=HORIZON, final=final)


@pytest.mark.parametrize("seed", range(3))
def test_grouping_is_exact_and_changes_no_bit(seed, monkeypatch):
    plain = nbsolve.solve(grouped_game(seed))
    assert outcomes.outcomes_of(plain.game) is outcomes.UNGROUPED
    monkeypatch.setattr(outcomes, "_FEWEST_PAIRS", 0)
    game = grouped_game(seed)
    graph, (of_pair, pairs) = game.graph, outcomes.outcomes_of(game)
    assert 10 <= len(pairs) < 20
    assert (graph.rewards[pairs[of_pair]] == graph.rewards).all()
    assert (graph.transitions[pairs[of_pair]] != graph.transitions).nnz == 0

    grouped = nbsolve.solve(game)
    assert grouped.converged
    assert (grouped.lower, grouped.upper) == (plain.lower, plain.upper)
    assert grouped.policy(0) == plain.policy(0)

    values, y = graph.final, np.full((STATES, ACTIONS), 1 / ACTIONS)
    for _ in range(HORIZON):
        payoffs = graph.rewards + game.discount * (graph.transitions @ values)
        values = payoffs.reshape(STATES, ACTIONS, ACTIONS).mean(axis=2).max(axis=1)
    assert 0 <= nbsolve.evaluate(game, y, y).upper - graph.start @ values < 1e-12


def test_pairs_that_all_differ_are_left_ungrouped(monkeypatch):
    monkeypatch.setattr(outcomes, "_FEWEST_PAIRS", 0)
    rewards = np.random.default_rng(0).normal(size=(1, ACTIONS, ACTIONS))
    game = efg.MarkovGame(rewards, np.ones((1, ACTIONS, ACTIONS, 1)), 0.5)
    assert outcomes.outcomes_of(game) is outcomes.UNGROUPED
