"""A private chance move that never lets `mover` go on is a common first mistake."""

import pytest

import efg


def test_it_is_refused_without_a_search_for_markov_states(monkeypatch):
    monkeypatch.setattr("efg.sources.rules_by_states", lambda *_: pytest.fail("Searched."))

    def roll(state, player, action):
        state.die = action

    rules = efg.CompiledRules(
        {"rolled": 0},
        mover=lambda state: efg.TERMINAL if state.rolled else efg.PRIVATE_CHANCE[0],
        actions=lambda state, player: range(3),
        play=roll,
        payoff=lambda state: 0,
        infoset=lambda state, player: state.die,
        private={"die": 0},
        compiled=False,
    )
    with pytest.raises(efg.GameTooLargeError):
        efg.load(rules)
