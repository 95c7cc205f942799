"""A hold'em river as Kronecker products, against its explicit matrix."""

import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

import efg
import nbsolve
from bench.games import iteration
from bench.report import Report, history_curve
from bench.timing import in_turn
from nbsolve import kernels

_POT = 100


def run(report: Report, quick: bool) -> None:
    report.seeds = [0]
    ranges = ",range0=88+,range1=AT+" if quick else ""
    text = f"river(board=Ks9h7d4c2s,pot={_POT},stack=200,bets=[0.5;1;2]{ranges})"
    game = efg.load(text)
    solution = nbsolve.solve(game, tol=2 * 0.001 * _POT)
    row = {name: getattr(solution, name) for name in ("status", "iterations", "seconds", "value")}
    share = {"exploitability, % of pot": 100 * solution.exploitability / _POT}
    report.table(text, [{"sequences": game.shape[0]} | row | share])
    report.curves("The river", "seconds", "gap", {"auto": history_curve(solution)})

    light, (_, structured) = _held(lambda: (loaded := efg.load(text), iteration(loaded, 10)))
    matrix = efg.explicit(game, np.inf)
    heavy, explicit = _held(lambda: iteration(matrix, 10))
    A: Any = matrix.A
    heavy += sum(part.nbytes for part in (A.data, A.indices, A.indptr))
    ours, theirs = in_turn(structured, explicit, rounds=1 if quick else 5)
    report.table(
        f"A dcfr iteration on one thread; the matrix has {A.nnz:,} nonzeros",
        [
            {"payoff": "Kronecker", "seconds": ours / 10, "MiB held": light / 2**20},
            {"payoff": "explicit", "seconds": theirs / 10, "MiB held": heavy / 2**20},
        ],
    )
    report.ratio("An iteration: explicit / Kronecker", theirs / ours)
    report.ratio("Memory: explicit / Kronecker", heavy / light)
    report.table("The two products", [{"largest difference": _difference(game, matrix)}])


def _held(build: Callable[[], Any]) -> tuple[int, Any]:
    """The bytes that stay allocated after a call, and its result."""
    tracemalloc.start()
    result = build()
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return held, result


def _difference(game: efg.BilinearGame, matrix: efg.BilinearGame) -> float:
    payoff, (x, y) = kernels.as_payoff(game.A), map(np.random.default_rng(0).random, game.shape)
    u, v = np.empty(len(x)), np.empty(len(y))
    kernels.multiply(payoff, y, u)
    kernels.multiply_transposed(payoff, x, v)
    return max(np.abs(u - matrix.payoff @ y).max(), np.abs(v - x @ matrix.payoff).max())
