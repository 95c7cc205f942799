"""Tables as people lay them out: the game that was meant, or a message, but never another game."""

import csv
import io
import os
import random
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import efg

A = [[3, -1], [-2, 1]]


def outcome(source, **options):
    """The game, or None if it is refused, and everything that was said."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            return efg.load(source, **options), " ".join(str(w.message) for w in said)
        except efg.GameError as error:
            return None, str(error)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "game.csv").write_text(text.replace(" // ", "\n"), encoding="utf-8")
        return outcome(tmp_path / "game.csv", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "3,-1 // -2,1",
        "L,R // 3,-1 // -2,1",
        "Fastball,Curve // 3,-1 // -2,1",
        "attack,3,-1 // retreat,-2,1",
        ",L,R // T,$3,-$1 // B,($2),$ 1.00",
        ";L;R // T;3,00 €;-1,00 € // B;-2,00 €;1,00 €",
        "Kicks, goals, and saves // ,L,R // T,3,-1 // B,-2,1",
        "Kicks, goals, and saves // kicker,L,R // T,3,-1 // B,-2,1",
        "Season,2026 // ,L,R // T,3,-1 // B,-2,1 // Source: my counts, 2024",
        "Table 1 //  // 3 -1 // -2 1 // Note: 20 games",
        "Week 3 of 2026 // L R // T 3 -1 // B -2 1 // From my own counts",
        ",L,R // T,3,-1 // B,-2,1 // * estimated",
        ",,Keeper, // ,,L,R // Kicker,T,3,-1 // ,B,-2,1",
        ",,Keeper, // ,,1,2 // Kicker,1,3,-1 // ,2,-2,1",
        ",Keeper,Keeper // Kicker,L,R // T,3,-1 // B,-2,1",
        "Kicker,T,3,-1 // ,B,-2,1",
        ",T,3,-1 // Kicker,B,-2,1",
        "keeper,L,R // kicker,, // T,3,-1 // B,-2,1",
        "keeper L R // kicker // T 3 -1 // B -2 1",
        "who,L,R // ,EUR,EUR // T,3,-1 // B,-2,1",
        "us\\them,7,2 // 9,3,-1 // 4,-2,1",
        "bid,10,20 // 10,3,-1 // 20,-2,1",
        "10 20 // a 3 -1 // b -2 1",
        ",who,L,R // 0,T,3,-1 // 1,B,-2,1",
        ",Unnamed: 0,L,R // 0,0,3,-1 // 1,1,-2,1",
        "L,R,who // 3,-1,T // -2,1,B",
        ",L,,R,,Notes // T,3,,-1,,risky // B,-2,,1",
        'split,"(1,0)","(0,1)" // "(1,0)",3,-1 // "(0,1)",-2,1',
        "split,L,R // (1,0),3,-1 // (0,1),-2,1",
        ',L,R // T,"3,-3","-1,1" // B,"-2,2","1,-1"',
        ",L,R // T,(3, 7),(-1, 11) // B,(-2, 12),(1, 9)",
        "L R // T (3, -3) (-1, 1) // B (-2, 2) (1, -1)",
        ",L,R // T,3;-3,-1;1 // B,-2;2,1;-1",
        "| | L | R | // |-|-|-| // | T | 3, -3 | -1, 1 | // | B | -2, 2 | 1, -1 |",
        "T,L,3 // T,R,-1 // B,L,-2 // B,R,1",
        "payoff,col,row // 3,0,0 // -2,0,1 // -1,1,0 // 1,1,1",
        ",a,b,u1,u2 // 0,T,L,3,-3 // 1,T,R,-1,1 // 2,B,L,-2,2 // 3,B,R,1,-1",
        "```csv // ,L,R // T,3,-1 // B,-2,1 // ```",
    ],
)
def test_a_plain_layout_is_read_without_a_word(read, text):
    game, said = read(text)
    assert (said, game.A.tolist()) == ("", A)


@pytest.mark.parametrize(
    ("text", "option", "other_shape"),
    [
        ("us,1,2 // a,3,-1 // b,-2,1", {"header": False}, (3, 2)),
        ("bid,L,R // 20,3,-1 // 5,-2,1", {"row_labels": False}, (2, 3)),
        (",L,R,Row min // T,3,-1,-1 // B,-2,1,-2 // Col max,3,1,1", {"summaries": False}, (3, 3)),
        (",L,R // T,3,-1 // B,-2,1 // Average,0.5,0", {"summaries": False}, (3, 2)),
        (",L,R // T,3,-3,-1,1 // B,-2,2,1,-1", {"layout": "matrix"}, (2, 4)),
        (",L,,R, // T,3,7,-1,11 // B,-2,12,1,9", {"layout": "matrix"}, (2, 4)),
        (',L,R // T,"3,7","-1,11" // B,"-2,12","1,9"', {"layout": "matrix"}, (2, 2)),
        ("3 -1 // -2 1 //  // -3 1 // 2 -1", {"layout": "matrix"}, (4, 2)),
        (",L,R // T,3,-1 // ,-3,1 // B,-2,1 // ,2,-1", {"layout": "matrix"}, (4, 2)),
        (",L,R,p // T,3,-1,0.43 // B,-2,1,0.57", {"summaries": False}, (2, 3)),
        (",L,R,Zeilenminimum // T,3,-1,-1 // B,-2,1,-2", {"summaries": False}, (2, 3)),
        (",L,R,Min,Max // T,3,-1,-1,3 // B,-2,1,-2,1", {"summaries": False}, (2, 4)),
        ("Einsatz,L,R // 10,3,-1 // 20,-2,1", {"row_labels": False}, (2, 3)),
        (",L,R,,,L,R // T,3,-1,,T,-3,1 // B,-2,1,,B,2,-1", {"layout": "matrix"}, (2, 4)),
        ("L R Row min // T 3 -1 -1 // B -2 1 -2", {"summaries": False}, (2, 3)),
        ("me,you,x // 1,1,3 // 1,2,-1 // 2,1,-2 // 2,2,1", {"layout": "matrix"}, (4, 3)),
    ],
)
def test_a_choice_names_the_option_for_the_other_reading(read, text, option, other_shape):
    game, said = read(text)
    ((name, value),) = option.items()
    assert game.A.tolist() == A
    assert f"{name}={value!r}" in said
    assert read(text, **option)[0].shape == other_shape


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (',C,D // C,"(3,3)","(0,5)" // D,"(5,0)","(1,1)"', "not constant-sum"),
        (",L,R // T,3,5,1,25 // B,2,5,1,5", "decimal marks"),
        (',L,R // T,"3,-3","-1,1" // B,-2,"1,-1"', "row 3, column 2 is '-2', not two"),
        ("row,col,payoff // T,L,3 // T,R,-1 // B,L,-2", "No row gives the payoff for ('B', 'R')"),
        ("row,col,payoff // T,L,3 // T,R,1 // B,L,2 // T,L,4", "Row 5 gives a second"),
        (",L,R // T,3,-1 // B,-2,1 //  // ,L,R // T,-3,1 // B,2,-1", "second table"),
        (",L,R // T,3,n/a // B,-2,1", "'n/a'"),
        ("row,col,won,lost // T,L,3,1 // T,R,1,1 // B,L,2,0 // B,R,4,5", "constant sum"),
        (",L,R // T,3,1 pt // B,-2,2 pts", "'1 pt'"),
        (",L,R // T,3,-1 // B,-2", "empty cell"),
    ],
)
def test_a_refusal_names_its_cause(read, text, message):
    game, said = read(text)
    assert game is None
    assert message in said


@pytest.mark.parametrize(
    ("text", "option"),
    [
        (",L,R,Expected // T,3,-1,0.14 // B,-2,1,0.14", {"summaries": True}),
        ("speed,2,5 // slow,3,-1 // fast,-2,1", {"header": True}),
        ("0,0,3 // 0,1,-1 // 1,0,-2 // 1,1,1", {"layout": "long"}),
    ],
)
def test_a_literal_reading_names_the_option_for_the_one_that_was_meant(read, text, option):
    ((name, value),) = option.items()
    assert f"{name}={value!r}" in read(text)[1]
    game, said = read(text, **option)
    assert (said, game.A.tolist()) == ("", A)


def test_a_pattern_among_few_distinct_payoffs_is_only_pointed_out(read):
    text = ",heads,tails,worst // heads,1,-1,-1 // tails,-1,1,-1"
    game, said = read(text)
    assert (game.shape, "summaries=True" in said) == ((2, 3), True)
    game, said = read(text, summaries=True)
    assert (game.shape, said) == ((2, 2), "")


def test_summaries_that_were_promised_and_not_found_are_pointed_out(read):
    assert "no row or column" in read(",L,R,Min // T,3,-1,-1 // B,-2,1,2", summaries=True)[1]


def test_a_short_first_row_is_not_dropped_in_silence(read):
    assert "give it all its payoffs" in read("T,3 // M,0,2 // B,-2,1")[1]


def test_enumerated_labels_are_strategies_whatever_their_payoffs(read):
    for text in ",c1,c2,c3 // T,3,-1,-1 // B,-2,1,-2", "A,B,C // 1,3,-1 // 2,-2,7":
        game, said = read(text)
        assert (game.shape, said) == ((2, 3), "")


def test_a_strategy_may_be_named_like_a_summary(read):
    game, said = read(",Min,Mid,Max // Good,3,-1,2 // Poor,-2,1,4 // Average,0,5,-3")
    assert (game.shape, said) == ((3, 3), "")


def test_both_payoffs_keep_their_sum_and_the_rest_is_accounted_for(read):
    game, _ = read("Title // ,L,R,Notes // T,(7;3),(2;8),hm // B,(4;6),(9;1) // Source: me")
    assert (game.A.tolist(), game.payoff_sum) == ([[7, 2], [4, 9]], 10)
    assert game.left_out == ("row 1: 'Title'", "row 5: 'Source: me'", "column 4: 'Notes hm'")


@pytest.mark.parametrize("suffix", [".csv", ".tsv"])
def test_whatever_we_save_reads_back_without_a_word(tmp_path, suffix):
    names = ["Total", "max", "'Total", "Row min", "1", "2", "(1", "0)", "(2,0)", "# x", "---"]
    names += ["Unnamed: 0", "payoff", "Source: me", "n/a", "$3", " a ", "a\nb", "sep=;", "Notes"]
    rng = random.Random(0)
    for _ in range(150):
        rows, columns = (rng.sample(names, rng.randint(1, 4)) for _ in "mn")
        matrix = [[rng.randint(-1, 2) for _ in columns] for _ in rows]
        efg.save(efg.MatrixGame(matrix, rows, columns), tmp_path / f"game{suffix}")
        game, said = outcome(tmp_path / f"game{suffix}")
        assert (said, game.A.tolist(), game.left_out) == ("", matrix, ())
        assert (list(game.rows), list(game.columns)) == (rows, columns)


@pytest.mark.parametrize(
    "text",
    [
        ",0,1\n0,3,-1\n1,-2,1",
        ",L,R\nT,$3,-$1\nB,-$2,$1",
        "L,R\n3,-1\n-2,1",
        "who,L,R,Notes\nT,3,-1,\nB,-2,1,hm",
        "row,col,payoff\n1,1,3\n1,2,-1\n2,1,-2\n2,2,1",
    ],
)
def test_a_frame_straight_from_read_csv(text):
    game, said = outcome(pd.read_csv(io.StringIO(text)))
    assert (said, game.A.tolist()) == ("", A)


def test_frames_that_pandas_derives():
    frame = pd.DataFrame(A, ["T", "B"], ["L", "R"])
    for derived in frame.stack().to_frame(), frame.map(lambda a: (a, -a)), frame.convert_dtypes():
        game, said = outcome(derived)
        assert (said, game.A.tolist(), game.rows) == ("", A, ("T", "B"))
    long = frame.stack().rename_axis(["r", "c"]).reset_index(name="u")
    game, said = outcome(long.pivot_table("u", "r", "c", margins=True, sort=False))
    assert game.A.tolist() == A
    assert "'All'" in said
    assert "header=None" in outcome(pd.read_csv(io.StringIO("3,-1\n-2,1")))[1]


def save_workbook(path, rows, *edits):
    book, plain = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.create_sheet("About", 0).append(["Made in", 2026])
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            data = source.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            for old, new in edits:
                data = data.replace(old, new)
            target.writestr(name, data)
    return path


def test_a_formula_counts_only_if_it_was_calculated(tmp_path):
    path, rows = tmp_path / "game.xlsx", [[3, -1], ["=A1-3", 1]]
    zero, calculated = (b"<v></v>", b"<v>0</v>"), (b'fullCalcOnLoad="1"', b"")
    for edits in [], [zero]:
        game, said = outcome(save_workbook(path, rows, *edits))
        assert game is None
        assert "'=A1-3' at row 2, column 1 has no stored result" in said
    game, said = outcome(save_workbook(path, rows, zero, calculated))
    assert (said, game.A.tolist(), game.left_out) == ("", [[3, -1], [0, 1]], ("a sheet: 'About'",))
    assert "no stored result" in outcome(save_workbook(path, [*A, ["=A1", "=B1"]]))[1]
    totals = [[None, "L", "R"], ["T", *A[0]], ["B", *A[1]], ["Total", "=B2+B3", "=C2+C3"]]
    assert outcome(save_workbook(path, totals))[0].A.tolist() == A


def random_labels(rng, count, stem):
    return rng.choice(
        [
            [f"{stem}{k}" for k in range(count)],
            rng.sample(["wait", "strike", "feint", "dodge", "hide", "charge"], count),
            [f"({k},{count - 1 - k})" for k in range(count)],
            list(range(count)),
            sorted(rng.sample(range(1, 40), count)),
            [f"${10 * k + 10}" for k in range(count)],
        ]
    )


def random_layout(rng, matrix):
    """A grid that a person would read as `matrix`."""
    total = rng.choice([0, 10])
    spell = rng.choice(
        [
            *[lambda a: a] * 3,
            lambda a: f"{'-' * (a < 0)}${abs(a)}",
            lambda a: f"({-a})" if a < 0 else a,
            lambda a: f"{a},0 €",
            lambda a: f"({a},{total - a})",
            lambda a: f"{a}, {total - a}",
            lambda a: f"{a},{total - a}",
        ]
    )
    rows, columns = random_labels(rng, len(matrix), "r"), random_labels(rng, len(matrix[0]), "c")
    if rng.random() < 0.15:
        grid = [[rows[i], columns[j], spell(int(a))] for (i, j), a in np.ndenumerate(matrix)]
        headers = [["row", "col", "payoff"]], [["kicker", "keeper", "goals"]], []
        grid = rng.choice(headers) + grid
    else:
        grid = random_matrix_layout(rng, matrix, rows, columns, spell)
    titles = [], [["Kicks"]], [["Kicks", "goals", "and saves"]], [["Season", 2026], []]
    notes = [], [["Source: my counts"]], [[], ["Draft"]], [["Note: see page", 12]]
    grid = rng.choice(titles) + grid + rng.choice(notes)
    return [["", *row] for row in grid] if rng.random() < 0.2 else grid


def random_matrix_layout(rng, matrix, rows, columns, spell):
    if rng.random() < 0.1:
        return [[spell(a) for a in row] for row in matrix]
    if rng.random() < 0.25:
        name, statistic = rng.choice([("Row min", min), ("Total", sum), ("Worst", min)])
        matrix, columns = [[*row, statistic(row)] for row in matrix], [*columns, name]
    if rng.random() < 0.25:
        name, statistic = rng.choice([("Max", max), ("Sum", sum)])
        matrix, rows = [*matrix, list(map(statistic, zip(*matrix, strict=True)))], [*rows, name]
    corner = rng.choice(["", "", "strategy", "kicker", "us\\them", "Unnamed: 0"])
    grid = [[corner, *columns]]
    grid += [[label, *map(spell, row)] for label, row in zip(rows, matrix, strict=True)]
    extra = rng.randrange(8)
    if extra == 0:
        grid = [["", "", "Keeper"], *(["Kicker" * (k == 1), *row] for k, row in enumerate(grid))]
    elif extra == 1:
        grid.insert(1, ["action"])
    elif extra == 2:
        grid = [[*row, "seen" if k else "Notes"] for k, row in enumerate(grid)]
    elif extra == 3:
        grid = [[k - 1 if k else "", *row] for k, row in enumerate(grid)]
    return grid


def test_no_layout_gives_another_game_in_silence(tmp_path):
    count, right = int(os.environ.get("NBSOLVE_TEST_SWEEP", 600)), 0
    for seed in range(count):
        rng = random.Random(seed)
        m, n, low = rng.randint(2, 4), rng.randint(2, 4), rng.choice([-9, 0])
        matrix = [[rng.randint(low, 9) for _ in range(n)] for _ in range(m)]
        grid = random_layout(rng, matrix)
        if seed % 50 == 0:
            path = save_workbook(tmp_path / "game.xlsx", grid)
        else:
            with open(path := tmp_path / "game.csv", "w", newline="", encoding="utf-8") as file:
                csv.writer(file, delimiter=rng.choice(",;\t")).writerows(grid)
        game, said = outcome(path)
        is_right = game is not None and game.A.tolist() == matrix
        assert is_right or said, (seed, grid)
        right += is_right
    assert right > 0.9 * count  # Refusing everything would be safe, and of no use.


@pytest.fixture(params=["csv", "xlsx", "frame"])
def read_anywhere(request, tmp_path, read):
    """Read the same cells from a text file, a workbook or a DataFrame."""

    def read_cells(text, **options):
        lines = text.split(" // ")
        if request.param == "csv":
            return read(text, **options)
        if request.param == "frame":
            return outcome(pd.read_csv(io.StringIO("\n".join(lines))), **options)
        book = openpyxl.Workbook()
        for i, cells in enumerate(csv.reader(lines), 1):
            for j, cell in enumerate(cells, 1):
                if cell.endswith("%"):
                    book.active.cell(i, j, int(cell[:-1]) / 100).number_format = "0%"
                elif cell:
                    book.active.cell(i, j, int(cell) if cell.lstrip("-").isdigit() else cell)
        book.save(tmp_path / "game.xlsx")
        return outcome(tmp_path / "game.xlsx", **options)

    return read_cells


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("home,away,for,against // Ann,Bo,3,1 // Ann,Cy,0,2 // Bo,Cy,5,4", "match results"),
        ("home,away,w,d,l // Ann,Bo,3,1,0 // Bo,Cy,0,2,7 // Cy,Ann,5,4,1", "match results"),
        ("day,a,b,x,y // Mon,Ann,Bo,3,1 // Tue,Bo,Ann,0,2 // Wed,Bo,Cy,5,4", "match results"),
        (",Seed,Ann,Bo,Cy // Bo,1,45,50,80 // Cy,2,70,20,50 // Ann,3,50,55,30", "'Seed'"),
        (",Ann,Bo,Games // Ann,50,55,120 // Bo,45,50,98", "'Games'"),
        (",Ann,Bo // Ann,50,55 // Bo,45,50 // Games,120,98", "'Games'"),
        (",Seed,L,R // T,2,40,70 // M,1,55,30 // B,3,35,60", "'Seed'"),
        ("us,them,w,l // T,L,3,1 // T,R,0,2 // B,L,5,4", "match results"),
        ("a,b,w,l // 1,2,3,1 // 1,3,0,2 // 2,1,5,4 // 2,3,7,7 // 3,1,2,0", "layout='long'"),
        (",L,M,R // T,3,-1,n/a // B,-2,1,n/a", "has no number"),
        (",L,M,R // T,3,-1, // B,-2,1,", "has no number"),
        (",Ann,Bo // Ann,50,55% // Bo,45%,50", "no percent sign"),
        (",L,R // T,58%,95% // B,93,70%", "no percent sign"),
    ],
)
def test_numbers_that_may_not_be_payoffs_are_pointed_out(read_anywhere, text, cause):
    assert cause in read_anywhere(text)[1]


def test_match_results_in_the_index_of_a_frame_are_pointed_out():
    results = pd.DataFrame({"a": list("xxy"), "b": list("yzz"), "w": [3, 0, 5], "l": [1, 2, 4]})
    assert "match results" in outcome(results.set_index(["a", "b"]))[1]


def test_a_fraction_of_one_may_stand_beside_percentages(read_anywhere):
    game, said = read_anywhere(",L,R // T,0,55% // B,45%,1")
    assert (said, game.A.tolist()) == ("", [[0, 0.55], [0.45, 1]])


NAMES = [
    *("Total", "Summe", "Итого", "合計", "Average", "Mittelwert", "Row min", "Grand total", "Rank"),
    *("maximin", "Probability", "strategy", "Strategie", "bid", "Einsatz", "payoff", "Gewinn"),
    *("value", "Notes", "Quelle", "Source", "index", "player", "none", "Worst Case", "Plan B"),
    *("Left", "Right", "Links", "Rechts", "rock", "paper", "Überfall", "石头"),
]


def test_renaming_the_labels_never_changes_the_game(tmp_path):
    def read_grid(grid):
        with open(path := tmp_path / "game.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(grid)
        game, _ = outcome(path)
        return game and game.A.tolist()

    for seed in range(int(os.environ.get("NBSOLVE_TEST_SWEEP", 300))):
        rng = random.Random(seed)
        m, n, low = rng.randint(2, 4), rng.randint(2, 4), rng.choice([-9, -1, 0])
        matrix = [[rng.randint(low, 3) for _ in range(n)] for _ in range(m)]
        words = ["wait", "strike", "feint", "dodge", "hide", "charge", "lob", "smash"]
        rows, columns = (rng.choice([rng.sample(words, k)] * 2 + [range(1, k + 1)]) for k in (m, n))
        grid = random_matrix_layout(rng, matrix, rows, [*columns], int)
        if rng.random() < 0.2:
            grid = [["me", "you", "gain"]]
            grid += [[rows[i], columns[j], int(a)] for (i, j), a in np.ndenumerate(matrix)]
        labels = sorted({c for row in grid for c in row if str(c).replace(" ", "").isalpha()})
        names = dict(zip(labels, rng.sample(NAMES, len(labels)), strict=True))
        renamed = [[names.get(cell, cell) for cell in row] for row in grid]
        assert read_grid(renamed) == read_grid(grid), (grid, renamed)
