"""The output of `nbsolve compare`: the work that each method needs to reach a series of gaps."""

import math
from collections.abc import Iterator, Sequence

from nbsolve.cli.output import Fields, print_table
from nbsolve.results.solution import Solution
from nbsolve.results.summary import one_line

_FIELDS = "method", "status", "converged", "value", "lower", "upper", "gap", "iterations", "seconds"

_SUMMARY_COLUMNS = {
    "Method": "{method}",
    "value": "{value:.9g}",
    "final gap": "{gap:.2g}",
    "seconds": "{seconds:.3g}",
    "iterations": "{iterations:,}",
    "status": "{status}",
}

_MOST_DIGITS = 16
"""The orders of magnitude that the target gaps may span, which is the precision of float64."""

_FLOOR_WITHOUT_TOL = 1e-12
"""With `tol=0`, the smallest target gap is this fraction of the effective payoff range."""


def comparison_fields(solutions: Sequence[Solution]) -> Fields:
    """Return each run's result, and the first check at which it reached each target gap."""
    game, tol = solutions[0].game, solutions[0].tol
    # Every second power of ten, from about a hundredth of the payoff range down to `tol`.
    top = round(math.log10(game.relevant_spread or 1)) - 2
    floor = tol or _FLOOR_WITHOUT_TOL * game.relevant_spread
    targets = (10.0**power for power in range(top, top - _MOST_DIGITS, -2))
    gaps = [gap for gap in targets if gap > floor] + [floor]
    return {"game": game.name, "gaps": gaps, "runs": [_run_fields(s, gaps) for s in solutions]}


def _run_fields(solution: Solution, gaps: Sequence[float]) -> Fields:
    first_checks = ((gap, solution.first_within(gap)) for gap in gaps)
    reached = [{"target": gap} | check._asdict() for gap, check in first_checks if check]
    return {name: getattr(solution, name) for name in _FIELDS} | {"reached": reached}


def print_comparison(fields: Fields) -> None:
    """Print `comparison_fields` as two tables: the work to each gap, and how each run ended."""
    name, runs = one_line(fields["game"]), fields["runs"]
    print(f"{name}: work to reach each gap. A pass is one product with A or its transpose.")
    steps = [row for run in runs for row in _step_rows(run)]
    print_table(["Method", "gap", "seconds", "iterations", "passes"], steps)
    ends = [[cell.format_map(run) for cell in _SUMMARY_COLUMNS.values()] for run in runs]
    print_table(list(_SUMMARY_COLUMNS), ends)


def _step_rows(run: Fields) -> Iterator[list[str]]:
    for number, check in enumerate(run["reached"]):
        work = f"{check['target']:.2g}", f"{check['seconds']:.3g}", f"{check['iteration']:,}"
        passes = "-" if check["passes"] is None else f"{check['passes']:,}"
        yield ["" if number else run["method"], *work, passes]
