"""Rows and columns that are worked out from the payoffs, such as totals and row minima."""

import math
from typing import Any

import numpy as np

from efg.formats.tables.cells import approximately, is_payoff, split_pair
from efg.formats.tables.grid import Reading, Table
from efg.formats.tables.words import Words, are_a_family

_STATISTIC = r"(min(imum|ima)?|max(imum|ima)?|average|median|worst|best)"
_SIDE = r"(rows?|col(umn)?s?\.?)"

_SUMMARY = Words(
    rf"({_SIDE}[ _-]?{_STATISTIC}|{_STATISTIC}[ _-]?(of |in |per )?{_SIDE}"
    rf"|({_SIDE}|grand|sub)?[ _-]?(totals?|sums?|means?|avg\.?)|maxi?min|mini?max|worst[ -]case"
    r"|security level|prob(\.|ability|abilities)?|(optimal )?mix(ed strategy)|oddments?"
    r"|expected( value| payoff)?|summe|gesamt|somme|totale|totaal|suma|итого|合计|合計|[Σ∑])"
    r" ?(\(.*\))?:?"
)
"""Names that hardly a strategy has."""

_PERHAPS_SUMMARY = Words(rf"|(.*[ _])?({_STATISTIC}|all(?!.in)|overall|total|sum|mean)([ _.:(].*)?")
"""Names that a strategy may have too, so the numbers must bear them out."""


_NAMES_AN_EXTREME = Words(r".*(min|max).*")
_SHARE = Words(r"[pqxy]\*?|mix|share|weights?|freq(uency)?|strategy")
_ROUNDED_SHARES = 0.015
"""How far a few probabilities of two decimals may be from adding up to 1."""


def may_be_summary(label: Any) -> bool:
    """Whether a row or column of this name could be taken for a summary."""
    return not str(label).startswith("'") and (label in _SUMMARY or label in _PERHAPS_SUMMARY)


def without_summaries(table: Table, reading: Reading) -> Table:
    """Leave out the rows and columns that sum up the others."""
    if reading.options.summaries is False:
        return table
    table = _without_summary_columns(table, "column", reading)
    return _without_summary_columns(table.transposed(), "row", reading).transposed()


def _without_summary_columns(table: Table, side: str, reading: Reading) -> Table:
    if not table.header:
        return table
    names = list(map(table.heading, range(table.width)))
    plain = [j for j, name in enumerate(names) if not may_be_summary(name)]
    # Where a row of summaries meets a column of them, the cell may hold anything.
    rows = [i for i, name in enumerate(table.labels or []) if may_be_summary(name)]
    cells = np.delete(table.cells, rows, 0) if 0 < len(rows) < len(table.cells) else table.cells
    at_edges = [j for j in range(table.width) if plain and not plain[0] <= j <= plain[-1]]
    found = [j for j, name in enumerate(names) if name in _SUMMARY]
    for j in set(at_edges).difference(found):
        is_told = reading.options.summaries and names[j]
        if is_told or (len(plain) > 1 and _sums_up(cells[:, j], cells[:, plain])):
            found.append(j)
        elif names[j] and are_a_family([names[k] for k in plain]):
            taken = f"the {side} {names[j]!r} was read as a strategy, as it sums nothing up"
            reading.doubt(taken, "To leave it out", summaries=True)
    if len(found) == table.width:
        return table
    if not found and (likeness := _likeness_of_last(cells, names)):
        if reading.options.summaries:
            found = [table.width - 1]
        else:
            taken = f"the {side} {names[-1]!r} was read as a strategy, though it {likeness}"
            reading.doubt(taken, "To leave it out", summaries=True)
    for j in sorted(found):
        reading.leave_out(f"{side} {table.column_places[j]!r}", [names[j], *table.cells[:, j]])
        if reading.options.summaries is None:
            taken = f"the {side} {names[j]!r} was left out as a summary of the others"
            reading.doubt(taken, "If it is a strategy", summaries=False)
    return table.without_columns(found)


def _sums_up(column: np.ndarray, others: np.ndarray) -> bool:
    """Whether a column is some statistic of the others, to the digits that it shows."""
    if all(map(split_pair, others.flat)) and _sums_up(_firsts(column), _firsts(others)):
        return True
    values, payoffs = approximately(column), np.array([approximately(row) for row in others])
    if np.isnan(payoffs).any():
        return False
    shown = ~np.isnan(values)
    # Half of the last digit shown, and a little for floats.
    slack = 0.51 * 10.0 ** -max(map(_decimals, column))
    return any(
        np.allclose(values[shown], statistic(payoffs, 1)[shown], atol=slack * is_rounded)
        for statistic, is_rounded in (
            (np.min, False),
            (np.max, False),
            (np.sum, slack < 0.5),
            (np.median, slack < 0.5),
            (np.mean, True),
        )
    )


def _firsts(cells: np.ndarray) -> np.ndarray:
    """Player 0's part of the cells that hold two payoffs."""
    return np.frompyfunc(lambda cell: (split_pair(cell) or [cell])[0], 1, 1)(cells)


def _decimals(cell: Any) -> int:
    return len(str(cell).replace(",", ".").partition(".")[2])


def _likeness_of_last(cells: np.ndarray, names: list[str]) -> str:
    """How the last column resembles a summary by more than chance, whatever its name; or ''."""
    if len(cells) < 2 or len(names) < 3 or are_a_family(names):
        return ""
    last, others = approximately(cells[:, -1]), cells[:, :-1]
    if len(cells) > 2 and last.all() and len(set(last)) > 2:
        totals = (approximately(row).sum() for row in others)
        if all(map(math.isclose, totals, last)):
            return "adds up the others"
    if names[-1] in _NAMES_AN_EXTREME and _sums_up(cells[:, -1], others):
        return "sums up the others"
    is_a_mix = (last >= 0).all() and (last % 1).any() and abs(last.sum() - 1) < _ROUNDED_SHARES
    if is_a_mix and (names[-1] in _SHARE or not (approximately(others.flat) % 1).any()):
        return "looks like probabilities"
    return ""


def doubt_extra_strategies(table: Table, reading: Reading) -> None:
    """Warn where both players have the same strategies, but for a few at one edge."""
    for side, lines in ("column", table), ("row", table.transposed()):
        shared = set(map(str, lines.labels or []))
        names = list(map(str, lines.header or []))
        if len(shared) < 2 or not shared < set(names) or any(map(is_payoff, shared)):
            continue
        if reading.options.summaries is None and not {names[0], names[-1]} <= shared:
            extra = next(name for name in names if name not in shared)
            taken = f"the {side} {extra!r} was read as a strategy, though only one player has it"
            reading.doubt(taken, "Remove it if it is none. If it is one", summaries=False)
