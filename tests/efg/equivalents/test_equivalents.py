"""OpenSpiel's games on built-in rules, against the same games from OpenSpiel's own code."""

import random
import re
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pyspiel
import pytest

import efg
import nbsolve
from efg.equivalents import equivalent_of, table
from efg.equivalents.dice import LiarsDice
from efg.equivalents.source import BuiltinTree
from efg.openspiel.states import in_turns, replayed

DICE = "liars_dice(numdice=2,dice_sides=2)"
GOOFSPIEL = "goofspiel(imp_info=true,num_cards=3)"
HEX = "dark_hex(board_size=2,gameversion=adh)"
BATTLESHIP = (
    "battleship(board_width={},board_height={},ship_sizes={},ship_values={},num_shots={},"
    "allow_repeated_shots={})"
).format

SMALL = [
    BATTLESHIP(2, 2, "[2]", "[1.5]", 2, "true"),
    BATTLESHIP(3, 1, "[1;1]", "[1;2]", 3, "false"),
    BATTLESHIP(2, 2, "[1;2]", "[1;2]", 1, "false"),
    DICE,
    "liars_dice(dice_sides=3)",
    GOOFSPIEL,
    "goofspiel(imp_info=true,num_cards=4,points_order=ascending,egocentric=true)",
    "goofspiel(imp_info=true,num_cards=4,points_order=descending,returns_type=point_difference)",
    "goofspiel(imp_info=true,num_cards=4,num_turns=2,returns_type=point_difference)",
    "goofspiel(imp_info=true,num_cards=10,num_turns=2,points_order=descending)",
    HEX,
    "dark_hex(board_size=2,gameversion=adh,obstype=reveal-numturns)",
]

LARGE = [
    BATTLESHIP(4, 3, "[2;3]", "[1;1]", 5, "true"),
    BATTLESHIP(2, 3, "[1;3;2]", "[1;1;1]", 6, "false"),
    "liars_dice(numdice=2,dice_sides=5)",
    "liars_dice(dice_sides=10)",
    "goofspiel(imp_info=true,num_cards=6)",
    "goofspiel(imp_info=true,num_cards=8,points_order=descending)",
    "phantom_ttt",
    "phantom_ttt(gameversion=abrupt)",
    "phantom_ttt(gameversion=abrupt,obstype=reveal-numturns)",
    "dark_hex(gameversion=adh)",
    "dark_hex(gameversion=adh,num_rows=2,num_cols=4)",
    "dark_hex(gameversion=adh,num_rows=4,num_cols=2,obstype=reveal-numturns)",
]


@cache
def both_routes(text):
    return efg.load(text, builtin=True), efg.load(text, builtin=False, processes=1)


def is_builtin(game):
    return isinstance(game.source, BuiltinTree)


@pytest.mark.parametrize("text", SMALL)
def test_both_routes_give_the_same_game(text):
    ours, theirs = both_routes(text)
    assert is_builtin(ours)
    assert not is_builtin(theirs)
    for name in "name", "nodes", "payoff_range", "payoff_sum":
        assert getattr(ours, name) == getattr(theirs, name)
    assert abs(ours.A - theirs.A).max() < 1e-15
    for player, (one, other) in enumerate(zip(ours.spaces, theirs.spaces, strict=True)):
        assert (tuple(one.infosets), tuple(one.actions)) == (other.infosets, other.actions)
        assert list(ours.moves[player]) == list(theirs.moves[player])
        np.testing.assert_array_equal(one.parent, other.parent)
        assert list(map(one.infosets.index, other.infosets)) == list(range(len(one.parent)))


@pytest.mark.parametrize("text", SMALL)
def test_a_network_gets_the_same_inputs_on_both_routes(text):
    ours, theirs = map(nbsolve.network_inputs, both_routes(text))
    for name in "tensors", "masks", "players", "infosets":
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))


@pytest.mark.parametrize("text", SMALL)
def test_every_infoset_has_a_history_that_leads_to_it(text):
    game, _ = both_routes(text)
    played = pyspiel.load_game(text)
    for player, space in enumerate(game.spaces):
        histories = game.source.histories(game, player, slice(None))
        for label, history in zip(space.infosets, histories, strict=True):
            assert replayed(played, history).information_state_string(player) == label
            assert replayed(in_turns(played), history).current_player() == player


@pytest.mark.parametrize("text", LARGE)
def test_the_infosets_of_a_large_game_are_translated_on_rollouts(text):
    """These games are never walked here, and OpenSpiel's code could not walk them at all."""
    game, generator = pyspiel.load_game(text), random.Random(1)
    equivalent = equivalent_of(game)
    for _ in range(60):
        state = game.new_initial_state()
        while not state.is_terminal():
            players = [0, 1] if state.is_simultaneous_node() else [state.current_player()]
            for player in () if state.is_chance_node() else players:
                label = state.information_state_string(player)
                key = equivalent.key(player, label)
                assert equivalent.label(player, key) == label
                tensor = equivalent.tensors(player, np.array([key]))[0]
                assert tensor.tolist() == state.information_state_tensor(player)
                again = replayed(game, equivalent.history(player, key))
                assert again.information_state_string(player) == label
                assert again.current_player() == state.current_player()
            if state.is_simultaneous_node():
                state.apply_actions([generator.choice(state.legal_actions(p)) for p in players])
            else:  # Low actions make long histories in Liar's Dice.
                actions = state.legal_actions()
                state.apply_action(generator.choice(actions[: generator.choice([3, None])]))


@pytest.mark.parametrize("text", [*SMALL, "dark_hex(gameversion=adh,num_rows=2,num_cols=3)"])
def test_the_size_is_known_without_a_walk(text):
    estimate = equivalent_of(pyspiel.load_game(text)).nodes
    assert 1 / 4 < estimate / efg.load(text, builtin=True).nodes < 4


def test_only_a_large_game_takes_the_built_in_route_by_default():
    assert not is_builtin(efg.load("liars_dice(dice_sides=3)"))
    text = "liars_dice(dice_sides=7)"
    assert is_builtin(efg.load(text))
    assert is_builtin(efg.sequence_form(pyspiel.load_game(text)))


@pytest.mark.parametrize(
    "text",
    [
        "liars_dice(bidding_rule=reset-quantity)",
        "goofspiel(imp_info=true,num_cards=4,players=3)",
        "liars_dice_ir",
        "goofspiel(num_cards=4)",
        "goofspiel(imp_info=true,num_cards=4,num_turns=3)",
        "goofspiel(imp_info=true,num_cards=4,returns_type=total_points)",
        "battleship(loss_multiplier=2.0)",
        "dark_hex",
        "dark_hex(obstype=reveal-numturns)",
        "phantom_ttt(obstype=reveal-numturns)",
        "misere(game=liars_dice())",
    ],
)
def test_a_parameter_that_is_not_modelled_leaves_no_equivalent(text):
    assert equivalent_of(pyspiel.load_game(text)) is None


@pytest.mark.parametrize(
    "text", ["liars_dice(numdice=3)", "battleship", BATTLESHIP(5, 5, "[2]", "[1]", 4, "true")]
)
def test_a_game_too_large_for_the_built_in_rules_is_refused_at_once(text):
    with pytest.raises(efg.GameTooLargeError, match=f"^{re.escape(text)} is too large.*rollouts"):
        efg.load(text)


def test_a_game_that_openspiel_could_load_keeps_its_sparse_matrix(monkeypatch):
    for name in "_ALWAYS_MATRIX_LEAVES", "_MIN_FACTOR_SAVING", "_MIN_FACTORED_NODES":
        monkeypatch.setattr(f"efg.walk.compiled.builder.{name}", 0)
    assert not efg.load("dice(sides=2,dice=2)").payoff.is_explicit
    assert abs(efg.load(DICE, builtin=True).A - both_routes(DICE)[1].A).max() < 1e-15


@pytest.mark.parametrize("stored", ["factors", False])
def test_a_payoff_without_a_matrix_gives_the_same_bounds(stored):
    game, reference = efg.load(DICE, builtin=True, stored=stored), both_routes(DICE)[1]
    assert not game.payoff.is_explicit
    solution = nbsolve.solve(game, "cfr+", tol=1e-2)
    assert nbsolve.evaluate(reference, solution.to_openspiel()).gap == pytest.approx(solution.gap)


def test_the_option_is_checked_and_does_no_harm_elsewhere():
    with pytest.raises(ValueError, match="builtin"):
        efg.load(DICE, builtin="never")
    assert efg.load("kuhn_poker", builtin=True).shape == (13, 13)
    with pytest.raises(efg.UnsupportedGameError):
        efg.markov_form(DICE, builtin=True)


def test_the_cache_does_not_confuse_the_routes(monkeypatch, tmp_path):
    monkeypatch.setenv("NBSOLVE_CACHE", "1")
    monkeypatch.setenv("NBSOLVE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("efg.cache._WORTH_KEEPING", 0)
    for builtin in True, False, True, False:
        assert is_builtin(efg.load(HEX, builtin=builtin)) == builtin
    assert len(efg.cache.cache_entries()) == 1


class WrongLabels(LiarsDice):
    def label(self, player, key):
        return super().label(player, key).replace("-", "x")


class WrongActionLabels(LiarsDice):
    def action_label(self, player, action):
        return super().action_label(player, action).lower()


class WrongChance(LiarsDice):
    def rules(self):
        return replace(super().rules(), odds=lambda state, action: (1 + action) / 3)


class WrongPayoffs(LiarsDice):
    def rules(self):
        return replace(super().rules(), payoff=lambda state: 1)


class WrongDice(LiarsDice):
    catalogue_name = "dice(sides=2,dice=1)"


class WrongSides(LiarsDice):
    catalogue_name = "dice(sides=3,dice=2)"


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        (WrongLabels, "'s infoset"),
        (WrongActionLabels, "the actions' labels"),
        (WrongChance, "chance's probabilities"),
        (WrongPayoffs, "the payoffs"),
        (WrongDice, "the player to move"),
        (WrongSides, "the legal actions"),
    ],
)
def test_a_wrong_equivalent_falls_back_to_openspiel(monkeypatch, wrong, cause):
    _, expected = both_routes(DICE)
    monkeypatch.setitem(table.EQUIVALENTS, "liars_dice", wrong)
    with pytest.warns(efg.GameWarning, match=f"OpenSpiel's code.*{cause}"):
        game = efg.load(DICE, builtin=True)
    assert not is_builtin(game)
    assert (game.A != expected.A).nnz == 0


class WrongTensors(LiarsDice):
    def tensors(self, player, keys):
        return super().tensors(1 - player, keys)


def test_wrong_tensors_fall_back_to_openspiel_when_first_used(monkeypatch):
    expected = nbsolve.network_inputs(both_routes(DICE)[1])
    monkeypatch.setitem(table.EQUIVALENTS, "liars_dice", WrongTensors)
    with warnings.catch_warnings(action="error"):
        game = efg.load(DICE, builtin=True)
    with pytest.warns(efg.GameWarning, match="player 0's tensor") as caught:
        inputs = nbsolve.network_inputs(game)
    assert len(caught) == 1
    np.testing.assert_array_equal(inputs.tensors, expected.tensors)


class Wrapped(pyspiel.Game):
    """Has the type and parameters of another game, but pays double after some histories."""

    def __init__(self, inner, is_doubled):
        self.inner, self.is_doubled = inner, is_doubled
        facts = pyspiel.GameInfo(inner.num_distinct_actions(), 2, 2, -2.0, 2.0, 0.0, 20)
        super().__init__(inner.get_type(), facts, inner.get_parameters())

    def new_initial_state(self):
        return WrappedState(self)


class WrappedState(pyspiel.State):
    @property
    def inner(self):
        return replayed(self.get_game().inner, self.history())

    def current_player(self):
        return self.inner.current_player()

    def is_terminal(self):
        return self.inner.is_terminal()

    def chance_outcomes(self):
        return self.inner.chance_outcomes()

    def information_state_string(self, player):
        return self.inner.information_state_string(player)

    def returns(self):
        factor = 2 if self.get_game().is_doubled(self.history()) else 1
        return [factor * payoff for payoff in self.inner.returns()]

    def _legal_actions(self, player):
        return self.inner.legal_actions(player)

    def _action_to_string(self, player, action):
        return self.inner.action_to_string(player, action)

    def _apply_action(self, action):
        pass


@pytest.mark.parametrize(
    ("is_doubled", "cause"),
    [
        (lambda history: True, "the payoffs"),
        (lambda history: history == [1, 1, 0, 1, 2, 3, 4], "not its code"),
    ],
    ids=["everywhere", "where no rollout goes"],
)
def test_a_wrapped_game_is_walked_itself(is_doubled, cause):
    wrapped = Wrapped(pyspiel.load_game("liars_dice(dice_sides=2)"), is_doubled)
    with pytest.warns(efg.GameWarning, match=cause):
        game = efg.load(wrapped, builtin=True)
    assert game.spread > 2
