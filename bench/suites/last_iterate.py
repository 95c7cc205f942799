"""Last iterates of regret matching: which converge, at what step, and what restarts add."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator

import efg
import nbsolve
from bench.games import random_matrix, tree
from bench.report import Curve, Report

_STEPS = [1.0, 0.1, 0.01, 0.001, 0.0001]
_WITHOUT_STEP: dict[str, dict[str, Any]] = {
    "rm+": {"method": "rm+", "alternate": False},
    "rm+, alternating": {"method": "rm+"},
    "prm+": {"method": "prm+", "alternate": False},
    "prm+, alternating": {"method": "prm+"},
}
_WITH_STEP = ["exrm+", "sprm+", "eg", "ogda"]
_RESTARTS = ["exrm+", "rs-exrm+", "sprm+", "rs-sprm+"]


def run(report: Report, quick: bool) -> None:
    report.seeds = list(range(2 if quick else 25))
    long, short = (200, 200) if quick else (100_000, 3000)
    random_games = [random_matrix("normal", (10, 15), seed) for seed in report.seeds]
    families: dict[str, tuple[list[efg.Game], int]] = {
        "3 x 3": ([efg.load("last_iterate_3x3")], long),
        "Kuhn": ([efg.normal_form(tree("Kuhn"))], long),
        "Goofspiel": ([_factored_normal_form("Goofspiel 3" if quick else "Goofspiel 4")], short),
        "normal 10 x 15": (random_games, long),
    }
    finals: dict[str, dict[str, Any]] = {
        name: {"method": name} for name in [*_WITHOUT_STEP, *_WITH_STEP]
    }
    grid, restarts = [], []
    for title, (games, iterations) in families.items():
        curves = {name: _mean_gap(games, iterations, **how) for name, how in _WITHOUT_STEP.items()}
        for name, curve in curves.items():
            finals[name][title] = _late(curve)
        for method in _WITH_STEP:
            tried = {
                step: _mean_gap(games, iterations, method=method, step=step) for step in _STEPS
            }
            grid.append(
                {"game": title, "method": method} | {f"{s:g}": _late(c) for s, c in tried.items()}
            )
            # Among steps that reach rounding, the one that gets there first.
            best = min(
                tried, key=lambda step: (max(_late(tried[step]), 1e-12), _arrival(tried[step]))
            )
            curves[f"{method}, step {best:g}"], finals[method][title] = (
                tried[best],
                _late(tried[best]),
            )
        report.curves(title, "iteration", "last iterate's gap", curves)
        curves = {name: _mean_gap(games, iterations, method=name, step=0.05) for name in _RESTARTS}
        restarts.append({"game": title} | {name: _outcome(curve) for name, curve in curves.items()})
        report.curves(f"{title}: restarts, step 0.05", "iteration", "last iterate's gap", curves)
    late = f"the largest gap in the last third of {long:,} iterations ({short:,} for Goofspiel)"
    report.table(f"At the best step: {late}", finals.values())
    report.table(f"By step: {late}", grid)
    report.table("Restarts at step 0.05: iterations to 1e-10, or the late gap", restarts)


def _factored_normal_form(title: str) -> efg.Game:
    """With four cards this is 7,808 x 7,808, and far quicker to apply as plans times payoffs."""
    game = tree(title)
    rows, columns = efg.NormalForm(game).plans
    A, first, second = map(aslinearoperator, (game.A, rows, columns.T))
    return efg.load(first @ A @ second)


def _mean_gap(games: Sequence[efg.Game], iterations: int, **options: Any) -> Curve:
    runs = [
        nbsolve.solve(game, iterate="last", tol=0, max_iter=iterations, **options).history[1:]
        for game in games
    ]
    gaps = np.mean([[check.gap for check in history] for history in runs], axis=0)
    return [check.iteration for check in runs[0]], np.maximum(gaps, 1e-16).tolist()


def _late(curve: Curve) -> float:
    """A cycling method passes near the equilibrium now and then, so one gap would mislead."""
    return max(gap for at, gap in zip(*curve, strict=True) if at >= 2 * curve[0][-1] / 3)


def _arrival(curve: Curve) -> float:
    return next((at for at, gap in zip(*curve, strict=True) if gap <= 1e-10), np.inf)


def _outcome(curve: Curve) -> Any:
    return _arrival(curve) if _arrival(curve) < np.inf else f"gap {_late(curve):.2g}"
