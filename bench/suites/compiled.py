"""Games on compiled rules: against their OpenSpiel twins, on two threads, and up to 200M nodes.

Each twin is walked on one process and on all cores, without the cache, and the faster counts. Both
games must then have the same sequences and payoffs. A whole process also imports, and reads the
compiled code from disk. Growth is the power law through two sizes, taken at ten times the nodes.
"""

import math
import subprocess
import sys
from functools import partial
from time import process_time
from typing import Any, cast

import numpy as np
import pyspiel

import efg
import nbsolve
from bench.report import Curves, Report
from bench.timing import in_a_fresh_process, in_turn, peak_memory, timed
from efg.equivalents import equivalent_of
from efg.equivalents.tree import TreeEquivalent

_GOOFSPIEL = "goofspiel(imp_info=true,num_cards={},points_order={})"
_TWINS = (
    "liars_dice(dice_sides=6)",
    "liars_dice(dice_sides=3,numdice=2)",
    _GOOFSPIEL.format(6, "descending"),
    "liars_dice(dice_sides=7)",
    _GOOFSPIEL.format(5, "random"),
    "liars_dice(dice_sides=8)",
)
_QUICK_TWINS = "liars_dice(dice_sides=4)", _GOOFSPIEL.format(4, "descending")

_ON_THREADS = "dice(sides=9)", "bidding(cards=7)", "blind_hex(rows=2,columns=4)"

_GROWING = "load, s", "load, CPU s", "load, MiB", "solve, s", "solve, MiB"


def run(report: Report, quick: bool) -> None:
    rows = [_against_twin(report, text, quick) for text in (_QUICK_TWINS if quick else _TWINS)]
    report.table("Seconds to load", rows)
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


def _against_twin(report: Report, text: str, quick: bool) -> dict[str, Any]:
    name = cast(TreeEquivalent, equivalent_of(pyspiel.load_game(text))).catalogue_name
    alone, _ = timed(partial(efg.load, text, processes=1, cache=False, builtin=False))
    shared, twin = timed(partial(efg.load, text, cache=False, builtin=False))
    _check_same(efg.sequence_form(name), twin)
    row = {"game": name, "nodes": twin.nodes}
    del twin  # Its labels would slow every pass of the garbage collector.
    if not quick:
        whole, theirs = _whole_process(name), _whole_process(text)
        row |= {"whole process": whole, "the twin's": theirs}
        report.ratio(f"{name}: the twin / ours, whole process", theirs / whole)
    (ours,) = in_turn(partial(efg.load, name), rounds=1 if quick else 7)
    report.ratio(f"{name}: the twin / ours", min(alone, shared) / ours)
    return row | {"ours": ours, "twin, one process": alone, "twin, all cores": shared}


def _check_same(ours: efg.SequenceFormGame, twin: efg.SequenceFormGame) -> None:
    assert ours.nodes == twin.nodes
    for own, other in zip(ours.spaces, twin.spaces, strict=True):
        assert np.array_equal(own.blocks, other.blocks)
        assert np.array_equal(own.parent, other.parent)
    assert abs(ours.payoff.entries() - twin.payoff.entries()).max() < 1e-15


def _whole_process(text: str) -> float:
    script = f"import efg; efg.load({text!r}, cache=False, builtin=False)"
    command = [sys.executable, "-c", script]
    return timed(partial(subprocess.run, command, check=True))[0]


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
