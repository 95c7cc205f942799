"""Which of OpenSpiel's two-player constant-sum games are solved at their default parameters."""

from time import perf_counter
from typing import Any

import pyspiel
from loky import ProcessPoolExecutor

import efg
import nbsolve
from bench.report import Report
from bench.timing import peak_memory
from efg.openspiel.games import two_player_names

_SECONDS = 180
"""For each game, to load and to solve it."""

_REASONS = {
    "key merges": "no sound key",
    "too large to be solved as a Markov game": "too many states",
    "chance has too many moves": "too many moves of chance",
    "no information-state strings": "no information-state strings",
    "too large": "tree too large",
    "no end": "tree too large",
    "recall": "imperfect recall",
    "samples its chance": "chance is sampled",
}
"""A phrase of a refusal, and what it is filed under. The first that fits counts."""


def run(report: Report, quick: bool) -> None:
    names = ["kuhn_poker", "nim", "battleship"] if quick else constant_sum_names()
    attempt = _attempt if quick else _attempt_in_time
    rows = [{"game": name} | attempt(name) for name in names]
    report.table("Solved", [row for row in rows if "refusal" not in row])
    reasons: dict[str, list[str]] = {}
    for row in rows:
        if "refusal" in row:
            reasons.setdefault(row["refusal"], []).append(f"{row['game']} ({row['seconds']:.0f})")
    report.table(
        "Not solved, with the seconds to say so",
        [{"reason": reason, "games": ", ".join(games)} for reason, games in reasons.items()],
    )


def constant_sum_names() -> list[str]:
    """Return the games that have two players and a constant sum when given no parameters."""
    utility = pyspiel.GameType.Utility
    # Another suite's imports may register the games in Python, which a fresh process lacks.
    names = [name for name in two_player_names() if not name.startswith("python_")]
    games = {name: pyspiel.load_game(name) for name in names}
    return [
        name
        for name, game in games.items()
        if game.num_players() == 2
        and game.get_type().utility in (utility.ZERO_SUM, utility.CONSTANT_SUM)
    ]


def _attempt_in_time(name: str) -> dict[str, Any]:
    pool = ProcessPoolExecutor(1)
    try:
        return pool.submit(_attempt, name).result(_SECONDS)
    except TimeoutError:
        return {"refusal": "out of time", "seconds": _SECONDS}
    finally:
        pool.shutdown(kill_workers=True)


def _attempt(name: str) -> dict[str, Any]:
    began = perf_counter()
    try:
        game = efg.load(name, processes=1)
    except efg.GameError as error:
        reason = next((short for phrase, short in _REASONS.items() if phrase in str(error)), error)
        return {"refusal": str(reason), "seconds": perf_counter() - began}
    loaded = perf_counter()
    solution = nbsolve.solve(game)
    if isinstance(game, efg.MarkovGame):
        size = f"{len(game.states):,} states"
    else:
        size = f"{efg.sequence_form(game).nodes:,} nodes"
    return {
        "size": size,
        "value": f"{round(solution.value, 6) + 0:g}",
        "status": str(solution.status),
        "load, s": loaded - began,
        "solve, s": perf_counter() - loaded,
        "peak MiB": peak_memory() / 2**20,
    }
