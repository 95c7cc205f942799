"""A new kind of game, added as docs/architecture.md says, with no change to any other code.

The kind is a sum of independent matrix games, all played at once.
"""

from dataclasses import dataclass

import numpy as np
import pytest

import efg
import nbsolve
from efg.formats.bundles import Bundle
from efg.formats.codecs import CODECS, Codec
from efg.model.play import Play
from nbsolve.certify.certificate import Certifier, Guarantee
from nbsolve.cli import main
from nbsolve.kinds import KINDS, Kind
from tests.markov import matrix_value

TABLES = np.random.default_rng(0).normal(size=(3, 3, 5))  # [row, column, table]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tables(efg.Game):
    kind_name = "a sum of matrix games"
    features = frozenset({efg.Feature.SAVE})

    matrices: np.ndarray


def tables(matrices):
    actions, _, count = matrices.shape
    names = [f"table {k}" for k in range(count)], [tuple(map(str, range(actions)))] * count
    space = efg.Treeplex(np.array([[0, 1, count, actions]]), np.zeros(count, np.uint32), *names)
    ends = matrices.min(axis=(0, 1)).sum(), matrices.max(axis=(0, 1)).sum()
    return Tables(name="tables", spaces=(space, space), payoff_range=ends, matrices=matrices)


def utilities(game, player, strategy):
    """(actions, tables) the opponent's own payoffs against a player's strategy."""
    mixes = strategy[1:].reshape(game.matrices.shape[1:])
    if player:
        return np.einsum("ijk,jk->ik", game.matrices, mixes)
    return -np.einsum("ijk,ik->jk", game.matrices, mixes)


class TablesCertifier(Certifier):
    def guarantees(self, x, y):
        found = [utilities(self.game, *each) for each in enumerate((x, y))]
        return tuple(
            Guarantee(strategy, utility.max(axis=0).sum() + 1e-13, 1e-13, utility.ravel())
            for strategy, utility in zip((x, y), found, strict=True)
        )

    def expected_payoff(self, first, second):
        return first.strategy[1:] @ second.utility


class TablesKind(Kind):
    own_methods = ("table-by-table",)

    def certifier(self, tremble=0.0, threads=None):
        return TablesCertifier(self.game)

    def best_responses(self, plays):
        found = [utilities(self.game, p, plays[p].strategy) for p in (1, 0)]
        return tuple(Play(np.append(1.0, np.eye(len(u))[:, u.argmax(axis=0)])) for u in found)

    def payoff_arrays(self):
        return [self.game.matrices.reshape(len(self.game.matrices), -1)]


class TableByTable(nbsolve.Solver):
    @classmethod
    def takes(cls, game):
        return isinstance(game, Tables)

    def advance(self, count):
        self.parts = [nbsolve.solve(A) for A in self.problem.game.matrices.transpose(2, 0, 1)]
        self.finished = True

    def proposals(self):
        x, y = np.array([(part.x, part.y) for part in self.parts]).transpose(1, 2, 0)
        yield np.append(1.0, x), np.append(1.0, y)


CODEC = Codec(
    forms=("tables",),
    version=1,
    pack=lambda game, payoffs, labels: Bundle({"matrices": game.matrices}, {"form": "tables"}),
    unpack=lambda bundle, absent: tables(bundle.arrays["matrices"]),
)


@pytest.fixture(autouse=True)
def added(monkeypatch):
    monkeypatch.setitem(KINDS, Tables, TablesKind)
    monkeypatch.setitem(CODECS, Tables, CODEC)
    nbsolve.register("table-by-table", "Solves each table alone")(TableByTable)
    yield
    del nbsolve.METHODS["table-by-table"]


def test_it_is_solved_evaluated_and_saved(tmp_path, capsys):
    game, value = tables(TABLES), sum(map(matrix_value, TABLES.transpose(2, 0, 1)))
    solution = nbsolve.solve(game)
    assert solution.converged
    assert solution.lower - 1e-9 <= value <= solution.upper + 1e-9
    assert nbsolve.evaluate(game, solution.policy(0), solution.policy(1)).gap < 1e-9
    assert len(solution.best_response(1)) == 5

    solution.save(tmp_path / "run.json")
    assert nbsolve.load_solution(tmp_path / "run.json", game).policy(0) == solution.policy(0)
    with pytest.raises(efg.GameError, match="another game"):
        nbsolve.load_solution(tmp_path / "run.json", tables(2 * TABLES))

    efg.save(game, tmp_path / "game.npz")
    assert main(["solve", str(tmp_path / "game.npz")]) == 0
    assert main(["info", str(tmp_path / "game.npz")]) == 0
    assert "table 4" in capsys.readouterr().out


@pytest.mark.parametrize(
    "use",
    [
        lambda game: nbsolve.solve(game, "cfr+"),
        lambda game: nbsolve.solve(game, exact=True),
        lambda game: nbsolve.solve(game, tremble=0.1),
        lambda game: nbsolve.solve(game, lock={0: {"table 0": {"0": 1}}}),
        lambda game: nbsolve.solve(game).action_values(0),
        efg.normal_form,
    ],
)
def test_what_it_does_not_list_is_refused(use):
    with pytest.raises(efg.UnsupportedGameError, match="a sum of matrix games"):
        use(tables(TABLES))


def test_a_game_made_or_derived_as_in_earlier_releases_has_a_matrix():
    class Own(efg.Game):
        pass

    matrix = efg.load([[3, -1], [-2, 1]])
    names = "name", "A", "shifted", "offset", "spaces", "payoff_range"
    for cls in efg.Game, Own:
        game = cls(**{name: getattr(matrix, name) for name in names})
        assert isinstance(game, cls)
        assert nbsolve.solve(game).value == pytest.approx(1 / 7)
        assert nbsolve.solve(game, lock={1: [1, 0]}).value == pytest.approx(3)
