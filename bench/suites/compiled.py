"""Games on compiled rules: loading on two threads, and solving up to 200 million nodes.

Growth is the power law through two sizes, taken at ten times the nodes.
"""

import math
from functools import partial
from time import process_time
from typing import Any

import efg
import nbsolve
from bench.report import Curves, Report
from bench.timing import in_a_fresh_process, in_turn, peak_memory, timed

_ON_THREADS = "dice(sides=9)", "bidding(cards=7)", "blind_hex(rows=2,columns=4)"

_GROWING = "load, s", "load, CPU s", "load, MiB", "solve, s", "solve, MiB"


def run(report: Report, quick: bool) -> None:
    games = ["dice(sides=5)"] if quick else _ON_THREADS
    report.table("Seconds to load on threads", [_on_threads(report, text) for text in games])

    for method in "auto", "interior-point":  # To spare memory, `auto` factors no game of 10 sides.
        _growth(report, method, quick)


def _growth(report: Report, method: str, quick: bool) -> None:
    rows = [in_a_fresh_process(_solve, sides, method) for sides in ([4] if quick else range(7, 11))]
    report.table(f"{method} to a gap of 1e-3, with memory over that of the imports", rows)
    if not quick:
        small, large = rows[1], rows[-1]
        tenfolds = math.log10(large["nodes"] / small["nodes"])
        for cost in _GROWING:
            growth = (large[cost] / small[cost]) ** (1 / tenfolds)
            report.ratio(f"{method}, ten times the nodes from {small['game']} up: {cost}", growth)
        nodes = [row["nodes"] for row in rows]
        curves: Curves = {cost: (nodes, [row[cost] for row in rows]) for cost in _GROWING}
        report.curves(f"{method} on 7 to 10 sides", "nodes", "seconds or MiB", curves)


def _on_threads(report: Report, text: str) -> dict[str, Any]:
    row: dict[str, Any] = {"game": text}
    for stored, way in (True, "stored"), (False, "not stored"):
        loads = (partial(efg.load, text, processes=count, stored=stored) for count in (1, 2))
        one, two = in_turn(*loads, rounds=3)
        row |= {f"{way}, one": one, f"{way}, two": two}
        report.ratio(f"{text}, {way}: one thread / two", one / two)
    return row


def _solve(sides: int, method: str) -> dict[str, Any]:
    nbsolve.solve("dice(sides=4)", method, tol=1e-3)
    before, began = peak_memory(), process_time()
    seconds, game = timed(partial(efg.sequence_form, f"dice(sides={sides})"))
    row = {"game": game.name, "nodes": game.nodes, "load, s": seconds}
    row |= {"load, CPU s": process_time() - began, "load, MiB": (peak_memory() - before) / 2**20}
    solution = nbsolve.solve(game, method, tol=1e-3)
    assert solution.converged
    row |= {"solve, s": solution.seconds, "iterations": solution.iterations}
    return row | {"solve, MiB": (peak_memory() - before) / 2**20, "peak GiB": peak_memory() / 2**30}
