import contextlib
import csv
import json
import os
from fractions import Fraction

import numpy as np
import openpyxl
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import efg
from tests.support import SAMPLES, dense, loaded, random_tree

LABELS = st.text("ab1 ,;=\"'-é#\t", min_size=1, max_size=5).filter(lambda t: t == t.strip())
PAYOFFS = st.fractions(-9, 9, max_denominator=10**9) | st.floats(-1e30, 1e30)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("files")


@st.composite
def matrices(draw):
    rows, columns = (draw(st.lists(LABELS, min_size=1, max_size=4, unique=True)) for _ in "mn")
    return efg.MatrixGame([[draw(PAYOFFS) for _ in columns] for _ in rows], rows, columns)


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".nfg", ".npz"])
@given(matrices())
def test_a_matrix_comes_back_unchanged(folder, suffix, game):
    efg.save(game, folder / f"game{suffix}")
    again = efg.load(folder / f"game{suffix}")
    assert (again.rows, again.columns) == (game.rows, game.columns)
    np.testing.assert_array_equal(again.A, game.A)
    if game.fractions:
        assert again.exact_payoffs == game.exact_payoffs


@pytest.mark.parametrize("suffix", [".efg", ".npz"])
@given(st.integers(0, 10**6))
def test_a_tree_comes_back_unchanged(folder, suffix, seed):
    rng = np.random.default_rng(seed)
    game = efg.from_tree(random_tree(rng, payoff=lambda: Fraction(int(rng.integers(-9, 9)), 7)))
    efg.save(game, folder / f"game{suffix}")
    again = efg.load(folder / f"game{suffix}")
    assert (again.exact_payoffs, again.nodes) == (game.exact_payoffs, game.nodes)
    np.testing.assert_allclose(dense(again.A), dense(game.A), atol=1e-15)
    for before, after in zip(game.spaces, again.spaces, strict=True):
        assert (before.infosets, before.actions) == (after.infosets, after.actions)


@pytest.fixture(scope="module")
def originals(folder):
    matrix = efg.MatrixGame([[Fraction(1, 3), -2], [0, 4.5]], ["a", "b"], ["c", "d"])
    for suffix in ".efg", ".npz":
        efg.save("kuhn_poker", folder / f"seed{suffix}")
    for suffix in ".nfg", ".csv":
        efg.save(matrix, folder / f"seed{suffix}")
    np.save(folder / "seed.npy", matrix.A)
    scipy.io.mmwrite(folder / "seed.mtx", sparse.coo_array(matrix.A))
    book = openpyxl.Workbook()
    book.active.append([4, 2])
    book.save(folder / "seed.xlsx")
    return {path.suffix: path.read_bytes() for path in folder.glob("seed.*")}


PIECES = [b"", b'"', b"{", b"}", b"\n", b",", b"-", b"/0", b"e999", b"9" * 30, b"\0", b"\xff", b"0"]
EDITS = st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES))


@pytest.mark.filterwarnings("ignore::efg.GameFileWarning")
@pytest.mark.parametrize("suffix", [".efg", ".nfg", ".csv", ".npy", ".npz", ".mtx", ".xlsx"])
@settings(max_examples=int(os.environ.get("NBSOLVE_TEST_SWEEP", 100)))
@given(st.lists(EDITS, min_size=1, max_size=4))
def test_a_mutated_file_is_a_game_or_a_game_error(folder, originals, suffix, edits):
    data = originals[suffix]
    for share, length, piece in edits:
        at = int(share * len(data))
        data = data[:at] + piece + data[at + length :]
    (folder / f"mutant{suffix}").write_bytes(data)
    with contextlib.suppress(efg.GameError):
        assert np.isfinite(dense(efg.load(folder / f"mutant{suffix}").A)).all()


def test_plain_scipy_reads_the_archive(tmp_path):
    game, path = loaded("kuhn_poker"), tmp_path / "kuhn.npz"
    efg.save(game, path)
    np.testing.assert_array_equal(dense(sparse.load_npz(path)), dense(game.A))
    with np.load(path) as file:
        E = sparse.csr_array((file["E1_data"], file["E1_indices"], file["E1_indptr"]))
        np.testing.assert_array_equal(dense(E), dense(game.E[1]))
        np.testing.assert_array_equal(file["e1"], game.e[1])
        assert json.loads(file["about"].item())["infosets"][0] == list(game.spaces[0].infosets)


def test_version_1_of_the_archive_still_opens():
    game = efg.load(SAMPLES / "game_v1.npz")
    assert game.spaces[1].infosets == loaded("kuhn_poker").spaces[1].infosets
    assert game.exact_payoffs == loaded("kuhn_poker").exact_payoffs
    np.testing.assert_array_equal(dense(game.A), dense(loaded("kuhn_poker").A))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"about": b'{"nbsolve": "game", "version": 99}'}, "version 99.*Upgrade"),
        ({"parent0": np.full(6, 99)}, "do not form a tree"),
        ({"indices": np.full(30, 99)}, "damaged"),
    ],
)
def test_a_later_or_bent_archive_is_refused(tmp_path, changes, message):
    with np.load(SAMPLES / "game_v1.npz") as file:
        np.savez(tmp_path / "game.npz", **dict(file) | changes)
    with pytest.raises(efg.GameFileError, match=message):
        efg.load(tmp_path / "game.npz")


def test_a_formula_stays_text(tmp_path):
    efg.save(efg.MatrixGame([[1]], ["=A1"], ["@b"]), tmp_path / "game.csv")
    with open(tmp_path / "game.csv", newline="") as file:
        assert list(csv.reader(file)) == [["", "'@b"], ["'=A1", "1"]]


@pytest.mark.parametrize("suffix", [".efg", ".nfg", ".csv", ".npz"])
def test_a_full_disk_leaves_the_earlier_file_whole(tmp_path, monkeypatch, suffix):
    def full(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / f"game{suffix}"
    path.write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        efg.save([[1, 2]], path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("earlier", [path])
