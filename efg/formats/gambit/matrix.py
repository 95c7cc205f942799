"""Reads and writes Gambit's `.nfg` format, which lists the payoffs in column-major order."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from efg.formats.gambit.labels import COMMENT, quoted
from efg.formats.gambit.tokens import Number, Tokens, header_line, numeral
from efg.model.game import constant_sum
from efg.model.matrix import MatrixGame
from efg.model.rationals import as_fraction
from efg.support.atomic import replacing

_Cells = list[tuple[Number, Number]]

_OPENSPIEL_LARGEST_TERM = 2**31 - 1
"""The largest numerator or denominator for OpenSpiel, which silently reads larger ones as 0."""


def parse(text: str, name: str) -> MatrixGame:
    """Return the game that the text of an `.nfg` file describes."""
    tokens = Tokens(text)
    tokens.header("NFG", "1")
    tokens.expect("{")
    rows = columns = None
    if tokens.next == "{":
        rows, columns = tokens.strings("a strategy"), tokens.strings("a strategy")
        m, n = len(rows), len(columns)
    else:
        m, n = tokens.whole("a count of strategies"), tokens.whole("a count of strategies")
    if not m or not n:
        raise tokens.error("each player needs a strategy")
    tokens.expect("}")
    tokens.comment()
    if rows and columns:
        rows, columns = list(map(tokens.label, rows)), list(map(tokens.label, columns))
    # Nothing is allocated for the size that the header claims, only for what the body holds.
    cells = (_by_outcome if tokens.accept("{") else _by_payoff)(tokens, m, n)
    exact = [[first for first, _ in cells[i::m]] for i in range(m)]
    payoffs = np.array(exact, np.float64)
    advice = "The two payoffs must have the same sum in every cell."
    total = constant_sum(name, cells, partial(_describe, cells, m), advice)
    return MatrixGame(payoffs, rows, columns, name, exact=exact, payoff_sum=total)


def _by_payoff(tokens: Tokens, m: int, n: int) -> _Cells:
    payoffs, start = [], tokens.place
    while tokens.next:
        payoffs.append(tokens.number("a payoff"))
        tokens.accept(",")
    if len(payoffs) != 2 * m * n:
        needed = f"{m:,} x {n:,} strategies need {2 * m * n:,} payoffs"
        raise tokens.miscount(f"is {len(payoffs):,}, but {needed}", start)
    return list(zip(payoffs[::2], payoffs[1::2], strict=True))


def _by_outcome(tokens: Tokens, m: int, n: int) -> _Cells:
    outcomes: _Cells = [(0, 0)]
    while not tokens.accept("}"):
        tokens.expect("{")
        tokens.optional_string()
        outcomes.append(tokens.payoffs())
    cells = []
    while tokens.next:
        place, number = tokens.place, tokens.whole("an outcome's number")
        if number >= len(outcomes):
            raise tokens.error(
                f"there is no outcome {number}; the last is {len(outcomes) - 1}", place
            )
        cells.append(outcomes[number])
    if len(cells) != m * n:
        raise tokens.error(
            f"the payoff count is wrong: {len(cells):,} outcomes for {m:,} x {n:,} strategies"
        )
    return cells


def _describe(cells: _Cells, m: int, k: int) -> str:
    first, second = map(float, cells[k])
    return f"row {k % m + 1}, column {k // m + 1} pays ({first:.15g}, {second:.15g})"


def write(game: MatrixGame, path: Path) -> None:
    """Write a matrix game with its labels and exact payoffs."""
    rows, columns = (" ".join(map(quoted, labels)) for labels in (game.rows, game.columns))
    _write(game, path, f'{{ {{ {rows} }}\n{{ {columns} }} }}\n"{COMMENT}"', numeral)


def write_for_openspiel(game: MatrixGame, path: Path) -> None:
    """Write the form that OpenSpiel's `nfg_game` reads: strategy counts, no labels, no comment."""
    _write(game, path, f"{{ {game.shape[0]} {game.shape[1]} }}", _openspiel_numeral)


def _write(game: MatrixGame, path: Path, strategies: str, spell: Callable[[Fraction], str]) -> None:
    entries, total = game.exact_payoffs, as_fraction(game.payoff_sum)
    with replacing(path, "utf-8") as file:
        file.write(header_line("NFG", "1", game.name) + f"{strategies}\n\n")
        for j in range(game.shape[1]):
            column = (entries.get((i, j), Fraction(0)) for i in range(game.shape[0]))
            file.write("  ".join(f"{spell(a)} {spell(total - a)}" for a in column) + "\n")


def _openspiel_numeral(number: Fraction) -> str:
    largest_term = max(abs(number.numerator), number.denominator)
    if number.denominator > 1 and largest_term > _OPENSPIEL_LARGEST_TERM:
        number = Fraction(repr(float(number)))
    return numeral(number)
