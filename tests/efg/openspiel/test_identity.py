"""However a game travels, it is the game that was given."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms.expected_game_score import policy_value
from open_spiel.python.algorithms.exploitability import nash_conv
from open_spiel.python.policy import UniformRandomPolicy

import efg
import nbsolve
from efg import cache
from efg.openspiel import naming
from efg.walk import builder
from tests.efg.python_game import TableGame
from tests.support import assert_same_game


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        executor.submit(int).result()  # Its folder is fixed before any test moves to another.
        yield executor


def matrix(table, name="short_name"):
    labels = [str(k) for k in range(len(table))]
    return pyspiel.create_matrix_game(name, name, labels, labels, table, -table)


def efg_text(table):
    """Chance leads to `table` with probability 1/3, and otherwise to nothing."""
    moves = " ".join(f'"{k}"' for k in range(len(table)))
    lines = ['EFG 2 R "" { "a" "b" } ""', 'c "" 1 "" { "on" 1/3 "off" 2/3 } 0']
    lines.append(f'p "" 1 1 "row" {{ {moves} }} 0')
    for row in table:
        lines.append(f'p "" 2 1 "column" {{ {moves} }} 0')
        lines += [f't "" {len(lines) + k} "" {{ {a} {-a} }}' for k, a in enumerate(row)]
    return "\n".join([*lines, 't "" 999 "" { 0 0 }\n'])


def from_file(table):
    with open("table.efg", "w") as file:
        file.write(efg_text(table))
    return pyspiel.load_game("efg_game(filename=table.efg)")


INNER_GAMES = []
"""A C++ wrapper does not keep the Python half of its game alive."""


def in_turns(table):
    INNER_GAMES.append(TableGame(table=table))
    return pyspiel.convert_to_turn_based(INNER_GAMES[-1])


def under_misere(table):
    TableGame.default = table
    return pyspiel.load_game("misere(game=turn_based_simultaneous_game(game=python_table()))")


def noisy(table):
    return pyspiel.load_game(f"add_noise(epsilon=1.0,seed={abs(table).sum()},game=kuhn_poker())")


MAKERS = {
    "python": lambda table: TableGame(table=table),
    "wrapped python": in_turns,
    "twice wrapped python": under_misere,
    "matrix": matrix,
    "false name": lambda table: pyspiel.convert_to_turn_based(matrix(table, "matrix_rps")),
    "repeated": lambda table: pyspiel.create_repeated_game(matrix(table), {"num_repetitions": 2}),
    "text": lambda table: pyspiel.load_efg_game(efg_text(table)),
    "file": from_file,
    "noise": noisy,
    "compiled": lambda table: pyspiel.load_game(
        f"misere(game=liars_dice(dice_sides={2 + table[0, 0] % 2}))"
    ),
}


def assert_uniform_play_agrees(game, given):
    if given.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
        given = pyspiel.convert_to_turn_based(given)
    uniform = UniformRandomPolicy(given)
    ours, root = nbsolve.evaluate(game, uniform), given.new_initial_state()
    assert ours.value == pytest.approx(policy_value(root, [uniform] * 2)[0], abs=1e-12)
    assert ours.gap == pytest.approx(nash_conv(given, uniform), abs=1e-12)


@pytest.mark.parametrize("kind", MAKERS)
def test_every_route_gives_the_game_of_the_object(kind, pool, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NBSOLVE_CACHE", "1")
    monkeypatch.setenv("NBSOLVE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_WORTH_KEEPING", 0)
    monkeypatch.setattr(builder, "_MIN_PARALLEL_NODES", 1)
    monkeypatch.setattr(TableGame, "default", TableGame.default)
    # Most of these games share one string, so each would meet the entry of the one before.
    for table in np.random.default_rng(list(kind.encode())).integers(-9, 10, (3, 3, 3)):
        given = MAKERS[kind](table)
        alone = efg.load(given, processes=1, cache=False)
        efg.save(given, "saved.npz")
        for game in (
            efg.load(given, processes=2, cache=False),
            efg.load(given, executor=pool, cache=False),
            efg.load(given),
            efg.load("saved.npz"),
            pickle.loads(pickle.dumps(alone)),
        ):
            assert_same_game(game, alone)
        assert efg.load("saved.npz").exact_payoffs == alone.exact_payoffs
        assert_uniform_play_agrees(alone, given)
        (solution,) = nbsolve.solve_many([given], "lp", executor=pool)
        assert_same_game(solution.game, alone)


@pytest.mark.parametrize(
    "text",
    [
        "leduc_poker",
        "blotto",
        "turn_based_simultaneous_game(game=goofspiel(num_cards=3))",
        "repeated_game(stage_game=matrix_rps(),num_repetitions=2)",
        "universal_poker(betting=limit,numRounds=1,firstPlayer=1,numBoardCards=0,raiseSize=1,"
        "maxRaises=1,blind=1 1)",
    ],
)
def test_ordinary_games_keep_the_cache_and_the_processes(text):
    assert naming.portable_text(text) == text
    assert naming.portable_text(naming.load_text(text)) is not None


@dataclass
class Lottery:
    """Draws each leaf's payoff when first asked, in the order of asking."""

    path: tuple = ()
    drawn: dict = field(default_factory=dict)

    def is_terminal(self):
        return len(self.path) == 4

    def current_player(self):
        return len(self.path) % 2

    def legal_actions(self):
        return [0, 1, 2]

    def child(self, action):
        return Lottery((*self.path, action), self.drawn)

    def information_state_string(self, player):
        return str(self.path)

    def returns(self):
        payoff = self.drawn.setdefault(self.path, len(self.drawn))
        return payoff, -payoff


def test_parts_of_a_copy_that_plays_differently_are_dropped(pool):
    root = Lottery()
    with pytest.warns(RuntimeWarning, match="behaves differently"):
        game = efg.from_tree(root, executor=pool)
    assert_same_game(game, efg.from_tree(root))


def test_fractions_are_not_taken_from_a_tree_that_has_changed():
    game = efg.from_tree(root := Lottery())
    before = efg.from_tree(root).exact_payoffs
    root.drawn[1, 1, 1, 1] += 1e-6
    with pytest.warns(RuntimeWarning, match="has changed"):
        assert game.exact_payoffs == before


@pytest.mark.parametrize("suffix", [".npz", ".json"])
def test_a_solution_outlives_a_change_to_its_file(tmp_path, monkeypatch, suffix):
    monkeypatch.chdir(tmp_path)
    given, path = from_file(np.array([[3, -1], [-2, 1]])), f"solution{suffix}"
    nbsolve.solve(given, "lp").save(path)
    with pytest.raises(efg.GameError, match="never opens another file"):
        nbsolve.load_solution(path).to_openspiel()
    # Neither the range nor the shape of the payoffs gives this change away.
    for spoil in lambda: from_file(np.array([[3, -1], [-2, 2]])), (tmp_path / "table.efg").unlink:
        spoil()
        saved = nbsolve.load_solution(path)
        assert nbsolve.solve(saved.game, "lp", exact=True).exact.value == Fraction(1, 21)
        with pytest.raises(efg.GameError, match="not at hand"):
            saved.to_openspiel()
        efg.save(saved.game, "again.efg")
        assert nbsolve.solve("again.efg").value == pytest.approx(1 / 21)
    assert nash_conv(given, nbsolve.load_solution(path, given).to_openspiel()) < 1e-9


def test_a_pickle_never_plays_another_game_of_the_same_name():
    same, other = (efg.load(TableGame(table=k * np.eye(3))) for k in (1, 2))
    assert (pickle.loads(pickle.dumps(same)).source.game.table == np.eye(3)).all()
    with pytest.raises(efg.GameError, match="another game"):
        pickle.loads(pickle.dumps(other)).source.open()


def test_solve_many_reads_files_where_the_caller_is(pool, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = from_file(np.array([[3, -1], [-2, 1]]))
    games = ["table.efg", tmp_path / "table.efg", str(given), given]
    solutions = nbsolve.solve_many(games, "lp", executor=pool, exact=True)
    assert [solution.exact.value for solution in solutions] == [Fraction(1, 21)] * 4
    assert solutions[3].to_openspiel().game is given
    solutions[0].save("start.npz")
    assert nbsolve.solve_many(games[:1], "lp", executor=pool, start="start.npz")[0].converged
