"""The five large benchmark games, each solved by the command in a fresh process.

The games are those of Rudolph et al., Reevaluating Policy Gradient Methods for
Imperfect-Information Games. Times are wall times from the start of the process, so they include the
imports, the load and any compilation that the kernel cache does not spare. Run the suite twice to
leave compilation out.

Most games take minutes. NBSOLVE_BENCH_LARGE chooses games and gaps, as in
"phantom-ttt:1e-6,liars-dice:1e-3". The default is every game to a gap of 1e-3.
"""

import json
import math
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from bench.report import Curves, Report, Row

_VARIABLE = "NBSOLVE_BENCH_LARGE"
_DEFAULT_GAP = 1e-3

_TIME_LIMIT = 3600
"""The seconds after which a solve reports the bounds that it has."""

_GAMES = {
    "liars-dice": "liars_dice(numdice=2,dice_sides=5)",
    "phantom-ttt": "phantom_ttt",
    "dark-hex": "blind_hex",
    "abrupt-dark-hex": "dark_hex(gameversion=adh)",
    "abrupt-phantom-ttt": "phantom_ttt(gameversion=abrupt)",
}
_QUICK_RUNS = [("leduc(ranks=3)", 1e-3)]


def run(report: Report, quick: bool) -> None:
    runs = _QUICK_RUNS if quick else chosen_runs(os.environ.get(_VARIABLE) or ",".join(_GAMES))
    results, milestones = [], []
    curves: Curves = {}
    for name, tol in runs:
        *checks, end = _logged_solve(name, tol)
        last, title = checks[-1], f"{name} to {tol:g}"
        results.append(
            {
                "game": name,
                "tol": tol,
                "lower": repr(last["lower"]),
                "upper": repr(last["upper"]),
                "gap": last["gap"],
                "last stage": last["stage"],
                "first bounds, s": checks[0]["time"],
                "whole command, s": end["time"],
                "peak GiB": end["peak"] / 2**30,
            }
        )
        milestones.append({"run": title} | _seconds_by_gap(checks, tol))
        curves[title] = [check["time"] for check in checks], [check["gap"] for check in checks]
    report.table("`nbsolve solve GAME --tol TOL`", results)
    report.table("Seconds to each gap", milestones)
    report.curves("The certified gap", "seconds", "gap", curves)


def chosen_runs(text: str) -> list[tuple[str, float]]:
    """Return the game and the gap of each item of a list such as "dark-hex,phantom-ttt:1e-6"."""
    runs = []
    for item in text.split(","):
        key, _, gap = item.strip().partition(":")
        if key not in _GAMES:
            raise ValueError(f"{_VARIABLE} names {key!r}, but the games are {', '.join(_GAMES)}.")
        runs.append((_GAMES[key], float(gap or _DEFAULT_GAP)))
    return runs


def _logged_solve(name: str, tol: float) -> list[Row]:
    """Return the log of `bench.logged_command`, with times counted from the process's start."""
    with TemporaryDirectory() as folder:
        log, began = Path(folder, "log"), time.time()
        arguments = "solve", name, "--tol", str(tol), "--time-limit", str(_TIME_LIMIT)
        command = [sys.executable, "-m", "bench.logged_command", str(log), *arguments]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        if done.returncode not in (0, 1) or not done.stdout:  # 1 means that it stopped short.
            raise RuntimeError(f"nbsolve solve {name} failed:\n{done.stderr}")
        rows = [json.loads(line) for line in log.read_text().splitlines()]
    return [row | {"time": row["time"] - began} for row in rows]


def _seconds_by_gap(checks: list[Row], tol: float) -> Row:
    """Return when the gap first reached each power of ten from 0.1 down to `tol`."""
    powers = (10.0**-digits for digits in range(1, math.floor(-math.log10(tol) + 1e-9) + 1))
    return {
        f"{power:.0e}": next((c["time"] for c in checks if c["gap"] <= power), "not reached")
        for power in powers
    }
