"""`auto` against the best of our own single methods, from loose tolerances to tight ones."""

import math
from collections.abc import Callable
from functools import partial

import efg
import nbsolve
from bench.games import random_matrix, tree
from bench.report import Report, Row
from bench.timing import timed

_SHARES = 1e-2, 1e-3, 1e-4, 1e-6, 1e-9
_RIVALS = "interior-point", "dcfr", "dcfr+", "pcfr+", "pdcfr+", "sapdcfr+", "pdhg", "pssn-v1", "lp"
"""The methods that are fastest somewhere. The others are slower than one of these on every game."""

_NOTICEABLE = 0.01
"""Seconds. In quicker runs the fixed cost of a call decides, so the worst ratio leaves them out."""

_RANGES = "range0=55+ A7s+ ATo+ K9s+ Q9s+ J9s+ 76s,range1=22+ A2s+ A9o+ KTo+ J8s+ T7s+"
_GAMES: dict[str, Callable[[], efg.BilinearGame]] = {
    "Leduc": partial(tree, "Leduc"),
    "Goofspiel 5": partial(tree, "Goofspiel 5"),
    "Liar's Dice": partial(tree, "Liar's Dice"),
    "Limit poker, 6 ranks": partial(tree, "Limit poker, 6 ranks"),
    "Battleship 3 x 2": partial(tree, "Battleship 3 x 2"),
    "normal 400 x 400": partial(random_matrix, "normal", (400, 400), 0),
    "uniform 1000 x 1500": partial(random_matrix, "uniform", (1000, 1500), 0),
    "river, one bet": partial(efg.load, "river(board=Qh9h4h7c2d,bets=[1],raises=1)"),
    "river, ranges": partial(efg.load, f"river(board=Td9d6hQc2s,bets=[0.5;1],raises=2,{_RANGES})"),
}


def run(report: Report, quick: bool) -> None:
    report.seeds = [0]
    titles, shares = (["Leduc"], _SHARES[:2]) if quick else (list(_GAMES), _SHARES)
    games = {title: _GAMES[title]() for title in titles}
    rows = [_case(title, game, share) for title, game in games.items() for share in shares]
    report.table("Seconds to a gap of this share of the spread", rows)
    counted = [row["ratio"] for row in rows if row["its time"] > _NOTICEABLE]
    report.ratio("auto / the best single method, worst", max(counted, default=None))


def _seconds(game: efg.BilinearGame, method: str, tol: float, limit: float | None) -> float:
    try:
        seconds, solution = timed(partial(nbsolve.solve, game, method, tol=tol, time_limit=limit))
    except efg.GameTooLargeError:
        return math.inf
    return seconds if solution.converged else math.inf


def _case(title: str, game: efg.BilinearGame, share: float) -> Row:
    """A rival runs only as long as the best before it, and the winner again in turn with `auto`."""
    tol, winner, best = share * game.spread, "none", math.inf
    ours = min(_seconds(game, "auto", tol, None) for _ in range(2))
    for method in _RIVALS:
        if not game.payoff.is_explicit and method == "pssn-v1":
            continue  # It would multiply the river out.
        limit = min(best, 2 * ours + _NOTICEABLE)
        if (seconds := _seconds(game, method, tol, limit)) < best:
            winner, best = method, seconds
    for _ in range(3 if best < 1 else 0):
        ours = min(ours, _seconds(game, "auto", tol, None))
        best = min(best, _seconds(game, winner, tol, None))
    row = {"game": title, "share": share, "auto": ours, "best single method": winner}
    return row | {"its time": best, "ratio": ours / best}
