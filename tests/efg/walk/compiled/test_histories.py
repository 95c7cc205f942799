"""The compiled walk by histories, against the Python walk of the same game."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

import efg
import nbsolve
from tests.efg.walk.compiled.drawn import as_rules, both, numbered, python_tree
from tests.support import Node, chance, dense, leaf, lp_value, move, random_tree

WAYS = {"alone": ({}, 1), "threads": ({}, 3), "plain": ({"compiled": False}, 1)}


def load(root, way, **options):
    changes, processes = WAYS[way]
    return efg.load(as_rules(root, **changes), processes=processes, **options)


def with_simultaneous_moves(rng, level=0, seen=("", "")):
    """Sometimes a player sits a move out, and sometimes both then see what was played."""
    if level == 3:
        return leaf(*(np.array([0, 5]) + np.array([1, -1]) * rng.integers(-3, 4)).tolist())
    if level == 1:
        sides = [with_simultaneous_moves(rng, 2, (seen[0] + side, seen[1])) for side in "ht"]
        return chance(*zip((0.3, 0.7), sides, strict=True))
    counts = [(2, 3), (0, 2), (3, 0), (1, 2), (2, 2)][rng.integers(5)]
    seen, shown = [f"{own}{counts}" for own in seen], rng.integers(2)
    children = [
        with_simultaneous_moves(
            rng, level + 1, (f"{seen[0]}{row}{column * shown}", f"{seen[1]}{column}{row * shown}")
        )
        for row in range(counts[0] or 1)
        for column in range(counts[1] or 1)
    ]
    return both(seen, counts, *children)


def assert_alike(ours, theirs):
    assert (ours.nodes, ours.payoff_sum) == (theirs.nodes, theirs.payoff_sum)
    assert ours.payoff_range == theirs.payoff_range
    for one, other in zip(ours.spaces, theirs.spaces, strict=True):
        assert (one.infosets, one.actions) == (other.infosets, other.actions)
        np.testing.assert_array_equal(one.parent, other.parent)
    np.testing.assert_allclose(dense(ours.A), dense(theirs.A), rtol=0, atol=1e-14)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("draw", [random_tree, with_simultaneous_moves])
def test_random_games_equal_those_of_the_python_walk(draw, way):
    roots = [draw(np.random.default_rng(seed)) for seed in range(10)]
    small = [root for root in roots if len(numbered(root)) <= 200]
    assert len(small) > 5
    for root in small:
        assert_alike(load(root, way), python_tree(root))


def wide(last):
    """The Python walk takes a move with so many outcomes in two halves."""
    return both("ab", (33, 33), *[leaf(1), leaf(-2)] * 544, last)


def test_a_wide_simultaneous_move():
    assert_alike(load(wide(leaf(3)), "threads"), python_tree(wide(leaf(3))))


def buried(fault):
    """Random rollouts seldom come so far, so it is compiled code that meets the fault."""
    for level in range(6):
        fault = move(level % 2, f"level {level}", *[leaf(0)] * 7, fault)
    return fault


def two(infoset, player=0, count=2):
    return move(player, infoset, *map(leaf, range(count)))


FAULTS = {
    "forgotten move": (move(0, "a", two("b"), two("b")), "player 0: 0] and [.*player 0: 1]"),
    "forgotten card": (
        chance((0.5, move(1, "x", two("z", 1))), (0.5, move(1, "y", two("z", 1)))),
        "chance: 0, player 1: 0] and [.*chance: 1, player 1: 0]",
    ),
    "forgotten bid": (
        both("ab", (1, 2), two("c", 1), two("c", 1)),
        "player 0: 0, player 1: 0] and [.*player 0: 0, player 1: 1]",
    ),
    "other actions": (move(1, "a", two("b"), two("b", 0, 3)), "player 1: 0] and [.*player 1: 1]"),
    "no action": (move(0, "a", leaf(1), move(1, "b")), "player 0: 1]"),
    "sums": (move(0, "a", leaf(1), leaf(1, 1)), "player 0: 1]"),
    "nan": (move(0, "a", leaf(1), leaf(np.nan)), "player 0: 1]"),
    "huge": (move(0, "a", leaf(1), leaf(1e305, 1.0)), "player 0: 1]"),
    "nan when wide": (wide(leaf(np.nan)), "player 0: 32, player 1: 32]"),
    "short odds": (move(0, "a", chance((0.5, leaf(1)), (0.4, leaf(0)))), "player 0: 0]"),
    "negative odds": (move(0, "a", chance((1.5, leaf(1)), (-0.5, leaf(0)))), "player 0: 0]"),
    "nan odds": (move(0, "a", chance((np.nan, leaf(1)))), "player 0: 0]"),
    "no outcome": (move(0, "a", chance()), "player 0: 0]"),
    "third player": (move(0, "a", Node(2, "b", [leaf(0)])), "player 0: 0]"),
}


@pytest.mark.parametrize("way", ["alone", "threads"])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_has_the_python_walks_error_and_a_history(fault, way):
    root, ending = buried(FAULTS[fault][0]), FAULTS[fault][1]
    with pytest.raises(efg.GameError) as theirs:
        python_tree(root)
    with pytest.raises(efg.GameError, match=ending.replace("[", r"\[")) as ours:
        load(root, way)
    message, _, history = str(ours.value).partition(" The histor")
    assert ours.type is theirs.type
    assert message == str(theirs.value)
    assert f"[{'player 1: 7, player 0: 7, ' * 3}" in history


@pytest.mark.parametrize("way", WAYS)
def test_a_simultaneous_move_needs_an_action(way):
    with pytest.raises(efg.GameError, match=r"neither player an action .* player 0: 7\]"):
        load(buried(both("ab", (0, 0), leaf(0))), way)


@pytest.mark.parametrize("way", WAYS)
def test_an_exception_of_the_rules_shows_their_line_and_the_history(way):
    rules = as_rules(buried(two("a")), **WAYS[way][0])
    children = rules.start["children"]
    children[children.argmax()] = 250  # No such node.
    with pytest.raises(IndexError) as raised:
        efg.load(rules, processes=WAYS[way][1])
    assert "mover" in [entry.name for entry in raised.traceback]
    assert raised.value.__notes__[0].endswith("player 0: 7, player 0: 1].")


@pytest.mark.parametrize("way", WAYS)
def test_the_limit_on_nodes_is_exact(way):
    root = random_tree(np.random.default_rng(1))
    nodes = python_tree(root).nodes
    assert load(root, way, max_nodes=nodes).nodes == nodes
    with pytest.raises(efg.GameTooLargeError, match=f"more than {nodes - 1} nodes"):
        load(root, way, max_nodes=nodes - 1)


def test_a_game_with_more_sequences_than_nodes_can_be_unstored():
    game = efg.load(as_rules(two("a", count=3)), stored=False)
    assert nbsolve.solve(game).value == pytest.approx(2)


def test_a_vast_tree_is_refused_at_once():
    node = leaf(0)
    for _ in range(30):
        node = chance(*[(0.25, node)] * 4)
    with pytest.raises(efg.GameTooLargeError, match="by random rollouts"):
        load(node, "alone", states=False)


def test_a_game_is_solved_exactly_saved_and_pickled(tmp_path):
    root = with_simultaneous_moves(np.random.default_rng(0))
    game, twin = load(root, "alone"), python_tree(root)
    solution = nbsolve.solve(pickle.loads(pickle.dumps(game)), "lp", exact=True)
    assert solution.value == pytest.approx(lp_value(twin))
    assert solution.exact.value == nbsolve.solve(twin, "lp", exact=True).exact.value
    efg.save(game, tmp_path / "game.npz")
    assert_alike(efg.load(tmp_path / "game.npz"), twin)


def test_one_name_for_two_infosets_is_refused():
    rules = replace(as_rules(move(0, "a", two("b"), two("c"))), infoset_name=lambda *_: "same")
    with pytest.raises(efg.GameError, match="two infosets of player 0 'same'"):
        list(efg.load(rules).spaces[0].infosets)
