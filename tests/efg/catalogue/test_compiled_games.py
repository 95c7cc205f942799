"""The games on compiled rules, against OpenSpiel's twins."""

import pickle
import re
import warnings
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms.exploitability import nash_conv
from open_spiel.python.policy import UniformRandomPolicy

import efg
import nbsolve
from efg import catalogue
from efg.equivalents import equivalent_of
from efg.openspiel.dark_hex import blind_hex_for
from efg.walk import builder
from efg.walk.compiled.program import Program
from efg.walk.compiled.rules import SET_ASIDE
from tests.support import assert_same_game, loaded, lp_value

TWINS = {
    **{
        f"dice(sides={sides},dice={dice})": f"liars_dice(dice_sides={sides},numdice={dice})"
        for sides, dice in [(1, 1), (1, 3), (2, 1), (3, 1), (5, 1), (2, 2)]
    },
    **{
        f"bidding(cards={cards},prizes={prizes})": (
            f"goofspiel(num_cards={cards},imp_info=true,points_order={prizes})"
        )
        for cards in (1, 2, 3, 4)
        for prizes in ("descending", "ascending", "random")
    },
    "blind_hex(rows=2,columns=2,abrupt=true)": "dark_hex(board_size=2,gameversion=adh)",
    "blind_hex(rows=2,columns=3,abrupt=true)": "dark_hex(num_rows=2,num_cols=3,gameversion=adh)",
}


def twin_of(game):
    return blind_hex_for(game) or equivalent_of(game).catalogue_name


def assert_twin_spaces(ours, theirs):
    assert (ours.nodes, ours.shape) == (theirs.nodes, theirs.shape)
    assert ours.payoff_range == theirs.payoff_range
    for player in 0, 1:
        np.testing.assert_array_equal(ours.spaces[player].blocks, theirs.spaces[player].blocks)
        np.testing.assert_array_equal(ours.spaces[player].parent, theirs.spaces[player].parent)
        assert list(ours.moves[player]) == list(map(list, theirs.moves[player]))
        assert len(set(ours.spaces[player].infosets)) == len(theirs.spaces[player].infosets)


def assert_factored_twins(ours, theirs):
    assert_twin_spaces(ours, theirs)
    for name in "A", "chance":
        assert abs(getattr(ours, name).entries() - getattr(theirs, name)).max() < 1e-15


def assert_twins(ours, theirs):
    assert_twin_spaces(ours, theirs)
    assert ours.offset == theirs.offset
    for name in "A", "shifted", "chance":
        assert abs(getattr(ours, name) - getattr(theirs, name)).max() < 1e-15


@pytest.mark.parametrize(("ours", "theirs"), TWINS.items())
def test_a_game_has_the_sequences_and_payoffs_of_its_twin(ours, theirs):
    assert twin_of(pyspiel.load_game(theirs)) == ours
    twin = efg.load(theirs, processes=1)
    for threads in 1, 3:
        assert_twins(efg.load(ours, processes=threads), twin)
        if catalogue.make(ours).private:
            assert_factored_twins(efg.load(ours, processes=threads, stored="factors"), twin)


@dataclass
class Uncounted:
    """OpenSpiel's Dark Hex without the count of moves, which betrays the other's failed tries."""

    state: pyspiel.State

    def __getattr__(self, name):
        return getattr(self.state, name)

    def child(self, action):
        return Uncounted(self.state.child(action))

    def information_state_string(self, player):
        return re.sub(r"\n\d+\n", "\n", self.state.information_state_string(player))


@pytest.mark.parametrize(("rows", "columns"), [(2, 2), (3, 2)])
def test_classical_dark_hex_on_a_small_board(rows, columns):
    root = pyspiel.load_game(f"dark_hex(num_rows={rows},num_cols={columns})").new_initial_state()
    ours = efg.load(f"blind_hex(rows={rows},columns={columns})")
    assert_twins(ours, twin := efg.from_tree(Uncounted(root)))
    assert_factored_twins(efg.load(ours.name, stored="factors"), twin)


@pytest.mark.parametrize(
    "text",
    [
        *("dark_hex", "dark_hex(gameversion=adh)", "dark_hex(num_rows=2,num_cols=4)"),
        *("phantom_ttt", "phantom_ttt(gameversion=abrupt)"),
    ],
)
def test_endgames_on_a_full_board(text):
    game, rng, endgames = pyspiel.load_game(text), np.random.default_rng(0), 0
    rules = catalogue.make(twin_of(game))
    while endgames < 8:
        theirs, ours = game.new_initial_state(), Program(rules).open()[0]
        while not theirs.is_terminal() and len(theirs.history()) < 2 * rules.start["cells"] - 9:
            assert ours.current_player() == theirs.current_player()
            assert ours.legal_actions() == theirs.legal_actions()
            theirs.apply_action(action := int(rng.choice(theirs.legal_actions())))
            ours = ours.child(action)
        if theirs.is_terminal():
            assert ours.is_terminal()
            assert list(ours.returns()) == theirs.returns()
            continue
        endgame, twin = starting_at(rules, ours), efg.from_tree(Uncounted(theirs))
        assert_twins(efg.load(endgame), twin)
        assert_factored_twins(efg.load(endgame, stored="factors"), twin)
        endgames += 1


def starting_at(rules, state):
    """The rules from a state on, in which a player is to move."""
    record = np.frombuffer(state.record(), Program(rules).start.dtype)[0]
    private = [
        {name: record[form.format(name)] for name in rules.private} for form in ("{}", SET_ASIDE)
    ]
    start = {name: record[name] for name in rules.start}
    return replace(rules, start=start, private=private[:: 1 - 2 * state.current_player()])


@pytest.mark.parametrize(
    "parameters",
    [
        "board_width=3,board_height=2,ship_sizes=[2],ship_values=[1],num_shots=2",
        "board_width=2,board_height=2,ship_sizes=[1;2],ship_values=[0.1;2.5],num_shots=2",
        "board_width=1,board_height=3,ship_sizes=[1;2],ship_values=[1;3],num_shots=3",
        "board_width=2,board_height=2,ship_sizes=[2;1;1],ship_values=[1;2;4],num_shots=1",
        "board_width=2,board_height=2,ship_sizes=[2],ship_values=[1],num_shots=4,"
        "allow_repeated_shots=False",
    ],
)
def test_sea_battle_is_openspiels_battleship(parameters):
    twin = efg.load(f"battleship({parameters})", processes=1)
    assert_twins(efg.load(f"sea_battle({parameters})"), twin)
    assert_factored_twins(efg.load(f"sea_battle({parameters})", stored="factors"), twin)


def test_uniform_play_has_openspiels_nash_conv():
    twin = pyspiel.load_game("liars_dice(dice_sides=3)")
    uniform = [
        {
            name: dict.fromkeys(actions, 1 / len(actions))
            for name, actions in zip(space.infosets, space.actions, strict=True)
        }
        for space in loaded("dice(sides=3)").spaces
    ]
    gap = nbsolve.evaluate("dice(sides=3)", *uniform).gap
    assert gap == pytest.approx(nash_conv(twin, UniformRandomPolicy(twin)))


@pytest.mark.parametrize(
    ("text", "player", "infoset", "actions"),
    [
        ("dice(sides=2,dice=2)", 1, "holds 1 2; bids 1x2 2x1 4x1", ("4x2", "liar")),
        ("bidding(cards=3)", 1, "player 1: prize 3 bid 2 lost, prize 2", ("bid 1", "bid 3")),
        ("blind_hex(rows=2,columns=2)", 1, "o: (b1) a2", ("a1", "b2")),
        (
            "sea_battle(board_width=2,num_shots=2,allow_repeated_shots=false)",
            0,
            "ships a1 down; shots b2 hit, b1 water",
            ("a1", "b1", "a2"),
        ),
    ],
)
def test_labels(text, player, infoset, actions):
    space = loaded(text).spaces[player]
    assert space.actions[space.infosets.index(infoset)] == actions


def test_labels_are_made_only_when_asked_for():
    asked = []
    rules = replace(catalogue.make("dice(sides=4)"), infoset_name=lambda *key: asked.append(key))
    solution = nbsolve.solve(rules, "cfr+", tol=0.1)
    assert solution.converged
    assert not asked
    assert solution.game.spaces[1].infosets[7] == "None"
    assert len(asked) == 1


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("dice(sides=0)", efg.GameError, "sides must be a whole number of at least 1"),
        ("dice(dice=1.5)", efg.GameError, "dice must be a whole number"),
        ("dice(numdice=2)", efg.GameError, "parameters are: sides, dice"),
        ("dice(sides=12)", efg.GameTooLargeError, "24 bids"),
        ("dice(sides=1e12,dice=1e12)", efg.GameTooLargeError, "fewer sides or dice"),
        ("bidding(cards=0)", efg.GameError, "cards must be a whole number"),
        ("bidding(prizes=shuffled)", efg.GameError, "'descending', 'ascending', 'random'"),
        ("bidding(cards=13)", efg.GameTooLargeError, "limit is 8"),
        ("bidding(cards=7,prizes=random)", efg.GameTooLargeError, "limit is 6"),
        ("blind_hex(rows=1)", efg.GameError, "rows must be a whole number of at least 2"),
        ("blind_hex(rows=4)", efg.GameTooLargeError, "4 x 3 cells"),
        ("blind_tic_tac_toe(abrupt=yes)", efg.GameError, "abrupt must be True or False"),
        ("sea_battle(ship_sizes=[2;2],ship_values=[1])", efg.GameError, "one value for each ship"),
        ("sea_battle(ship_sizes=[4])", efg.GameError, "do not fit on a 3 x 2 board"),
        ("sea_battle(board_height=3,ship_sizes=[3;3;2;2])", efg.GameError, "do not fit"),
        ("sea_battle(num_shots=7,allow_repeated_shots=false)", efg.GameError, "the 6 cells"),
        ("sea_battle(board_width=10,board_height=10)", efg.GameTooLargeError, "100 cells"),
    ],
)
def test_bad_parameters(text, error, message):
    with pytest.raises(error, match=message):
        efg.load(text)


def test_exact_values_equal_the_twins():
    for ours in "dice(sides=3,dice=1)", "bidding(cards=3,prizes=random)":
        assert loaded(ours).exact_payoffs == loaded(TWINS[ours]).exact_payoffs
    value = nbsolve.solve("dice(sides=3)", exact=True).exact.value
    assert isinstance(value, Fraction)
    assert float(value) == pytest.approx(lp_value("liars_dice(dice_sides=3)"))


@pytest.mark.parametrize("text", ["dice(sides=3)", "bidding(cards=3,prizes=random)"])
def test_a_game_and_its_solution_are_saved_and_pickled(text, tmp_path):
    game, solution = loaded(text), nbsolve.solve(text)
    efg.save(text, tmp_path / "game.npz")
    efg.save(text, tmp_path / "game.efg")
    solution.save(tmp_path / "solution.npz")
    assert_same_game(efg.load(tmp_path / "game.npz"), game)
    assert_same_game(pickle.loads(pickle.dumps(game)), game)
    assert lp_value(tmp_path / "game.efg") == pytest.approx(solution.value, abs=1e-8)
    assert nbsolve.load_solution(tmp_path / "solution.npz").policy(1) == solution.policy(1)


def test_games_go_to_another_process_by_name_as_rules_or_loaded():
    from loky import ProcessPoolExecutor

    sources = ["dice(sides=3)", catalogue.make("dice(sides=3)"), loaded("dice(sides=3)")]
    here = nbsolve.solve(sources[0], "cfr+", tol=1e-3)
    with ProcessPoolExecutor(1) as pool:
        for solution in nbsolve.solve_many(sources, "cfr+", tol=1e-3, executor=pool):
            assert solution.policy(0) == here.policy(0)


def test_the_cache_never_takes_a_game_for_its_twin(tmp_path, monkeypatch):
    monkeypatch.setenv("NBSOLVE_CACHE", "1")
    monkeypatch.setenv("NBSOLVE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr("efg.cache._WORTH_KEEPING", 0)
    for _ in range(2):
        assert efg.load("dice(sides=2)").spaces[0].infosets[0] == "holds 1"
        assert efg.load("liars_dice(dice_sides=2)").spaces[0].infosets[0] == "1"
    assert len(list(tmp_path.rglob("*.npz"))) == 1


def test_classical_dark_hex_is_refused_with_a_pointer_to_blind_hex():
    twin = "blind_hex(rows=2,columns=3)"
    with pytest.raises(efg.GameError, match=re.escape(f'"{twin}" is this game')):
        efg.load("dark_hex(num_rows=2,num_cols=3)", max_nodes=5000, processes=1)
    assert isinstance(catalogue.make(twin), efg.CompiledRules)


@pytest.mark.parametrize("text", ["dark_hex(board_size=4)", "dark_hex(obstype=reveal-numturns)"])
def test_other_rules_and_sizes_have_no_pointer(text):
    with pytest.raises(efg.GameError) as caught:
        efg.load(text, max_nodes=10, processes=1, states=False)
    assert "compiled" not in str(caught.value)


def test_a_slow_walk_points_to_blind_hex_once(monkeypatch):
    monkeypatch.setattr(builder, "_SLOW", 100)
    monkeypatch.setattr("efg.walk.size.NODES_BETWEEN_CHECKS", 50)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for text in "leduc_poker", "dark_hex(board_size=2)":
            efg.load(text, processes=1)
    (warning,) = caught
    assert 'is slow to walk. "blind_hex(rows=2,columns=2)"' in str(warning.message)
