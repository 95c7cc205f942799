"""Poker to the default `tol` without multiplying out, against HiGHS on the same lifted program."""

import math
from functools import partial
from typing import Any

import efg
import nbsolve
from bench.report import Report
from bench.timing import in_a_fresh_process, peak_memory, timed
from nbsolve.solvers.lifting import lifted_game
from nbsolve.solvers.simplex.lp import game_program, program_strategies

_ONE_BET = "river(bets=[1],raises=1)"
_OPENER = "22+ A2s+ K5s+ Q8s+ J8s+ T8s+ 97s+ 87s 76s 65s A7o+ KTo+ QTo+ JTo"
_CALLER = "22+ A2s+ K2s+ Q2s+ J2s+ T2s+ 95s+ 85s+ 74s+ 64s+ 53s+ A2o+ K2o+ Q5o+ J7o+ T7o+ 97o+"
_RIVERS = {
    "One bet": _ONE_BET,
    "The default river": "river",
    "Three hearts": "river(board=Qh9h4h7c2d)",
    "Four spades and a pair": "river(board=As8s8d5s3s)",
    "Ranges that tell suits apart": f"river(range0={_OPENER},range1={_CALLER})",
}
_OTHERS = (
    "universal_poker",
    "kuhn(cards=3000)",
    "kuhn(cards=20000)",
    "leduc(ranks=30)",
    "leduc(ranks=45)",
)
_LIMIT = 120.0
_PEER_PATIENCE = 12
"""HiGHS is cut off once it has taken this many times as long as we did."""


def run(report: Report, quick: bool) -> None:
    rivers = {"One bet": _ONE_BET} if quick else _RIVERS
    games = rivers if quick else rivers | {text: text for text in _OTHERS}
    ours = {title: in_a_fresh_process(_solve, text) for title, text in games.items()}
    report.table("`auto` to the default tol", [{"game": t} | row for t, row in ours.items()])

    rows = []
    for title, text in rivers.items():
        limit, runs = _PEER_PATIENCE * ours[title]["seconds"], []
        for method in "ipm", "simplex":
            runs.append(_highs(efg.load(text), method, limit))
            limit = min(limit, runs[-1]["seconds"])
        best = min(runs, key=lambda row: (math.isinf(row["gap"]), row["seconds"]))
        rows.append({"game": title} | best)
        cut = ", cut off" if math.isinf(best["gap"]) else ""
        report.ratio(f"{title}: HiGHS{cut} / auto", best["seconds"] / ours[title]["seconds"])
    report.table("The faster of HiGHS's methods, with equal hands merged as for `auto`", rows)


def _solve(text: str) -> dict[str, Any]:
    nbsolve.solve(_ONE_BET)  # Loads the kernels.
    game = efg.load(text)
    seconds, solution = timed(partial(nbsolve.solve, game, time_limit=_LIMIT))
    row = {name: getattr(solution, name) for name in ("status", "iterations", "value", "gap")}
    return row | {"seconds": seconds, "peak MiB": peak_memory() / 2**20}


def _highs(game: efg.BilinearGame, method: str, limit: float) -> dict[str, Any]:
    """Lifting and building the model are not timed."""
    lifted = lifted_game(game, game.spread / 2, merge=True)
    assert lifted is not None
    solver = game_program(lifted.payoff, lifted.E)
    solver.setOptionValue("solver", method)
    solver.setOptionValue("time_limit", limit)
    seconds, _ = timed(solver.run)
    gap = math.inf
    if seconds < limit and (pair := program_strategies(solver, lifted.payoff.R.shape)):
        x, y = (plan[classes].clip(0) for plan, classes in zip(pair, lifted.classes, strict=True))
        gap = nbsolve.evaluate(game, x, y).gap
    return {"nonzeros": lifted.payoff.nonzeros, "method": method, "seconds": seconds, "gap": gap}
