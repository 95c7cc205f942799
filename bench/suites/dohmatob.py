"""Dohmatob's algorithm beside nesterov and iterated-smoothing: residual, gap and value."""

import numpy as np

import efg
import nbsolve
from bench.games import random_matrix, tree
from bench.report import Curves, Report, history_curve

_OPTIONS: dict[str, dict[str, object]] = {
    "dohmatob, payoffs as stated": {"method": "dohmatob", "balance": None},
    "dohmatob": {"method": "dohmatob"},
    "nesterov": {"method": "nesterov", "target": 1e-4},
    "iterated-smoothing": {"method": "iterated-smoothing"},
}


def run(report: Report, quick: bool) -> None:
    report.seeds = [0]
    size, iterations = (50, 100) if quick else (1000, 10_000)
    _compare(
        report, f"uniform {size} x {size}", random_matrix("uniform", (size, size), 0), iterations
    )
    _compare(report, "Kuhn", tree("Kuhn"), iterations)


def _compare(report: Report, title: str, game: efg.Game, iterations: int) -> None:
    true_value, rows = nbsolve.solve(game, tol=1e-12).value, []
    panels: dict[str, Curves] = {"residual": {}, "gap": {}, "error of the value": {}}
    stops = np.unique(np.geomspace(10, iterations, 7).round())
    for name, options in _OPTIONS.items():
        # A history has bounds but no value, so each value comes from a run of its own.
        runs = [nbsolve.solve(game, tol=0, max_iter=stop, **options) for stop in stops]  # type: ignore[arg-type]
        errors, last = [max(abs(s.value - true_value), 1e-17) for s in runs], runs[-1]
        panels["gap"][name] = history_curve(last, "iteration")
        panels["error of the value"][name] = stops.tolist(), errors
        row = {"method": name, "gap": last.gap, "error of the value": errors[-1]}
        if last.method == "dohmatob":
            at, residuals = zip(*((c.iteration, c.residual) for c in last.history[1:]), strict=True)
            panels["residual"][name], late = (at, residuals), len(at) // 2
            slope = np.polyfit(np.log(at[late:]), np.log(residuals[late:]), 1)[0]
            row |= {"residual": residuals[-1], "its slope in log-log": float(slope)}
        rows.append(row | {"seconds": last.seconds})
    for measure, curves in panels.items():
        report.curves(title, "iteration", measure, curves)
    report.table(f"{title} after {iterations:,} iterations", rows)
