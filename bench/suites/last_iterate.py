"""Last iterates of regret matching: which converge, at what step, and what restarts add."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import aslinearoperator

import efg
import nbsolve
from bench.games import random_matrix, tree
from bench.report import Curve, Curves, Report, Row
from nbsolve.certify.bilinear import BilinearCertifier
from nbsolve.certify.certificate import Incumbent
from nbsolve.core.clock import Clock

_STEPS = [1.0, 0.1, 0.01, 0.001, 0.0001]
_WITHOUT_STEP: dict[str, dict[str, Any]] = {
    "rm+": {"method": "rm+", "alternate": False},
    "rm+, alternating": {"method": "rm+"},
    "prm+": {"method": "prm+", "alternate": False},
    "prm+, alternating": {"method": "prm+"},
}
_WITH_STEP = ["exrm+", "sprm+", "eg", "ogda"]
_RESTARTS = ["exrm+", "rs-exrm+", "sprm+", "rs-sprm+"]
_RESTART_STEP, _FLOOR = 0.05, 1e-10
"""The paper's step for comparing restarts, and the gap at which its plots end."""


def run(report: Report, quick: bool) -> None:
    report.seeds = list(range(2 if quick else 25))
    long, short = (200, 200) if quick else (100_000, 3000)
    cards = 3 if quick else 4
    cycling, goofspiel = efg.load("last_iterate_3x3"), _goofspiel(cards, "ascending")
    random_games = [random_matrix("normal", (10, 15), seed) for seed in report.seeds]
    families: dict[str, tuple[list[efg.BilinearGame], int]] = {
        "3 x 3": ([cycling], long),
        "Kuhn": ([efg.normal_form(tree("Kuhn"))], long),
        "Goofspiel": ([_factored(goofspiel)], short),
        "normal 10 x 15": (random_games, long),
    }
    for title, (games, iterations) in families.items():
        _last_and_best(report, title, games, iterations)
    _orbits(report, cycling, long)
    _restarts(report, families)
    _restarts_on_goofspiel(report, cards, families["Goofspiel"][0], short)
    _linear_rates(report, {"3 x 3": cycling, "normal 10 x 15, seed 0": random_games[0]}, long)
    _without_last_bid(report, goofspiel)


def _last_and_best(
    report: Report, title: str, games: list[efg.BilinearGame], iterations: int
) -> None:
    """Figures 1, 3 and 9. The best checked iterate bounds the best of all from above."""
    runs = {name: _gaps(games, iterations, **how) for name, how in _WITHOUT_STEP.items()}
    grid = []
    for method in _WITH_STEP:
        tried = {step: _gaps(games, iterations, method=method, step=step) for step in _STEPS}
        means = {step: _mean(*gaps) for step, gaps in tried.items()}
        grid.append({"method": method} | {f"{step:g}": _late(means[step]) for step in _STEPS})
        # Among steps that reach rounding, the one that gets there first.
        step = min(means, key=lambda step: (max(_late(means[step]), 1e-12), _arrival(means[step])))
        runs[f"{method}, step {step:g}"] = tried[step]
    last = {name: _mean(*gaps) for name, gaps in runs.items()}
    best = {name: _mean(at, np.minimum.accumulate(gaps, 1)) for name, (at, gaps) in runs.items()}
    rows = [
        {
            "method": name,
            "late gap": _late(last[name]),
            "iterations to 1e-10": _outcome(last[name]),
            "best gap": best[name][1][-1],
            "most of best gap x √t": float(np.max(np.sqrt(best[name][0]) * best[name][1])),
        }
        for name in runs
    ]
    report.table(
        f"{title}, {iterations:,} iterations; a late gap is the last third's largest", rows
    )
    report.table(f"{title}: the late gap, by step", grid)
    report.curves(title, "iteration", "last iterate's gap", last)
    best["1 / √t"] = [1, iterations], [1, iterations**-0.5]
    report.curves(title, "iteration", "best iterate's gap", best)


def _orbits(report: Report, game: efg.BilinearGame, iterations: int) -> None:
    """Figures 4 to 6, which need every iterate and not only those that a run checks."""
    count, solution = iterations // 50, nbsolve.solve(game, tol=1e-12)
    rows = []
    curves: Curves = {}
    for name, how in _WITHOUT_STEP.items():
        solver, points = _solver(game, iterate="last", **how), []
        solver.advance(iterations - count)
        for _ in range(count):
            solver.advance(1)
            points.append(np.hstack(*solver.proposals()))
        orbit = np.array(points)
        distances = np.linalg.norm(orbit - np.hstack([solution.x, solution.y]), axis=1)
        rows.append({"method": name, "least": distances.min(), "most": distances.max()})
        curves[f"{name}: x"], curves[f"{name}: y"] = orbit.T[:2].tolist(), orbit.T[3:5].tolist()
    report.curves("3 x 3: the last iterates", "first action", "second", curves, "linear linear")
    report.table(f"3 x 3: the distance of the last {count:,} iterates from the equilibrium", rows)


def _solver(game: efg.BilinearGame, method: str, **options: Any) -> Any:
    best = Incumbent(BilinearCertifier(game), *map(np.zeros, game.shape))
    chosen = nbsolve.METHODS[method]
    return chosen.solver(nbsolve.Problem(game, best, 0, Clock(), 1), **chosen.settings(options))


def _restarts(report: Report, families: dict[str, tuple[list[efg.BilinearGame], int]]) -> None:
    """Figure 7."""
    rows = []
    for title, (games, iterations) in families.items():
        curves = _restart_curves(games, iterations)
        rows.append({"game": title} | {name: _outcome(curve) for name, curve in curves.items()})
        report.curves(f"{title}: restarts", "iteration", "last iterate's gap", curves)
    report.table(f"Restarts at step {_RESTART_STEP}: iterations to 1e-10, or the late gap", rows)


def _restarts_on_goofspiel(
    report: Report, cards: int, rising: list[efg.BilinearGame], iterations: int
) -> None:
    """Whether a failure at the paper's step is due to that step, or to the order of the prizes."""
    falling = [_factored(_goofspiel(cards, "descending"))]
    rows = []
    for prizes, games, step in ("falling", falling, _RESTART_STEP), ("rising", rising, 0.01):
        curves = _restart_curves(games, iterations, step)
        outcomes = {name: _outcome(curve) for name, curve in curves.items()}
        rows.append({"prizes": prizes, "step": step} | outcomes)
    report.table("Restarts on Goofspiel: iterations to 1e-10, or the late gap", rows)


def _linear_rates(report: Report, games: dict[str, efg.BilinearGame], iterations: int) -> None:
    """Figure 8. The rate is linear if the gap falls as fast late as it does early."""
    rows: list[Row] = []
    for title, game in games.items():
        curves: Curves = {}
        for name, curve in _restart_curves([game], iterations).items():
            at, gaps = np.array(curve)[:, np.array(curve[0]) <= _arrival(curve)]
            curves[name], late = (at.tolist(), gaps.tolist()), at > at[-1] / 2
            parts = {"whole": at > 0, "first half": ~late, "second half": late}
            rates = {
                part: -float(np.expm1(np.polyfit(at[kept], np.log(gaps[kept]), 1)[0]))
                for part, kept in parts.items()
            }
            rows.append({"game": title, "method": name, "to 1e-10": _outcome(curve)} | rates)
        end = np.log(_FLOOR) / np.log(1 - 0.002)
        curves["(1 - 0.002)^t"] = [0, end], [1, _FLOOR]
        report.curves(title, "iteration", "last iterate's gap", curves, "linear log")
    report.table("The r of a gap that falls as (1 - r)^t, fitted down to 1e-10", rows)


def _without_last_bid(report: Report, game: efg.NormalForm) -> None:
    """The paper's 72 x 7,808 is what remains if the row player cannot choose its last two bids."""
    space, plans = game.tree.spaces[0], game.plans[0]
    finals = [i for i, actions in enumerate(space.actions) if len(actions) == 2]
    higher = [range(space.size)[space.sequences(i)][1] for i in finals]
    kept = np.flatnonzero(plans[:, higher].sum(axis=1) == 0)
    cards = max(map(len, space.actions))
    # OpenSpiel pays a player's lead over half of all points, and the paper the points themselves.
    half = cards * (cards + 1) / 4
    points = np.asarray(game.A)[kept] + half
    rows = [
        {"rows": "all", "shape": game.shape, "value": half + nbsolve.solve(game.tree).value},
        {
            "rows": "those that bid the lower of the last two cards first",
            "shape": points.shape,
            "value": nbsolve.solve(points).value,
            "nonzeros": int(np.count_nonzero(points)),
        },
    ]
    report.table("Goofspiel's normal form, in the row player's points", rows)


def _goofspiel(cards: int, order: str) -> efg.NormalForm:
    rules = f"imp_info=true,points_order={order},returns_type=point_difference"
    return efg.NormalForm(efg.sequence_form(f"goofspiel(num_cards={cards},{rules})"))


def _factored(game: efg.NormalForm) -> efg.BilinearGame:
    """With four cards this is 7,808 x 7,808, and far quicker to apply as plans times payoffs."""
    rows, columns = game.plans
    A, first, second = map(aslinearoperator, (game.tree.A, rows, columns.T))
    return efg.load(first @ A @ second)


def _gaps(
    games: Sequence[efg.BilinearGame], iterations: int, **options: Any
) -> tuple[list[int], Any]:
    """The iterations that were checked, and (games, checks) the last iterate's gaps."""
    runs = [
        nbsolve.solve(game, iterate="last", tol=0, max_iter=iterations, **options).history[1:]
        for game in games
    ]
    gaps = np.array([[check.gap for check in history] for history in runs])
    return [check.iteration for check in runs[0]], gaps


def _mean(at: list[int], gaps: Any) -> Curve:
    return at, np.maximum(gaps.mean(axis=0), 1e-16).tolist()


def _restart_curves(
    games: Sequence[efg.BilinearGame], iterations: int, step: float = _RESTART_STEP
) -> Curves:
    return {name: _mean(*_gaps(games, iterations, method=name, step=step)) for name in _RESTARTS}


def _late(curve: Curve) -> float:
    """A cycling method passes near the equilibrium now and then, so one gap would mislead."""
    return max(gap for at, gap in zip(*curve, strict=True) if at >= 2 * curve[0][-1] / 3)


def _arrival(curve: Curve) -> float:
    return next((at for at, gap in zip(*curve, strict=True) if gap <= _FLOOR), np.inf)


def _outcome(curve: Curve) -> Any:
    return _arrival(curve) if _arrival(curve) < np.inf else f"gap {_late(curve):.2g}"
