"""Every method on the same games, to choose among them; and pdhg and the simplex projection."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

import efg
import nbsolve
from bench.games import MATRIX_METHODS, random_matrix, tree
from bench.report import Report, history_curve
from bench.timing import in_turn

_ALIASES = {"rm", "rm+", "prm+"}
_PLOTTED = ["auto", "cfr+", "dcfr+", "pcfr+", "rs-exrm+", "eg", "dohmatob", "pdhg", "pssn-v1", "lp"]


def run(report: Report, quick: bool) -> None:
    report.seeds = [0]
    games = {
        "Leduc": tree("Leduc"),
        "Goofspiel 5": tree("Goofspiel 5"),
        "normal 400 x 400": random_matrix("normal", (400, 400), 0),
    }
    _every_method(report, {"Kuhn": tree("Kuhn")} if quick else games, 0.02 if quick else 1.0)
    _pdhg(report, quick)
    _projection(report)


def _every_method(report: Report, games: Mapping[str, efg.Game], limit: float) -> None:
    rows = {name: {"method": name} for name in MATRIX_METHODS if name not in _ALIASES}
    for title, game in games.items():
        curves = {}
        for name, row in rows.items():
            try:
                nbsolve.solve(game, name, max_iter=1)
            except efg.GameTooLargeError:
                row[title] = "refused"
                continue
            solution = nbsolve.solve(game, name, time_limit=limit)
            checks = [solution.first_within(share * game.spread) for share in (1e-4, 1e-9)]
            row[title] = " / ".join(f"{1e3 * c.seconds:,.0f}" if c else "-" for c in checks)
            if name in _PLOTTED:
                curves[name] = history_curve(solution)
        report.curves(title, "seconds", "gap", curves)
    title = f"Milliseconds to a gap of 1e-4 / 1e-9 of the spread, within {limit:g} s"
    report.table(title, sorted(rows.values(), key=lambda row: row["method"]))


def _pdhg(report: Report, quick: bool) -> None:
    solve = partial(nbsolve.solve, tree("Leduc"), tol=1e-2 if quick else 1e-4, time_limit=math.inf)
    methods = "pdhg", "dohmatob"
    seconds = in_turn(*(partial(solve, name) for name in methods), rounds=1 if quick else 3)
    rows = [
        {"method": name, "seconds": time, "passes": solve(name).history[-1].passes}
        for name, time in zip(methods, seconds, strict=True)
    ]
    report.table("Leduc to a gap of 1e-4", rows)
    report.ratio("Leduc to 1e-4: dohmatob / pdhg", seconds[1] / seconds[0])


def _projection(report: Report) -> None:
    def by_sorting(point: np.ndarray) -> np.ndarray:
        threshold = ((np.sort(point)[::-1].cumsum() - 1) / ranks).max()
        return np.maximum(point - threshold, 0)

    size, rng, rows = 10_000, np.random.default_rng(0), []
    ranks, out = np.arange(1.0, size + 1), np.empty(size)
    points = {
        "normal entries": rng.normal(size=size),
        "uniform entries": rng.random(size),
        "a step from a strategy": (1 + rng.normal(size=size)) / size,
    }
    for title, point in points.items():
        project = partial(nbsolve.kernels.project_simplex, point, out)
        ours, theirs = in_turn(project, partial(by_sorting, point), rounds=300)
        np.testing.assert_allclose(out, by_sorting(point), atol=1e-12)
        rows.append({"point": title, "ours, s": ours, "NumPy's sort, s": theirs})
        report.ratio(f"Projection, {title}: NumPy / ours", theirs / ours)
    report.table("Simplex projection of 10,000 entries", rows)
