"""Bounds on a game's value from best responses. Nothing here trusts a solver."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

import efg
from efg.arrays import ROUNDOFF
from nbsolve import kernels
from nbsolve.kernels import bounds
from nbsolve.kernels.jit import Vector

_FEASIBILITY = 1e-6
"""How far a user's strategy may miss its constraints, as float32 or printed decimals do."""


@dataclass(frozen=True)
class Evaluation:
    """What a pair of strategies proves, in player 0's payoff.

    Attributes:
        value: The payoff when `x` meets `y`.
        lower: What `x` is sure to get. The game's value is at least this.
        upper: The most that `y` can concede. The game's value is at most this.
        gap: `upper - lower`, which is OpenSpiel's NashConv. It is taken before any common part
            of the payoffs is added back, so it keeps digits that the bounds have no room for.
    """

    value: float
    lower: float
    upper: float
    gap: float

    @property
    def exploitability(self) -> float:
        """Half the gap, as OpenSpiel defines it."""
        return self.gap / 2


class Guarantee(NamedTuple):
    """A feasible strategy and what it secures, in the game's shifted payoffs.

    Attributes:
        strategy: The mixed strategy or plan.
        concedes: No reply earns the opponent more than this, in the opponent's own sign.
        allowance: The part of `concedes` that stands for rounding.
    """

    strategy: Vector
    concedes: float
    allowance: float


class Certifier:
    """Turns any pair of vectors into feasible strategies and their guarantees."""

    def __init__(self, game: efg.Game) -> None:
        self.game = game
        self.spaces = kernels.as_space(game.spaces[0]), kernels.as_space(game.spaces[1])
        is_sparse = sparse.issparse(game.shifted)
        self._matrix = bounds.csr_arrays(game.shifted) if is_sparse else game.shifted
        self._utilities: Any = bounds.sparse_utilities if is_sparse else bounds.dense_utilities
        # A term is rounded as a payoff, in the shift and in the product; a plan, at each level.
        self._slack = 3.0 + 4.0 * max(space.depth for space in game.spaces)

    def repair(self, player: int, vector: Vector) -> Vector:
        """Return a feasible strategy: clip at zero, and normalise each infoset from the top."""
        space = self.spaces[player]
        strategy = np.array(vector, np.float64)
        kernels.regret_matching(space, strategy, strategy)
        if space.rooted:
            kernels.plan_from_behaviour(space, strategy, strategy)
        return strategy

    def certify(self, x: Vector, y: Vector) -> tuple[Guarantee, Guarantee]:
        """Repair both strategies, and bound the best reply to each."""
        x, y = self.repair(0, x), self.repair(1, y)
        rows, columns = np.zeros((2, len(x))), np.zeros((2, len(y)))
        self._utilities(self._matrix, x, y, self._slack, rows, columns)
        return self._guarantee(x, 1, columns), self._guarantee(y, 0, rows)

    def _guarantee(self, strategy: Vector, opponent: int, utilities: Vector) -> Guarantee:
        sign = -1.0 if opponent else 1.0
        plain, ceiling = bounds.best_value(self.spaces[opponent], utilities, sign, ROUNDOFF)
        ceiling += self.game.rounding
        return Guarantee(strategy, ceiling, ceiling - plain)

    def bounds(self, first: Guarantee, second: Guarantee) -> tuple[float, float, float]:
        """Return `lower, upper, gap` in the user's units, rounded outwards."""
        lower, upper, offset = -first.concedes, second.concedes, self.game.offset
        gap = upper - lower
        if offset and gap:
            lower = math.nextafter(lower + offset, -math.inf)
            return lower, math.nextafter(upper + offset, math.inf), gap
        return lower + offset, upper + offset, gap

    def evaluation(self, first: Guarantee, second: Guarantee) -> Evaluation:
        """Return the full account of a pair of guarantees."""
        lower, upper, gap = self.bounds(first, second)
        value = float(first.strategy @ (self.game.shifted @ second.strategy)) + self.game.offset
        return Evaluation(min(max(value, lower), upper), lower, upper, gap)


def evaluate(game: Any, x: ArrayLike, y: ArrayLike) -> Evaluation:
    """Return the value, bounds and gap of any pair of strategies.

    Args:
        game: Anything that `efg.load` takes.
        x, y: Mixed strategies of a matrix game or realisation plans of a tree, (m,) and (n,).

    Raises:
        ValueError: If either is not a strategy of this game.
    """
    game = efg.load(game)
    certifier = Certifier(game)
    pair = certifier.certify(checked_strategy(game, 0, x), checked_strategy(game, 1, y))
    return certifier.evaluation(*pair)


def checked_strategy(game: efg.Game, player: int, given: ArrayLike) -> Vector:
    """Return a user's strategy as float64, or raise a `ValueError` that says what is wrong."""
    space, name = game.spaces[player], "xy"[player]
    try:
        strategy = np.asarray(given, np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a vector of {space.size} numbers.") from None
    if strategy.shape != (space.size,):
        raise ValueError(f"{name} has shape {strategy.shape}, but the game needs ({space.size},).")
    unusable = np.flatnonzero(~((strategy >= -_FEASIBILITY) & (strategy <= 1 + _FEASIBILITY)))
    if len(unusable):
        raise ValueError(f"{name}[{unusable[0]}] is {strategy[unusable[0]]}, not a probability.")
    excess = space.E @ strategy - space.e
    row = int(np.abs(excess).argmax())
    if abs(excess[row]) <= _FEASIBILITY:
        return strategy
    if not space.rooted:
        raise ValueError(f"{name} sums to {strategy.sum():.9g}, but a strategy must sum to 1.")
    place = f"infoset {space.infosets[row - 1]!r}" if row else "the empty sequence"
    raise ValueError(
        f"{name} is not a realisation plan: it misses E @ {name} == e by {abs(excess[row]):.3g} at "
        f"{place}. kernels.plan_from_behaviour turns action probabilities into a plan."
    )


class Incumbent:
    """The best strategy seen for each player. The gap is a sum of two parts, one for each."""

    def __init__(self, certifier: Certifier, x: Vector, y: Vector) -> None:
        self.certifier = certifier
        self.pair = certifier.certify(x, y)

    def offer(self, x: Vector, y: Vector, *, replace: bool = False) -> None:
        """Keep whichever of `x` and `y` is an improvement; with `replace`, keep both."""
        (first, second), (kept_first, kept_second) = self.certifier.certify(x, y), self.pair
        self.pair = (
            first if replace or first.concedes < kept_first.concedes else kept_first,
            second if replace or second.concedes < kept_second.concedes else kept_second,
        )

    @property
    def strategies(self) -> tuple[Vector, Vector]:
        """`x` and `y`."""
        return self.pair[0].strategy, self.pair[1].strategy

    @property
    def gap(self) -> float:
        """Their certified gap, in the user's units."""
        return self.pair[0].concedes + self.pair[1].concedes

    @property
    def allowance(self) -> float:
        """The part of the gap that stands for rounding, which no method can remove."""
        return self.pair[0].allowance + self.pair[1].allowance
