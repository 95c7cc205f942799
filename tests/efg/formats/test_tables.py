import io
import pickle
import zipfile
from fractions import Fraction

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
from scipy import sparse

import efg
from tests.support import dense

A = [[1.5, -2.0, 0.25], [-1.0, 0.5, 3.0]]
CLEAN = ",L,M,Ré\nup,1.5,-2,0.25\ndown,-1,0.5,3\n"


def read(tmp_path, content, name="game.csv", **options):
    path = tmp_path / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return efg.load(str(path), **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-32")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",\n")),
        *(CLEAN.replace(",", delimiter) for delimiter in ("\t", ";", ", ", "|")),
        CLEAN.replace(",", ";").replace(".", ","),
        "|  | L | M | Ré |\n|---|---|---|---|\n| up | １.5 | 2- | 0.25 |\n| down | -1 | 0.5 | 3 |",
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Payoffs, 2026\n\n" + CLEAN + "\nSource: my notes\n",
        "Payoffs,,,\n,,,\n# a comment\nwho" + CLEAN,
        ",,L,M,Ré\n,up,3/2,−2,1/4\n,down,(1),.5,+3e0\n",
        '"","L","M","Ré"\n"up","1,5","-2","0,25"\n"down","-1","0,5","3"',
        '   L    M   Ré\nup   1,5  -2  0,25\n"down" -1  0,5 3',
    ],
)
def test_a_file_as_people_save_it(tmp_path, content):
    game = read(tmp_path, content, "GAME.CSV")
    assert (game.A.tolist(), game.rows, game.columns) == (A, ("up", "down"), ("L", "M", "Ré"))


def test_a_code_page_has_a_rule_and_an_option(tmp_path):
    with pytest.warns(efg.GameFileWarning, match="Windows-1252"):
        assert read(tmp_path, CLEAN.replace("-", "–").encode("cp1252")).A.tolist() == A
    assert read(tmp_path, ",Да\nx,1".encode("cp1251"), encoding="cp1251").columns == ("Да",)


def test_a_row_of_numbers_is_payoffs_unless_told(tmp_path):
    with pytest.warns(efg.GameFileWarning, match="header="):
        assert read(tmp_path, "0,1,2\n5,3,4").shape == (2, 3)
    assert read(tmp_path, "0,1,2\n5,3,4", header=True).A.tolist() == [[5, 3, 4]]
    assert read(tmp_path, "7,2,1\n5,3,4", row_labels=True).rows == ("7", "5")
    assert read(tmp_path, ",1,2\n5,3,4").A.tolist() == [[3, 4]]


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ('"L" "R"\n"1" 3 -1\n"2" -2 1', {}),
        ("L R\n7 3 -1\n5 -2 1", {"header": True}),
        ("# a note, with a comma\n,L,R\n# 1,3,-1\n# 2,-2,1", {}),
        (',L,R\n"a\n# b",3,-1\nc,-2,1', {}),
    ],
)
def test_labels_that_look_like_something_else(tmp_path, content, options):
    game = read(tmp_path, content, **options)
    assert (game.A.tolist(), game.columns) == ([[3, -1], [-2, 1]], ("L", "R"))


@pytest.mark.parametrize(
    "content",
    [
        "Strategy,2020,2021\nA,3,-1\nB,-2,1",
        "bid,L,R\n10,3,-1\n20,-2,1",
        "row,L,R\n1,3,-1\n2,-2,1",
        "L R\n7 3 -1\n5 -2 1",
    ],
)
def test_a_doubtful_reading_is_never_silent(tmp_path, content):
    with pytest.warns(efg.GameFileWarning, match="=True"):
        read(tmp_path, content)


def test_a_row_of_totals_is_pointed_out(tmp_path):
    with pytest.warns(efg.GameFileWarning, match="'Total'"):
        read(tmp_path, CLEAN + "Total,0.5,-1.5,3.25")


def test_a_comma_that_could_be_either(tmp_path):
    with pytest.raises(efg.GameFileError, match="decimal="):
        read(tmp_path, "1,250\t7")
    assert read(tmp_path, "1,250\t7", decimal=".").A.tolist() == [[1250, 7]]
    assert read(tmp_path, "1,250;7").A.tolist() == [[1.25, 7]]
    assert read(tmp_path, "1.250;7,5").A.tolist() == [[1250, 7.5]]


def test_fractions_are_kept_beside_the_floats(tmp_path):
    game = read(tmp_path, f"1/3000001,0.1\n0,{10**19 + 1}")
    expected = {(0, 0): Fraction(1, 3000001), (0, 1): Fraction(1, 10), (1, 1): 10**19 + 1}
    assert game.exact_payoffs == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("5,2,3\n4,,6", "empty cell at row 2, column 2"),
        ("5,2,3\n\n4,5", "empty cell at row 3, column 3"),
        (",a,b\nx,5,2\ny,,", "empty cell at row 3, column 2"),
        ("5,2\n3,four", "row 2, column 2 is 'four'"),
        ("5,2\nx,4", "row_labels=True"),
        ("5,x,3\n1,2,4", "header=True"),
        ("5,n/a\n1,2", "row 1, column 2 is 'n/a'"),
        (",L,R\nU,,\nM,-2,1", "empty cell at row 2, column 2"),
        ("who,L,R\nU,NA,NA\nM,-2,1", "row 2, column 2 is 'NA'"),
        ("1.000;2.500", "decimal="),
        ("7\t2 1/2\n3\t4 1/3", "row 1, column 2 is '2 1/2'"),
        ("5,nan\n1,2", "must be finite"),
        ("5,1e999", "row 1, column 2 is beyond"),
        ("0,5;0.5", "decimal mark"),
        ("a,b\nc,d", "no number"),
        (" \n", "empty"),
    ],
)
def test_faults_are_placed(tmp_path, content, message):
    with pytest.raises(efg.GameFileError, match=f"^game.csv: .*{message}"):
        read(tmp_path, content)


def test_an_empty_workbook_is_said_to_have_no_number(tmp_path):
    openpyxl.Workbook().save(tmp_path / "empty.xlsx")
    with pytest.raises(efg.GameFileError, match="no number"):
        efg.load(tmp_path / "empty.xlsx")


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in ["Title"], [], [None, None, "L", "M", 3], [None, "up", *A[0]], [None, "down", *A[1]]:
        book.active.append(row)
    book.save(tmp_path / "one.xlsx")
    game = efg.load(tmp_path / "one.xlsx")
    assert (game.A.tolist(), game.rows, game.columns) == (A, ("up", "down"), ("L", "M", "3"))
    book.create_sheet("other").append([4, "1/3"])
    book.save(tmp_path / "two.xlsx")
    with pytest.raises(efg.GameFileError, match="sheet="):
        efg.load(tmp_path / "two.xlsx")
    assert efg.load(tmp_path / "two.xlsx", sheet="other").A.tolist() == [[4, 1 / 3]]


def test_a_data_frame():
    frame = pd.DataFrame(A, ["up", "down"], list("LMR"))
    game = efg.load(frame)
    assert (game.A.tolist(), game.rows, game.columns) == (A, ("up", "down"), tuple("LMR"))
    assert efg.load(frame.reset_index()).rows == ("up", "down")
    with pytest.raises(efg.GameError, match="row 'up', column 'M' is missing"):
        efg.load(frame.where(frame > -2))


@pytest.mark.parametrize("matrix", [A, [[0, 2, 1], [-2, 0, 0], [-1, 0, 0]], [[1, 2], [2, 5]]])
@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.npy", np.save),
        ("a.npz", np.savez_compressed),
        ("a.npz", lambda path, matrix: sparse.save_npz(path, sparse.csc_array(matrix))),
        ("a.mtx", scipy.io.mmwrite),
        ("a.mtx", lambda path, matrix: scipy.io.mmwrite(path, sparse.coo_array(matrix))),
        ("a.txt", lambda path, matrix: np.savetxt(path, matrix, header="my game")),
    ],
)
@pytest.mark.filterwarnings("ignore::efg.GameFileWarning")
def test_what_numpy_and_scipy_write(tmp_path, name, write, matrix):
    write(tmp_path / name, np.array(matrix))
    assert dense(efg.load(tmp_path / name).A).tolist() == matrix


class Trap:
    def __reduce__(self):
        return pytest.fail, ("a file was unpickled",)


def test_nothing_is_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[Trap()]]))
    np.savez(tmp_path / "a.npz", np.array([[Trap()]]))
    (tmp_path / "b.npy").write_bytes(pickle.dumps(Trap()))
    for name in "a.npy", "a.npz", "b.npy":
        with pytest.raises(efg.GameFileError):
            efg.load(tmp_path / name)


def test_absurd_sizes_are_refused(tmp_path):
    header, archive = io.BytesIO(), io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(archive, "w") as members:
        members.writestr("A.npy", header.getvalue())
    banner = "%%MatrixMarket matrix {} real general\n"
    for name, content in {
        "a.npy": header.getvalue(),
        "a.npz": archive.getvalue(),
        "a.mtx": banner.format("coordinate") + "1000000000000 1000000000000 1\n1 1 1",
        "b.mtx": banner.format("array") + "1000000 1000000\n1",
    }.items():
        with pytest.raises(efg.GameError, match="claims"):
            read(tmp_path, content, name)


def test_a_saved_strategy_with_the_name_of_a_summary_is_kept(tmp_path):
    text = ',"L","R"\n"a",3,-1\n"b",-2,1\n"Total",1,0\n'
    with pytest.warns(efg.GameFileWarning, match="summaries=True"):
        assert read(tmp_path, text).rows == ("a", "b", "Total")
    assert read(tmp_path, text, summaries=True).rows == ("a", "b")


def test_whole_numbers_beside_an_unknown_corner_are_pointed_out(tmp_path):
    with pytest.warns(efg.GameFileWarning, match="header=True"):
        read(tmp_path, "side,5,2,9\nlob,4,-2,1\nsmash,-3,5,0")


def test_the_apostrophe_that_marks_a_strategy_is_not_part_of_its_label(tmp_path, recwarn):
    text = ',"L","\'\'R"\n"a",3,-1\n"b",-2,1\n"\'Total",1,0\n'
    game = read(tmp_path, text)
    assert (game.rows, game.columns) == (("a", "b", "Total"), ("L", "'R"))
    efg.save(game, tmp_path / "again.csv")
    assert ((tmp_path / "again.csv").read_text(), len(recwarn)) == (text, 0)
