from fractions import Fraction

import numpy as np
import pyspiel
import pytest

import efg
import nbsolve
from tests.support import GOOFSPIEL, dense, loaded, lp_value

TREE = 'EFG 2 R "title" { "Ann" "Bob" }\n'
MATRIX = 'NFG 1 R "title" { "Ann" "Bob" }\n'


def read(tmp_path, text):
    path = tmp_path / ("game.EFG" if text.startswith("EFG") else "game.nfg")
    path.write_text(text, encoding="utf-8")
    return efg.load(path)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (TREE + 't "" 1 "" { 7 -7 }', 7),
        (TREE + '"two\nlines" t "" 0', 0),
        (TREE + 'p "" 2 9 { "" "" } 0 t "" 5 "" {1/2, -1/2,} t "" 6 "" { −.25 25e-2 }', "-1/4"),
        (TREE + 'p "" 1 1 "" { "a" "b" } 1 "fee" { 0 4 } t "" 2 "" { 3 -3 } t "" 2', 3),
        (
            TREE + 'c "" 1 "" { "x" 0.33333 "y" 0.66666 "z" 0 } 0 '
            't "" 1 "" { 3 0 } t "" 2 "" { 0 3 } t "" 3 "" { 9 -6 }',
            1,
        ),
        (
            # Two infosets with one name see the coin; the third, bare on its return, does not.
            TREE + 'c "" 1 "" { "h" 1/2 "t" 1/2 } 0 '
            'p "" 1 1 "same" { "a" } 0 p "" 2 4 "" { "l" "r" } 0 t "" 1 "" { 2 -2 } t "" 0 '
            'p "" 1 2 "same" { "a" } 0 p "" 2 4 0 t "" 0 t "" 2 "" { 6 -6 }',
            1,
        ),
        (TREE + 'p "" 2 1 "" { "a" "b" } 0 t "" 1 "" { 1e19 -1e19 } t "" 2 "" { 1 -1 }', 1),
        (MATRIX + "{ 3 1 } 1 4 5 0 2 3", 5),
        (MATRIX + '{ { "é" "乙" } { "l" "r" } } "" { { "" 1, -1 } { "x" 3 -3 } } 1 0 0 2', "3/4"),
    ],
)
def test_legal_forms(tmp_path, text, value):
    solution = nbsolve.solve(read(tmp_path, text), exact=True)
    assert solution.exact.value == Fraction(value)
    assert solution.lower <= Fraction(value) <= solution.upper


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TREE + 'p "" 1 1 "" { "a" "b" } 0\nt "" 0\n', "line 3: expected a node"),
        (TREE + 't "" 0\nt "" 0', "line 3: expected the end"),
        (TREE + 'p "" 3 1 "" { "a" } 0 t "" 0', "no player 3"),
        (TREE + 'p "" 1 1 0', "before its actions"),
        (TREE + 't "" 4', "before its payoffs"),
        (TREE + 't "" 1 "" { 1/0 0 }', "expected a payoff"),
        (TREE + 't "" 1 "" { 1e999999999 0 }', "expected a payoff"),
        (TREE + 't "" 1 "" { 1 2 3 }', "payoff count"),
        (TREE + 't "" 1 "" { 2,5 -2,5 }', "payoff count.*'2,5' is read as two"),
        (MATRIX + "{ 1 1 } 0 1,200", "payoff count.*'1,200' is read as two"),
        (TREE + 't "never closed 0', "closing quote"),
        (TREE + 'c "" 1 "" { "a" 0.5 "b" 0.4 } 0 t "" 0 t "" 0', "line 2.*sum to 0.9"),
        (TREE + 'p "" 1 1 "" { "a" "b" } 0 t "" 1 "" { 1 -1 } t "" 1 "" { 2 -2 }', "other payoffs"),
        (TREE + 'p "" 1 1 "" { "a" "b" } 0 t "" 0 t "" 1 "" { 1 1 }', "not constant-sum"),
        (TREE + 'p "" 1 1 "" { "a" "b" } 0 t "" 0 p "" 1 1 0 t "" 0 t "" 0', "imperfect recall"),
        ('EFG 2 R "" { "a" "b" "c" } t "" 0', "3 players"),
        (MATRIX + "{ 1 2 } 1 -1 2", "payoff count"),
        (MATRIX + "{ 99999999999 99999999999 } 1 -1", "payoff count"),
        (MATRIX + "{ 2 1 } 1 -1 2 0", "not constant-sum.*row 2, column 1"),
        (MATRIX + "{ 2 1 } 1e19 -1e19 1 5", "not constant-sum"),
        (MATRIX + '{ 1 1 } { { "" 1 -1 } } 2', "no outcome 2"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(efg.GameError, match=message):
        read(tmp_path, text)


def test_the_first_strategy_changes_fastest(tmp_path):
    game = read(tmp_path, MATRIX + "{ 2 3 } 1 0 2 -1 3 -2 4 -3 5 -4 6 -5")
    assert (game.A.tolist(), game.payoff_sum) == ([[1, 3, 5], [2, 4, 6]], 1)


def test_a_tree_100_000_deep(tmp_path):
    depth = 100_000
    nodes = (f'p "" {k % 2 + 1} {k} "" {{ "stop" "go" }} 0 t "" 0\n' for k in range(depth))
    game = read(tmp_path, TREE + "".join(nodes) + 't "" 1 "" { 1 -1 }')
    assert (game.nodes, game.A.nnz, game.spaces[0].depth) == (2 * depth + 1, 1, depth // 2)


def test_openspiel_solves_the_kuhn_that_we_write(tmp_path):
    efg.save("kuhn_poker", tmp_path / "kuhn.efg")
    theirs = pyspiel.load_efg_game((tmp_path / "kuhn.efg").read_text())
    solver = pyspiel.CFRPlusSolver(theirs)
    for _ in range(1000):
        solver.evaluate_and_update_policy()
    values = pyspiel.expected_returns(theirs.new_initial_state(), solver.average_policy(), -1, True)
    assert values[0] == pytest.approx(-1 / 18, abs=1e-4)


def test_simultaneous_moves_are_written_in_turn(tmp_path):
    efg.save(loaded(GOOFSPIEL), tmp_path / "game.efg")
    again = efg.load(tmp_path / "game.efg")
    assert again.nodes == loaded(GOOFSPIEL).nodes
    np.testing.assert_array_equal(dense(again.A), dense(loaded(GOOFSPIEL).A))


def test_a_game_without_a_tree_is_written_as_an_equivalent_one(tmp_path):
    efg.save("kuhn(cards=4)", tmp_path / "game.efg")
    again = efg.load(tmp_path / "game.efg")
    assert again.shape == (17, 17)
    assert lp_value(again) == pytest.approx(lp_value(efg.explicit(efg.load("kuhn(cards=4)"))))
