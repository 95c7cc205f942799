"""Both players' payoffs: as pairs of matrices, and as Nashpy's and QuantEcon's games."""

import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import efg
import nbsolve
from efg.loading import sendable
from tests.support import dense

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("error::efg.GameWarning")

A = np.array([[3, -1, 4], [-2, 5, 0]])


def frames(first, second, rng):
    """Labelled, with the second's rows and columns in another order."""
    rows, columns = (
        [f"{mark}{k}" for k in range(n)] for mark, n in zip("rc", first.shape, strict=True)
    )
    other = pd.DataFrame(second, rows, columns).loc[rng.permutation(rows), rng.permutation(columns)]
    return pd.DataFrame(first, rows, columns), other


FORMS = {
    "tuple": lambda a, b, _: (a, b),
    "list": lambda a, b, _: [a, b],
    "nested": lambda a, b, _: (a.tolist(), b.tolist()),
    "cells": lambda a, b, _: [list(map(tuple, row)) for row in np.dstack([a, b]).tolist()],
    "sparse": lambda a, b, _: (sparse.coo_array(a), sparse.csc_matrix(b)),
    "mixed": lambda a, b, _: [a.tolist(), sparse.csr_array(b)],
    "frames": frames,
    "fractions": lambda a, b, _: tuple(np.frompyfunc(Fraction, 1, 1)(M) for M in (a, b)),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_constant_sum_loads_and_any_changed_cell_is_shown(form):
    rng = np.random.default_rng(0)
    for trial in range(25):
        shape = rng.integers(1, 5), rng.integers(2, 5)
        first, total = rng.integers(-3, 4, shape), int(rng.integers(-1, 2))
        if trial % 2:
            first, total = first * rng.random(shape), total / 10
        second = total - first
        game = efg.load(FORMS[form](first, second, rng))
        np.testing.assert_array_equal(dense(game.A), first)
        assert game.payoff_sum == pytest.approx(total, abs=1e-14)
        i, j = rng.integers(shape)
        second[i, j] += rng.choice([-1, 1]) * (1e-9 if trial % 2 else 1)
        with pytest.raises(
            efg.UnsupportedGameError, match=rf"constant-sum: .*\[r?{i}, c?{j}\] pays"
        ):
            efg.load(FORMS[form](first, second, rng))


def test_the_players_may_be_the_first_axis_or_the_last(tmp_path):
    for first, axis in (A, 0), (A.T, 2):
        stack = np.stack([first, 7 - first], axis)
        np.save(tmp_path / "both.npy", stack)
        for game in map(efg.load, (stack, stack.tolist(), tmp_path / "both.npy")):
            assert (game.A.tolist(), game.payoff_sum) == (first.tolist(), 7)


def test_a_shape_with_two_readings_is_never_guessed_in_silence():
    pennies = np.array([[1, -1], [-1, 1]])
    assert (pennies == efg.load(np.array([pennies, -pennies])).A).all()
    for axis, reading in (0, "two matrices"), (2, "a matrix of pairs"):
        with pytest.warns(efg.GameWarning, match=f"read as {reading}"):
            assert (A[:, :2] == efg.load(np.stack([A[:, :2], -A[:, :2]], axis)).A).all()
    both = np.array([[1, -1], [2, -2]])
    with pytest.raises(efg.GameError, match=r"as two matrices or as .* different games"):
        efg.load(np.array([both, -both]))
    with pytest.raises(efg.UnsupportedGameError, match=r"As two matrices: .* As a matrix of pairs"):
        efg.load(np.arange(8).reshape(2, 2, 2))


@pytest.mark.parametrize("rows", [tuple(A), list(A), A.tolist(), tuple(map(pd.Series, A))])
def test_two_rows_are_still_one_matrix(rows):
    assert efg.load(rows).A.tolist() == A.tolist()


def test_fractions_stay_exact_through_a_file(tmp_path):
    first = [[Fraction(1, 3), Decimal("0.1")], [0, Fraction(5, 7)]]
    second = [[1 - entry for entry in row] for row in first]
    efg.save((first, second), tmp_path / "game.npz")
    a, b, d = Fraction(1, 3), Fraction(1, 10), Fraction(5, 7)
    for source in (first, second), tmp_path / "game.npz":
        solution = nbsolve.solve(source, exact=True)
        assert (solution.exact.value, solution.game.payoff_sum) == (a * d / (a + d - b), 1)


@pytest.mark.parametrize("scale", [10**14, 2**50, 10**18, 10**30])
def test_integers_of_any_size_must_add_up_exactly(scale):
    first = A.astype(object) * scale + 1
    second = 1 - first
    assert efg.load((first.tolist(), second.tolist())).payoff_sum == 1
    second[1, 1] += 1
    with pytest.raises(efg.UnsupportedGameError, match=r"\[1, 1\] pays"):
        efg.load((first.tolist(), second.tolist()))


def test_narrow_types_neither_overflow_nor_fail_by_their_rounding():
    wins = np.random.default_rng(0).random((30, 40), np.float32) / 3
    assert efg.load((wins, 1 - wins)).payoff_sum == 1
    with pytest.raises(efg.UnsupportedGameError):
        efg.load((wins, 1 - wins * np.float32(1.0001)))
    assert efg.load((np.uint8([[200, 100]]), np.uint8([[100, 200]]))).payoff_sum == 300


def test_a_sparse_pair_is_never_made_dense():
    first = sparse.eye_array(100_000, format="csr")
    assert efg.load((first, -first)).A.nnz == 100_000
    with pytest.raises(efg.UnsupportedGameError, match=r"\[0, 1\] pays \(0.0, 0.0\), but \[0, 0\]"):
        efg.load((first, first))


def test_labels_come_from_either_frame_whichever_way_it_lies():
    frame = pd.DataFrame(A, ["up", "down"], ["x", "y", "z"])
    for pair in (frame, -frame.T), (A, -frame), (frame, -A):
        game = efg.load(pair)
        assert (game.rows, game.columns) == (("up", "down"), ("x", "y", "z"))
    with pytest.raises(efg.GameError, match="Only player 1's payoffs have the column 'w'"):
        efg.load((frame, -frame.rename(columns={"z": "w"})))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ((A, -A.T), r"\(2, 3\), but player 1's have \(3, 2\).* Transpose"),
        ((A[:, :2], -A[:, :2].T), "if player 1's payoffs were transposed"),
        ((A, A * np.nan), r"player 1's payoffs: The payoff at \[0, 0\] is NaN"),
        ((A, None), "player 1's payoffs"),
        ([[(1, -1), (2, "x")]], r"player 1's payoffs: The payoff at \[0, 1\] is 'x'"),
        ([[(1, -1), (2, -2, 0)]], "ragged"),
        ([sparse.csr_array(A)] * 3, "list of 3 matrices"),
        ([A, A, A], r"shape \(3, 2, 3\)"),
        ((aslinearoperator(A), aslinearoperator(-A)), "operator alone"),
    ],
)
def test_faults_are_named(source, message):
    with pytest.raises(efg.GameError, match=message):
        efg.load(source)


def test_nashpy_agrees():
    nashpy = pytest.importorskip("nashpy")
    for game, total in (nashpy.Game(A), 0), (nashpy.Game(A, 5 - A), 5):
        solution, (x, y) = nbsolve.solve(game), next(game.support_enumeration())
        np.testing.assert_allclose([*solution.x, *solution.y], [*x, *y], atol=1e-7)
        assert game[x, y] == pytest.approx([solution.value, total - solution.value])
        assert sendable(game).payoff_sum == total
        assert nbsolve.evaluate(game, x, y).gap < 1e-12
    with pytest.raises(efg.UnsupportedGameError, match="not constant-sum"):
        efg.load(nashpy.Game(A, A))


def test_quantecon_agrees():
    theory = pytest.importorskip("quantecon.game_theory")
    for first in A, A.T, A[:, :2]:
        game = theory.NormalFormGame(np.dstack([first, 2 - first]))
        solution = nbsolve.solve(game)
        assert game.is_nash((solution.x, solution.y), tol=1e-7)
        assert (solution.game.A.tolist(), solution.game.payoff_sum) == (first.tolist(), 2)
    with pytest.raises(efg.GameError, match="Player is one side"):
        efg.load(theory.Player(A))
    with pytest.raises(efg.UnsupportedGameError, match="3 player"):
        efg.load(theory.NormalFormGame((2, 2, 2)))


def test_neither_package_is_imported_to_recognise_its_games():
    script = (
        "import efg, sys\ntry: efg.load(object())\n"
        "except efg.GameError: print({'nashpy', 'quantecon'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_an_npz_does_not_drop_its_second_matrix_in_silence(tmp_path):
    A, path = np.array([[3.0, 1], [0, 2]]), tmp_path / "pair.npz"
    np.savez(path, A=A, B=4 - A)
    assert efg.load(path).payoff_sum == 4
    np.savez(path, A=A, B=A)
    with pytest.warns(efg.GameFileWarning, match="Only A is read .* not constant-sum"):
        np.testing.assert_array_equal(efg.load(path).A, A)
