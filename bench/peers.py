"""LP solvers to compare with, each timed on its own work alone and checked by our certificate."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

import efg
import nbsolve
from bench.timing import installed, timed
from nbsolve.solvers.simplex.lp import game_program, program_strategies

Peer = Callable[[efg.BilinearGame, float], tuple[float, float]]
"""Takes a game and a time limit. Returns seconds and the recomputed gap, or infinity."""


def _gap(game: efg.BilinearGame, pair: tuple[np.ndarray, np.ndarray] | None) -> float:
    try:
        return nbsolve.evaluate(game, *pair).gap if pair else math.inf
    except ValueError:
        return math.inf


def highs(
    game: efg.BilinearGame, limit: float, dual: bool = False, **options: object
) -> tuple[float, float]:
    """HiGHS on player 1's program, or on player 0's. Building the model is not timed."""
    A, E = (-game.payoff.entries().T, game.E[::-1]) if dual else (game.A, game.E)
    solver = game_program(A, E)
    for name, value in {"time_limit": limit, **options}.items():
        solver.setOptionValue(name, value)
    seconds, _ = timed(solver.run)
    pair = program_strategies(solver, A.shape)
    return seconds, _gap(game, pair[::-1] if pair and dual else pair)


def quantecon(game: efg.BilinearGame, limit: float) -> tuple[float, float]:
    """QuantEcon's compiled tableau, which has no time limit."""
    from quantecon.optimize import minmax

    A = np.array(game.A)
    minmax(np.eye(2))
    seconds, (_, x, y) = timed(partial(minmax, A))
    return seconds, _gap(game, (x, y))


def lp_peers(game: efg.BilinearGame) -> dict[str, Peer]:
    """Every peer and setting that might be the fastest on this game."""
    peers: dict[str, Peer] = {}
    if game.payoff.is_dense and installed("quantecon"):
        peers["QuantEcon minmax"] = quantecon
    for presolve in "on", "off":
        for dual in False, True:
            setting = f"presolve {presolve}, player {1 - dual}'s program"
            for solver in "ipm", "simplex":
                peers[f"HiGHS {solver}, {setting}"] = partial(
                    highs, dual=dual, solver=solver, presolve=presolve
                )
    return peers


def fastest_peer(
    game: efg.BilinearGame, tol: float, limit: float
) -> tuple[str, Peer, float, float]:
    """Return the name of the fastest peer to reach `tol`, the peer, its seconds and its gap.

    Each runs only for as long as the best before it. If none finishes, the time is `limit`.
    """
    peers = lp_peers(game)
    best = "none in time", next(iter(peers.values())), limit, math.inf
    for name, peer in peers.items():
        seconds, gap = peer(game, best[2])
        if gap <= tol and seconds < best[2]:
            best = name, peer, seconds, gap
    return best
