"""One exploitability of 3 x 3 Dark Hex, against exp-a-spiel and nashbench on the same cores.

Each program evaluates uniform play in a fresh process, with all the cores. The variables
`EXP_A_SPIEL_PYTHON` and `NASHBENCH_PYTHON` name a Python in which each peer can be imported; a peer
without one is shown as absent. Our rules are compiled by an earlier process.

Our value is checked in fractions, by a recursion over positions that shares no code with the walk,
and the gap of the smaller boards by OpenSpiel's NashConv.
"""

import json
import os
import subprocess
from fractions import Fraction
from functools import cache, partial
from pathlib import Path
from typing import Any

import efg
import nbsolve
from bench.report import Report, Row
from bench.timing import in_a_fresh_process, in_turn, installed, peak_memory, timed

_PEERS = {"exp-a-spiel": "EXP_A_SPIEL_PYTHON", "nashbench": "NASHBENCH_PYTHON"}

_MOST_FOR_OPENSPIEL = 6
"""Cells. Its best response holds the whole tree in memory."""


def board(rows: int, columns: int) -> efg.Game:
    return efg.load(f"blind_hex(rows={rows},columns={columns})", stored="factors")


def ours(rows: int, columns: int) -> Row:
    loading, game = timed(partial(board, rows, columns))
    evaluate = partial(nbsolve.evaluate, game, *(space.uniform() for space in game.spaces))
    (evaluating,) = in_turn(evaluate, rounds=5)
    result = evaluate()
    return {
        "program": "nbsolve",
        "board": f"{rows} x {columns}",
        "gap": result.gap,
        "load, s": loading,
        "evaluate, s": evaluating,
        "GiB": peak_memory() / 2**30,
        "value's error": abs(float(result.value - exact_value(rows, columns))),
    }


def peer(name: str) -> Row | None:
    if not (python := os.environ.get(_PEERS[name])):
        return None
    script = Path(__file__).parents[1] / "dark_hex_peers.py"
    last_line = subprocess.check_output([python, script, name], text=True).splitlines()[-1]
    return {"program": name, "board": "3 x 3"} | json.loads(last_line)


def exact_value(rows: int, columns: int) -> Fraction:
    """Whoever tries cells at random until one is free takes each free cell equally often."""
    cells = frozenset((row, column) for row in range(rows) for column in range(columns))
    steps = (-1, 0), (-1, 1), (0, 1), (1, 0), (1, -1), (0, -1)

    def has_won(stones: frozenset[Any], player: int) -> bool:
        reached = {cell for cell in stones if cell[player] == 0}
        for _ in stones:
            reached |= stones & {(r + down, c + right) for r, c in reached for down, right in steps}
        return any(cell[player] == (rows, columns)[player] - 1 for cell in reached)

    @cache
    def value(own: frozenset[Any], other: frozenset[Any], player: int) -> Fraction:
        if has_won(other, 1 - player):
            return Fraction(-1)
        free = cells - own - other
        return -Fraction(sum(value(other, own | {cell}, 1 - player) for cell in free), len(free))

    return value(frozenset(), frozenset(), 0)


def openspiel_gap(rows: int, columns: int) -> float:
    import pyspiel

    game = pyspiel.load_game(f"dark_hex(num_rows={rows},num_cols={columns})")
    return pyspiel.nash_conv(game, pyspiel.UniformRandomPolicy(game), True)


def run(report: Report, quick: bool) -> None:
    rows = []
    for shape in [(2, 2)] if quick else [(2, 2), (2, 3), (3, 2), (3, 3)]:
        rows.append(row := ours(*shape) if quick else in_a_fresh_process(ours, *shape))
        if shape[0] * shape[1] <= _MOST_FOR_OPENSPIEL and installed("pyspiel"):
            row["gap less OpenSpiel's"] = row["gap"] - openspiel_gap(*shape)
    peers = {name: None if quick else peer(name) for name in _PEERS}
    report.table("Uniform play in Dark Hex", [*rows, *filter(None, peers.values())])
    for name, theirs in peers.items():
        for step in "evaluate", "load":
            ratio = theirs["evaluate, s"] / row[f"{step}, s"] if theirs else None
            report.ratio(f"One evaluation by {name} / our {step}", ratio)
