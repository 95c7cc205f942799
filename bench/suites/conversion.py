"""Large OpenSpiel games: two processes, the cache, and memory."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from statistics import median
from typing import Any

import efg
import nbsolve
from bench.games import OPENSPIEL, battleship
from bench.report import Report
from bench.timing import in_a_fresh_process, peak_memory, timed


def run(report: Report, quick: bool) -> None:
    title = "Goofspiel 5" if quick else "Goofspiel 6"
    report.table("Seconds to load", [_loading(report, title, 1 if quick else 7)])
    games = {f"Liar's Dice, {n} sides": f"liars_dice(dice_sides={n})" for n in (6, 7, 8)}
    games["Battleship 4 x 2"] = battleship(4)
    if quick:
        games = {"Leduc": "leduc_poker"}
    rows = [{"game": name} | in_a_fresh_process(_solve, text) for name, text in games.items()]
    report.table("To a gap of 1e-3 by dcfr, in one process", rows)
    if not quick:
        small, _, large, _ = rows
        growth = large["MiB over the imports"] / small["MiB over the imports"]
        per_tenfold = 10 * growth / (large["nonzeros"] / small["nonzeros"])
        report.ratio("Memory for ten times the nonzeros", per_tenfold)


def _loading(report: Report, title: str, rounds: int) -> dict[str, Any]:
    """Each load is the first of a new script, so starting the helpers counts."""

    def load(options: str) -> tuple[float, int]:
        script = (
            "import efg.openspiel.games, time; began = time.perf_counter(); "
            f"game = efg.load({OPENSPIEL[title]!r}, builtin=False, {options}); "
            "print(time.perf_counter() - began, game.nodes)"
        )
        variables = os.environ | {"NBSOLVE_CACHE": "1", "NBSOLVE_CACHE_DIR": folder}
        seconds, nodes = subprocess.check_output(
            [sys.executable, "-c", script], env=variables
        ).split()
        return float(seconds), int(nodes)

    ways = "processes=1, cache=False", "processes=2, cache=False", ""
    with tempfile.TemporaryDirectory() as folder:
        _, nodes = load("")
        times = [[load(way)[0] for way in ways] for _ in range(rounds)]
    one, two, cached = map(median, zip(*times, strict=True))
    report.ratio(f"{title}: one process / two", one / two)
    report.ratio(f"{title}: the faster walk / the cache", min(one, two) / cached)
    return {"game": title, "nodes": nodes, "one process": one, "two": two, "cache": cached}


def _solve(text: str) -> dict[str, Any]:
    nbsolve.solve("kuhn_poker", "dcfr", tol=1e-3)
    before = peak_memory()
    walk, game = timed(partial(efg.load, text, processes=1, builtin=False))
    solution = nbsolve.solve(game, "dcfr", tol=1e-3)
    assert solution.converged
    return {
        "nodes": game.nodes,
        "nonzeros": game.payoff.nonzeros,
        "infosets": sum(len(space.infosets) for space in game.spaces),
        "walk, s": walk,
        "solve, s": solution.seconds,
        "peak MiB": peak_memory() / 2**20,
        "MiB over the imports": (peak_memory() - before) / 2**20,
    }
