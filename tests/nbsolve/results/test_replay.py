"""Solutions are replayed in the game that a key merged, and say when that key was only sampled."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import pytest

import efg
import nbsolve
from efg import cache
from efg.walk.states import builder, search
from nbsolve.cli.output import evaluation_fields

PAYS_ONCE = "zerosum(game=pathfinding(grid=a...A*B.....b,horizon=6))"
"""Its text does not say whether a player has already been paid for arriving."""


@dataclass(frozen=True)
class Safe:
    """Player 0 turns a dial eight times. One code opens the safe, whose prize is there once."""

    right: int = 0
    turns: int = 0
    paid: int = 0
    prize: tuple = (1,)

    def __str__(self):
        return f"{self.right} right"

    def is_terminal(self):
        return False

    def current_player(self):
        return 0

    def legal_actions(self):
        return list(range(9))

    def child(self, digit):
        right = self.right + 1 if digit == self.right + 1 else 0
        paid = self.prize[0] if right == 8 else self.paid
        return replace(self, right=right % 8, turns=self.turns + 1, paid=paid)

    def returns(self):
        return self.paid, -self.paid


@pytest.fixture
def few_samples(monkeypatch):
    """As in a large game, where the walk tests few of the histories that reach a state."""
    monkeypatch.setattr(search, "_PAIRS_TESTING_EVERY_REVISIT", 0)
    monkeypatch.setattr(builder, "_ROLLOUTS", 2)
    monkeypatch.setattr(builder, "_STEERED_ROLLOUTS", 0)
    monkeypatch.setattr(builder, "_MAX_ROLLOUT_LENGTH", 20)


def whole_key(state):
    return state.right, state.paid


@pytest.mark.parametrize("timing", [{"discount": 0.9}, {"horizon": 16}, {"horizon": 200}])
@pytest.mark.parametrize("key", [None, lambda state: state.right])
def test_a_prize_that_only_the_merged_game_pays_twice_is_found(few_samples, key, timing):
    game = efg.markov_form(Safe(), key=key, **timing)
    code = "1, 2, 3, 4, 5, 6, 7"
    with pytest.raises(efg.GameError, match=rf"\[{code}\] and \[{code}, 8, {code}\].* 1 and .* 0"):
        nbsolve.solve(game)


def test_a_right_key_passes_and_needs_no_note(few_samples):
    solution = nbsolve.solve(efg.markov_form(Safe(), key=whole_key, discount=0.5))
    assert solution.value == pytest.approx(0.5**7)
    assert "state key" not in solution.summary()
    assert evaluation_fields(solution)["has_sampled_key"] is False


def test_a_batch_replays_what_its_workers_could_not(few_samples):
    wrong, right = (efg.markov_form(Safe(), key=k, discount=0.5) for k in (None, whole_key))
    with ThreadPoolExecutor(1) as pool, pytest.raises(efg.GameError, match="merges") as caught:
        nbsolve.solve_many([right, wrong], executor=pool)
    assert caught.value.solutions[0].converged


def test_a_game_without_its_source_is_solved_with_the_note(few_samples):
    game = pickle.loads(pickle.dumps(efg.markov_form(Safe(), discount=0.5)))
    assert "samples" in nbsolve.solve(game).summary()["state key"]


def test_rules_that_changed_after_the_walk_are_not_blamed_on_the_key(few_samples):
    game = efg.markov_form(Safe(prize=(prize := [1])), key=whole_key, discount=0.5)
    prize[0] = 2
    with pytest.warns(efg.GameWarning, match="has changed since"):
        assert nbsolve.solve(game).value == pytest.approx(0.5**7)


def test_an_openspiel_game_is_replayed_from_the_cache_and_from_a_file(tmp_path, monkeypatch):
    monkeypatch.setenv("NBSOLVE_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NBSOLVE_CACHE", "1")
    monkeypatch.setattr(cache, "_WORTH_KEEPING", 0)
    efg.save(walked := efg.markov_form(PAYS_ONCE, processes=2), tmp_path / "game.npz")
    monkeypatch.setattr(search.StateSearch, "run", None)
    for game in walked, efg.markov_form(PAYS_ONCE), efg.load(tmp_path / "game.npz"):
        assert game.has_sampled_key
        with pytest.raises(efg.GameError, match="the key merges different states"):
            nbsolve.solve(game)


@pytest.mark.parametrize("suffix", ["npz", "json"])
def test_the_note_survives_saving(tmp_path, suffix):
    nbsolve.solve(efg.markov_form("nim(pile_sizes=1;2)")).save(path := tmp_path / f"s.{suffix}")
    assert "state key" in str(reopened := nbsolve.load_solution(path))
    assert evaluation_fields(reopened)["has_sampled_key"] is True


@pytest.mark.parametrize("key", [None, str])
def test_a_file_from_before_the_note_gets_it_too(tmp_path, key):
    nbsolve.solve(efg.markov_form("nim(pile_sizes=1;2)", key=key)).save(path := tmp_path / "s.json")
    stored = json.loads(path.read_text())
    del stored["game"]["has_sampled_key"]
    path.write_text(json.dumps(stored))
    assert nbsolve.load_solution(path).game.has_sampled_key is (key is None)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("markov_soccer(horizon=5,grid=AO\n.B)", {}),
        ("oshi_zumo(coins=4,size=1,horizon=3)", {"discount": 0.9}),
        ("pig(winscore=6,horizon=5)", {}),
        ("pig(winscore=6)", {"horizon": 4}),
    ],
)
def test_every_kind_of_horizon_is_replayed_without_a_false_alarm(text, options, recwarn):
    assert nbsolve.solve(efg.markov_form(text, **options)).converged
    assert not recwarn.list
