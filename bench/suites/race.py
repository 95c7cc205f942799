"""Leduc poker from the game to the answer: our methods, OpenSpiel's CFR+ and HiGHS."""

from functools import partial

import pyspiel

import efg
import nbsolve
from bench.peers import fastest_peer
from bench.report import Curve, Curves, Report, history_curve
from bench.timing import timed


def run(report: Report, quick: bool) -> None:
    source, limit = pyspiel.load_game("leduc_poker"), 0.2 if quick else 30.0
    game = efg.load(source)
    walk = min(timed(partial(efg.load, source))[0] for _ in range(3))
    curves: Curves = {}
    for method in "auto", "pdhg", "cfr+":
        nbsolve.solve(game, method, max_iter=30)
        solution = nbsolve.solve(game, method, tol=1e-11, time_limit=limit / 3)
        seconds, gaps = history_curve(solution)
        curves[f"nbsolve {method}"] = [walk + moment for moment in seconds], gaps
    curves["OpenSpiel's C++ CFR+"] = _cfr_plus(source, limit)
    _, _, whole, gap = fastest_peer(game, 1e-6, 30)
    curves["HiGHS, on our sequence form"] = [walk + whole], [gap]
    report.curves("Leduc poker, walk included", "seconds", "gap (NashConv)", curves)
    rows = [
        {"solver": name, "seconds": at[-1], "gap": gaps[-1]} for name, (at, gaps) in curves.items()
    ]
    report.table(f"Where each ended; the walk took {walk:.2g} s", rows)


def _cfr_plus(source: object, limit: float) -> Curve:
    """Only the iterations are timed: neither its set-up nor the gaps."""
    solver, seconds, times, gaps = pyspiel.CFRPlusSolver(source), 0.0, [0.0], []
    while seconds < limit:
        seconds += timed(solver.evaluate_and_update_policy)[0]
        if seconds > 1.3 * times[-1] or seconds >= limit:
            times.append(seconds)
            gaps.append(pyspiel.nash_conv(source, solver.average_policy()))
    return times[1:], gaps
