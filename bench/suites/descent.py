"""Descent on the duality gap: its variants against each other, lp and ogda, and on trees."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import product
from statistics import mean
from typing import Any, NamedTuple

import numpy as np

import efg
import nbsolve
from bench.games import tree
from bench.report import Report, Row, history_curve
from bench.timing import timed
from nbsolve.solvers.simplex.lp import game_program, program_strategies

_TOL = 0.01
_LARGE = 2000
"""From this size on, one game stands for all."""

_STEP = 0.01
"""The paper's step for OGDA."""

_DESCENT = partial(nbsolve.solve, method="gap-descent")
_ROUGH = partial(_DESCENT, rough=20, support=300)
"""The manual's setting for two digits."""

_PUBLISHED = partial(_DESCENT, line_search="published")
_OGDA = partial(nbsolve.solve, method="ogda")
_VARIANTS = "halving", "adaptive", "fixed-support"
_STARTS = "pure", "uniform"


class _Scale(NamedTuple):
    sizes: list[int]
    variant_sizes: list[int]
    seeds: list[int]
    limit: float
    tree_titles: list[str]


class _Case(NamedTuple):
    kind: str
    size: int
    start: str


def run(report: Report, quick: bool) -> None:
    scale = _Scale(
        [500, 1000, 2000, 4000], [500, 1000, 2000], [0, 1], 1.0, ["Goofspiel 4", "Leduc"]
    )
    if quick:
        scale = _Scale([120], [120], [0], 0.03, ["Goofspiel 3"])
    report.seeds = scale.seeds
    for part in _decrease, _variants, _against_ogda, _plain_ogda, _against_highs, _stall, _trees:
        part(report, scale)


def _setting(case: _Case, seed: int = 0) -> dict[str, Any]:
    """A game whose payoffs fill [0, 1], to start from uniform play or the first row and column."""
    rng, size = np.random.default_rng(seed), case.size
    if case.kind == "rank 10":
        A = rng.normal(size=(size, 10)) @ rng.normal(size=(10, size))
    else:
        A = rng.random((size, size)) if case.kind == "uniform" else rng.normal(size=(size, size))
    start = np.eye(1, size)[0] if case.start == "pure" else np.full(size, 1 / size)
    return {"game": efg.load((A - A.min()) / np.ptp(A)), "start": (start, start)}


def _row(name: str, solution: nbsolve.Solution) -> Row:
    fields = "status", "gap", "iterations", "seconds"
    return {"method": name} | {field: getattr(solution, field) for field in fields}


def _race(
    case: _Case, entrants: Mapping[str, Callable[..., nbsolve.Solution]], seeds: Iterable[int]
) -> dict[str, list[nbsolve.Solution]]:
    """Run the entrants in turn on each seed's game."""
    runs: dict[str, list[nbsolve.Solution]] = {name: [] for name in entrants}
    for seed in seeds:
        setting = _setting(case, seed)
        for name, solve in entrants.items():
            runs[name].append(solve(**setting, tol=_TOL))
    return runs


def _seconds(runs: list[nbsolve.Solution]) -> float:
    return mean(s.seconds for s in runs)


def _outcome(runs: list[nbsolve.Solution]) -> str:
    iterations = f"({mean(s.iterations for s in runs):,.0f})"
    if all(s.converged for s in runs):
        return f"{_seconds(runs):.3g} s {iterations}"
    return f"gap {max(s.gap for s in runs):.2g} {iterations}"


def _decrease(report: Report, scale: _Scale) -> None:
    """Figure 1. A geometric fall is a straight line in the logarithm of the gap."""
    size = scale.sizes[:2][-1]
    setting, rows, curves = _setting(_Case("uniform", size, "pure")), [], {}
    entrants = {
        "plain, rho 0.1, step rho / 2": partial(_DESCENT, variant="plain", rho=0.1, rough=100),
        "fixed-support": _DESCENT,
    }
    for name, solve in entrants.items():
        s = solve(**setting, line_search="published", tol=_TOL, time_limit=4 * scale.limit)
        curves[name] = steps, gaps = history_curve(s, "iteration")
        rows.append(_row(name, s))
        if len(set(steps)) > 2:
            rows[-1]["factor a step"] = float(np.exp(np.polyfit(steps, np.log(gaps), 1)[0]))
            rows[-1]["R²"] = float(np.corrcoef(steps, np.log(gaps))[0, 1] ** 2)
    report.table(f"Figure 1: the fall of the gap on {size} x {size}", rows)
    report.curves(f"Figure 1, {size} x {size}", "iteration", "gap", curves, "linear log")


def _variants(report: Report, scale: _Scale) -> None:
    """Figure 2, with the paper's step for every variant, and then with the best step."""
    settings: dict[str, dict[str, Any]] = {
        "heuristic step, exact solves": {"line_search": "heuristic"},
        "heuristic step, rough solves": {"line_search": "heuristic", "rough": 10},
        "exact step, rough solves": {"line_search": "exact", "rough": 10, "grow": False},
    }
    entrants = {
        f"{variant}, {name}": partial(
            _DESCENT, variant=variant, max_iter=300, time_limit=scale.limit, **options
        )
        for (name, options), variant in product(settings.items(), _VARIANTS)
    }
    for start in _STARTS:
        rows = {name: {"method": name} for name in entrants}
        for size in scale.variant_sizes:
            for name, runs in _race(_Case("uniform", size, start), entrants, [0]).items():
                rows[name][f"n = {size}"] = _outcome(runs)
        title = f"Figure 2, {start} start: to {_TOL} within {scale.limit:g} s (iterations)"
        report.table(title, rows.values())


def _against_ogda(report: Report, scale: _Scale) -> None:
    """Figure 3, and the other games of section 4.3."""
    entrants = {
        "rough": _ROUGH,
        "rough, published": partial(_PUBLISHED, rough=10, max_iter=100),
        "ogda": _OGDA,
        "ogda, step 0.01": partial(_OGDA, step=_STEP, iterate="last", time_limit=8 * scale.limit),
    }
    pairs = ("rough", "ogda"), ("rough, published", "ogda"), ("rough, published", "ogda, step 0.01")
    _race(_Case("uniform", scale.sizes[0], "pure"), entrants, [0])  # Loads the kernels.
    for kind in "uniform", "Gaussian", "rank 10":
        rows, is_main = [], kind == "uniform"
        for start, size in product(_STARTS, scale.sizes if is_main else scale.sizes[::2]):
            runs = _race(_Case(kind, size, start), entrants, scale.seeds if size < _LARGE else [0])
            row: Row = {"start": start, "n": size} | {name: _outcome(runs[name]) for name in runs}
            for ours, theirs in pairs:
                if all(s.converged for s in runs[ours] + runs[theirs]):
                    row[f"{ours} / {theirs}"] = _seconds(runs[ours]) / _seconds(runs[theirs])
            rows.append(row)
        report.table(f"Figure 3, {kind} games: mean time to {_TOL} (iterations)", rows)
        ratios = [row.get("rough / ogda", np.inf) for row in rows]
        report.ratio(f"rough / ogda on {kind} games, worst", max(ratios))


def _plain_ogda(report: Report, scale: _Scale) -> None:
    """How much of Figure 3 is the rival's implementation: the paper's OGDA, in plain NumPy."""
    rows = []
    for start, size in product(_STARTS, scale.variant_sizes):
        setting = _setting(_Case("uniform", size, start))
        seconds, count = timed(partial(_numpy_ogda, setting["game"].A, *setting["start"]))
        row = {"start": start, "n": size, "OGDA in NumPy": f"{seconds:.3g} s ({count:,})"}
        for name, rough in ("rough", 10), ("exact", None):
            s = _PUBLISHED(**setting, rough=rough, tol=_TOL, time_limit=2 * scale.limit)
            row[f"{name}, published"] = _outcome([s])
        rows.append(row)
    report.table(f"Figure 3 against a plain OGDA: to {_TOL} (iterations)", rows)


def _numpy_ogda(A: np.ndarray, x: np.ndarray, y: np.ndarray) -> int:
    """Return the iterations until the last iterate's gap is `_TOL`."""

    def project(v: np.ndarray) -> np.ndarray:
        levels = (np.cumsum(np.sort(v)[::-1]) - 1) / np.arange(1, len(v) + 1)
        return np.maximum(v - levels.max(), 0)

    x_base, y_base, count = x, y, 0
    rows, columns = A @ y, x @ A
    while rows.max() - columns.min() > _TOL:
        x, y = project(x_base + _STEP * rows), project(y_base - _STEP * columns)
        rows, columns, count = A @ y, x @ A, count + 1
        x_base, y_base = project(x_base + _STEP * rows), project(y_base - _STEP * columns)
    return count


def _against_highs(report: Report, scale: _Scale) -> None:
    size = scale.sizes[:2][-1]
    setting = _setting(_Case("uniform", size, "pure"))
    ours = {"rough": _ROUGH(**setting, tol=_TOL), "defaults": _DESCENT(**setting, tol=_TOL)}
    rows = [_row(*item) for item in ours.items()]
    theirs, gap = _loose_highs(setting["game"])
    rows.append({"method": "HiGHS", "gap": gap, "seconds": theirs})
    report.table(f"Figure 3, {size} x {size}: against HiGHS at a tolerance of {_TOL}", rows)
    report.ratio(f"{size} x {size}: HiGHS / rough, to {_TOL}", theirs / ours["rough"].seconds)


def _loose_highs(game: efg.BilinearGame) -> tuple[float, float]:
    """Return the seconds to `_TOL`, and the gap of the answer once it is made feasible."""
    highs = game_program(game.A, game.E)
    # Its interior-point method without presolve is HiGHS's fastest on large dense games.
    options = {"solver": "ipm", "presolve": "off", "run_crossover": "off"}
    for name, value in (options | {"ipm_optimality_tolerance": _TOL}).items():
        highs.setOptionValue(name, value)
    seconds, _ = timed(highs.run)
    pair = program_strategies(highs, game.shape)
    if pair is None:
        return seconds, np.inf
    x, y = (np.maximum(weights, 0) for weights in pair)
    return seconds, nbsolve.evaluate(game, x / x.sum(), y / y.sum()).gap


def _stall(report: Report, scale: _Scale) -> None:
    size = scale.sizes[0]
    setting = _setting(_Case("uniform", size, "pure"))
    setting["time_limit"] = 4 * scale.limit
    solutions = {
        "published": _PUBLISHED(**setting, tol=1e-9),
        "defaults": _DESCENT(**setting, tol=1e-9),
        "rough": _ROUGH(**setting, tol=1e-9),
    }
    report.table(f"{size} x {size} to a gap of 1e-9", [_row(*item) for item in solutions.items()])
    curves = {name: history_curve(solution) for name, solution in solutions.items()}
    report.curves(f"{size} x {size}", "seconds", "gap", curves)


def _trees(report: Report, scale: _Scale) -> None:
    entrants = {
        "defaults": _DESCENT,
        "rough=10": partial(_DESCENT, rough=10),
        "lp": partial(nbsolve.solve, method="lp"),
    }
    rows = [
        {"game": title} | _row(name, solve(tree(title), tol=_TOL))
        for title, (name, solve) in product(scale.tree_titles, entrants.items())
    ]
    report.table(f"Trees, to a gap of {_TOL}", rows)
