"""The games and runs behind the files in `samples/8968785`, which that release wrote.

To pin another release, put its packages first on the path, and run
`python -m tests.released FOLDER`. Beside the files goes `shown.json.gz`: what the release showed
of each solution and of its resumed run.
"""

import gzip
import json
import sys
from collections.abc import Callable
from contextlib import ExitStack
from fractions import Fraction
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pyspiel
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

import efg
import nbsolve
from tests.holdem import PlainHoldem
from tests.rational import matrix_tree, named_move
from tests.support import chance, leaf, lp_value, move, solve_quietly

MATRIX = np.array([[3, -1, 2], [-2, 1, 0], [0, -3, 4]])
FACTORS = np.array([[1, -2], [-1, 3]]), np.array([[2, 1], [0, 3]])
REWARDS = np.array([[[3, -1], [-2, 1]], [[-4, 0], [1, -2]]])
TO_SECOND_STATE = np.array([[[0.75, 0], [0.25, 0.5]], [[0, 1], [0.5, 0.25]]])
TRANSITIONS = np.stack([1 - TO_SECOND_STATE, TO_SECOND_STATE], axis=-1)
PIG = "pig(winscore=3,diceoutcomes=3,horizon=5)"

RESUMED_ITERATIONS = 15


class Source(NamedTuple):
    """A game, and either a plain tree of it or its value, found without the packages."""

    load: Callable
    root: Callable | None = None
    value: Callable | None = None


def bluffing():
    def dealt(card, showdown):
        facing = move(1, "facing a bet, é", leaf(1), leaf(2 * showdown))
        return move(0, card, leaf(showdown), facing)

    return chance((Fraction(1, 3), dealt("high", 1)), (Fraction(2, 3), dealt("low", -1)))


def liars_dice():
    """One die each, of two sides. A two is wild."""
    ladder = ["1x1", "1x2", "2x1", "2x2"]

    def turn(dice, bids):
        player, last = len(bids) % 2, ladder.index(bids[-1]) if bids else -1
        moves = {bid: turn(dice, [*bids, bid]) for bid in ladder[last + 1 :]}
        if bids:
            count, face = map(int, bids[-1].split("x"))
            was_true = sum(die in (face, 2) for die in dice) >= count
            moves["liar"] = leaf(1 if was_true == player else -1)
        infoset = f"holds {dice[player]}" + f"; bids {' '.join(bids)}" * bool(bids)
        return named_move(player, infoset, moves)

    return chance(*((0.25, turn((one, other), [])) for one in (1, 2) for other in (1, 2)))


def openspiel_root(name):
    return lambda: pyspiel.load_game(name).new_initial_state()


def poker(kind, board, *ranges):
    """A spot in which each street allows one bet of the pot."""
    spelled = (" ".join(f"{hand}:{weight}" for hand, weight in own.items()) for own in ranges)
    text = "{}(board={},range0={},range1={},pot=100,stack=200,bets=1,raises=1)"
    root = PlainHoldem(tuple(board.split()), ranges, 100, 200, lambda _, __, bets: [1] * (not bets))
    return Source(
        partial(efg.load, text.format(kind, board.replace(" ", ""), *spelled)), lambda: root
    )


def markov(discount, horizon=None):
    def shapley_iteration():
        values = np.zeros(2)
        for _ in range(horizon or 40):
            values = np.array(list(map(lp_value, REWARDS + discount * TRANSITIONS @ values)))
        return values[0]

    names = {"states": ["calm", "storm"], "actions": (["up", "down"], ["left", "right"])}
    load = partial(
        efg.MarkovGame, REWARDS, TRANSITIONS, discount=discount, horizon=horizon, **names
    )
    return Source(load, value=shapley_iteration)


def expectimax(state):
    if state.is_terminal():
        return state.returns()[0]
    if state.is_chance_node():
        return sum(p * expectimax(state.child(outcome)) for outcome, p in state.chance_outcomes())
    best = min if state.current_player() else max
    return best(expectimax(state.child(action)) for action in state.legal_actions())


def matrix(given, entries):
    return Source(partial(efg.load, given), partial(matrix_tree, entries.tolist()))


RANGES = {"AdAc": 1, "6s5s": 0.5, "QhJh": 1}, {"KhQh": 1, "Ah9c": 0.25, "KdJd": 1}

GAMES = {
    "matrix": matrix(MATRIX, MATRIX),
    "sparse": matrix(sparse.csr_array(MATRIX + 1000), MATRIX + 1000),
    "operator": matrix(aslinearoperator(MATRIX.astype(float)), MATRIX),
    "kronecker": matrix(efg.KroneckerSum([FACTORS]), np.kron(*FACTORS)),
    "tree": Source(lambda: efg.from_tree(bluffing(), name="bluffing"), bluffing),
    "openspiel": Source(partial(efg.load, "kuhn_poker"), openspiel_root("kuhn_poker")),
    "normal_form": Source(partial(efg.normal_form, "kuhn_poker"), value=lambda: -1 / 18),
    "kuhn": Source(partial(efg.load, "kuhn"), value=lambda: -1 / 18),
    "leduc": Source(partial(efg.load, "leduc"), value=lambda: -0.085606424078),
    "river": poker("river", "Ks 9h 7d 4c 2s", *RANGES),
    "holdem_river": poker("holdem", "Ks 9h 7d 4c 2s", *RANGES),
    # Clubs and diamonds are isomorphic here.
    "holdem_turn": poker("holdem", "Ks 9s 7h 4h", {"AdAc": 1, "6s5s": 0.5}, {"KdKc": 1}),
    "rules": Source(partial(efg.load, "dice(sides=2)", stored=True), liars_dice),
    "unstored": Source(partial(efg.load, "dice(sides=2)", stored=False), liars_dice),
    "markov": markov(0.5),
    "markov_horizon": markov(1, horizon=4),
    "markov_openspiel": Source(
        partial(efg.markov_form, PIG), value=lambda: expectimax(openspiel_root(PIG)())
    ),
}


@cache
def game_of(name):
    return GAMES[name].load()


class Run(NamedTuple):
    """A solution's file. `without` names what a game too large for a sample would leave out."""

    game: str
    file: str
    options: dict
    without: str = ""

    @property
    def name(self):
        return f"{self.game}.{self.file}"

    @property
    def is_checkpoint(self):
        return "max_iter" in self.options


def stopped(method="dcfr", **options):
    return {"method": method, "tol": 0, "max_iter": 10, **options}


ROW_LOCK = {0: {"row": {"0": 0.25, "1": 0.5, "2": 0.25}}}
TREE_LOCK = {0: {"low": {"0": 0.25, "1": 0.75}}}
KUHN_LOCK = {1: {"1b": {"Pass": 0.25, "Bet": 0.75}}}
RIVER_LOCK = {1: {"KhQh: bet 100": {"fold": 0.25, "call": 0.75}}}
TURN_LOCK = {1: {"KdKc: bet 100": {"fold": 0.25, "call": 0.75}}}
DICE_LOCK = {0: {"holds 1": {"1x1": 0.25, "1x2": 0.75, "2x1": 0, "2x2": 0}}}

ARCHIVED = ["matrix", "operator", "tree", "openspiel", "river", "rules"]
ARCHIVED += ["markov", "markov_horizon", "markov_openspiel"]

RUNS = [
    *(Run(game, "solved.npz", {}) for game in (*ARCHIVED, "sparse", "normal_form", "unstored")),
    *(
        Run(game, "checkpoint.npz", stopped())
        for game in GAMES
        if not game.startswith(("markov", "normal_form", "sparse"))
    ),
    *(Run(game, "solved.json", {}) for game in GAMES if game.startswith("markov")),
    *(
        Run(game, "checkpoint.json", stopped("pcfr+"))
        for game in ("matrix", "operator", "tree", "river", "holdem_river", "unstored")
    ),
    *(Run(game, "exact.npz", {"exact": True}) for game in ("matrix", "openspiel", "river")),
    *(Run(game, "exact.json", {"exact": True}) for game in ("tree", "holdem_river")),
    *(Run(game, "quantal.npz", {"temperature": 0.5}) for game in ("matrix", "openspiel", "river")),
    *(
        Run(game, "tremble.npz", stopped(tremble=0.01))
        for game in ("matrix", "river", "holdem_river", "unstored")
    ),
    Run("matrix", "locked.json", {"lock": ROW_LOCK}),
    Run("tree", "locked_quantal.json", {"lock": TREE_LOCK, "temperature": 0.5}),
    Run("tree", "locked_exact.npz", {"lock": TREE_LOCK, "exact": True}),
    Run("openspiel", "locked.npz", stopped(lock=KUHN_LOCK)),
    Run("openspiel", "locked_tremble.json", stopped(lock=KUHN_LOCK, tremble=0.01)),
    Run("river", "locked.npz", stopped(lock=RIVER_LOCK)),
    Run("river", "locked.json", {"lock": RIVER_LOCK}),
    Run("holdem_river", "locked.npz", stopped(lock=RIVER_LOCK)),
    Run("holdem_turn", "auto.npz", stopped("auto", max_iter=3)),
    Run("unstored", "locked.npz", stopped(lock=DICE_LOCK)),
    Run("markov", "checkpoint.npz", stopped("auto", max_iter=1)),
    Run("openspiel", "no_payoffs.npz", stopped(), "payoffs"),
    Run("markov", "no_payoffs.npz", {}, "payoffs"),
    Run("markov_horizon", "no_payoffs.json", {}, "payoffs"),
    Run("rules", "no_labels.npz", stopped(), "labels"),
    Run("unstored", "no_labels.json", stopped(lock=DICE_LOCK), "payoffs labels"),
    Run("holdem_turn", "no_labels.npz", stopped(lock=TURN_LOCK), "labels"),
]

# Each is written from the game's first run.
POLICY_FILES = [
    f"{game}.policy.{suffix}"
    for game in ("matrix", "tree", "openspiel", "river", "markov", "markov_horizon")
    for suffix in ("json", "csv")
]

GAME_FILES = [
    *(f"{game}.game.npz" for game in ARCHIVED),
    *(f"{game}.game.efg" for game in ("tree", "openspiel", "rules")),
    "matrix.game.nfg",
]


def first_run(game):
    return next(run for run in RUNS if run.game == game)


def summary(solution):
    """What a user sees of a solution without its labels, as plain data."""
    names = "value lower upper gap status method stages iterations seconds tol tremble"
    shown = {name: getattr(solution, name) for name in [*names.split(), "temperature", "residual"]}
    shown["history"] = [list(check) for check in solution.history]
    shown["original"] = solution.original.lower, solution.original.upper
    shown["exact"] = solution.exact and str(solution.exact.value)
    shown["values"] = None if solution.values is None else solution.values.tolist()
    return json.loads(json.dumps(shown))


def policies(solution):
    return [solution.policy(0), solution.policy(1)]


def resume(run, start):
    options = run.options | {"max_iter": RESUMED_ITERATIONS}
    return solve_quietly(game_of(run.game), start=start, **options)


def write_run(run, folder):
    game, path = game_of(run.game), folder / run.name
    with ExitStack() as thresholds:
        for part in run.without.split():
            thresholds.enter_context(
                patch(f"nbsolve.results.files.solutions._MOST_{part.upper()}", 0)
            )
        if run.is_checkpoint:
            solution = solve_quietly(game, checkpoint=path, **run.options)
        else:
            solve = nbsolve.quantal_response if "temperature" in run.options else nbsolve.solve
            (solution := solve(game, **run.options)).save(path)
    for name in POLICY_FILES:
        if name.startswith(f"{run.game}.") and run == first_run(run.game):
            solution.save_policy(folder / name)
    shown = {"summary": summary(solution), "policies": policies(solution), "lock": solution.lock}
    if run.is_checkpoint:
        resumed = resume(run, path)
        shown["resumed"] = {name: getattr(resumed, name) for name in ("iterations", "gap")}
    return shown


def write(folder):
    folder.mkdir(exist_ok=True)
    for name in GAME_FILES:
        efg.save(game_of(name.partition(".")[0]), folder / name)
    shown = json.dumps({run.name: write_run(run, folder) for run in RUNS}, indent=1)
    (folder / "shown.json.gz").write_bytes(gzip.compress(shown.encode(), mtime=0))


if __name__ == "__main__":
    write(Path(sys.argv[1]))
