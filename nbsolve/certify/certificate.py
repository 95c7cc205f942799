"""Bounds on a game's value from best responses. Nothing here trusts a solver."""

import math
import sys
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

import efg
from efg.model.arrays import ROUNDOFF
from efg.model.payoffs.base import PAYOFF_ROUNDINGS, ExplicitPayoff
from nbsolve import kernels
from nbsolve.certify.utilities import utility_kernel
from nbsolve.kernels import bounds, trembles
from nbsolve.kernels.jit import Array, Pair, Vector

_NEAR_UNDERFLOW = 1e-250
"""Above this size, a payoff or a bound has a rounding allowance far larger than any underflow."""

_REPAIR_ROUNDING = 8 * ROUNDOFF
"""How far a repair may move a feasible plan, relatively, for each level of the tree."""

_UNDERFLOW = 1e-300
"""Near the end of float64's range, numbers lose their relative precision."""


class Guarantee(NamedTuple):
    """A feasible strategy and what it secures, in the game's shifted payoffs.

    Attributes:
        strategy: The mixed strategy or plan.
        concedes: No reply earns the opponent more than this, in the opponent's own sign.
        allowance: The part of `concedes` that stands for rounding.
        utility: Player 0's payoff at each of the opponent's sequences. Empty if it was not kept.
    """

    strategy: Vector
    concedes: float
    allowance: float
    utility: Vector


def _smallest_nonzero(numbers: Array) -> float:
    positive = numbers.min(where=numbers > 0, initial=np.inf)
    return float(min(positive, -numbers.max(where=numbers < 0, initial=-np.inf)))


class Certifier:
    """Turns any pair of vectors into feasible strategies and their guarantees."""

    tremble = 0.0

    def __init__(self, game: efg.Game) -> None:
        self.game, self.offset = game, game.offset
        # How many roundings one term of a product may carry: those of its payoff, and four for
        # each decision on the way to its sequence.
        self._slack = PAYOFF_ROUNDINGS + 4.0 * max(space.depth for space in game.spaces)
        self._rounding = game.rounding
        if game.fine_rounding and game.stakes:
            self._rounding = game.fine_rounding[0]
            self._slack += game.fine_rounding[1]
        # A product that underflows is wrong by a fixed amount, however small it is.
        products = game.shifted_payoff.size + sum(game.shape) + getattr(game, "nodes", 0)
        self._underflow = 2 * products * math.ulp(0.0)
        if 0 < game.spread < _NEAR_UNDERFLOW:
            self._rounding += self._underflow

    @cached_property
    def spaces(self) -> tuple[kernels.Space, kernels.Space]:
        """Each player's strategy space, for the kernels."""
        return kernels.as_space(self.game.spaces[0]), kernels.as_space(self.game.spaces[1])

    @cached_property
    def _utility_kernel(self) -> tuple[Any, Any]:
        return utility_kernel(self.game.shifted_payoff)

    def repair(self, player: int, vector: Vector) -> Vector:
        """Return a feasible strategy: clip at zero, and normalise each infoset from the top."""
        space = self.spaces[player]
        strategy = np.array(vector, np.float64)
        kernels.regret_matching(space, strategy, strategy)
        if space.rooted:
            kernels.plan_from_behaviour(space, strategy, strategy)
        return strategy

    def restored(self, x: Vector, y: Vector) -> Pair:
        """Repair two saved strategies only if they are infeasible, for it changes the last bits."""
        repaired = self.repair(0, x), self.repair(1, y)
        rounding = _REPAIR_ROUNDING * max(space.depth for space in self.game.spaces)
        is_close = partial(np.allclose, rtol=rounding, atol=_UNDERFLOW)
        return (x, y) if all(map(is_close, (x, y), repaired)) else repaired

    def certify(self, x: Vector, y: Vector) -> tuple[Guarantee, Guarantee]:
        """Repair both strategies, and bound the best reply to each."""
        return self.guarantees(self.repair(0, x), self.repair(1, y))

    def guarantees(self, x: Vector, y: Vector) -> tuple[Guarantee, Guarantee]:
        """Bound the best reply to each of two strategies that `repair` once returned."""
        rows, columns = np.zeros((2, len(x))), np.zeros((2, len(y)))
        write_utilities, matrix = self._utility_kernel
        write_utilities(matrix, x, y, self._slack, rows, columns)
        return self._guarantee(x, 1, columns), self._guarantee(y, 0, rows)

    def _guarantee(self, strategy: Vector, opponent: int, utilities: Vector) -> Guarantee:
        utility, sign = utilities[0].copy(), -1.0 if opponent else 1.0
        plain, ceiling = self._best_value(self.spaces[opponent], utilities, sign)
        ceiling += self._rounding
        if abs(ceiling) < _NEAR_UNDERFLOW and self._may_underflow(strategy):
            ceiling += self._underflow
        return Guarantee(strategy, ceiling, ceiling - plain, utility)

    def _may_underflow(self, strategy: Vector) -> bool:
        """Whether a probability times an entry can underflow. If not, a bound of 0 stays exact."""
        return _smallest_nonzero(strategy) * self._smallest_entry < sys.float_info.min

    @cached_property
    def _smallest_entry(self) -> float:
        payoff = self.game.shifted_payoff
        # An operator hides its entries, but has an absolute allowance in `game.rounding`.
        return _smallest_nonzero(payoff.values) if isinstance(payoff, ExplicitPayoff) else math.inf

    def _best_value(
        self, space: kernels.Space, utilities: Array, sign: float
    ) -> tuple[float, float]:
        return bounds.best_value(space, utilities, sign, ROUNDOFF)

    def bounds(self, first: Guarantee, second: Guarantee) -> tuple[float, float, float]:
        """Return `lower, upper, gap` in the user's units, rounded outwards."""
        lower, upper, offset = -first.concedes, second.concedes, self.game.offset
        gap = upper - lower
        if offset and gap:
            lower = math.nextafter(lower + offset, -math.inf)
            return lower, math.nextafter(upper + offset, math.inf), gap
        return lower + offset, upper + offset, gap

    def account(self, first: Guarantee, second: Guarantee) -> dict[str, Any]:
        """Return the fields of an `Evaluation` of a pair of guarantees."""
        lower, upper, gap = self.bounds(first, second)
        value = self._value(first, second) + self.game.offset
        numbers = {"value": min(max(value, lower), upper), "lower": lower, "upper": upper}
        return numbers | {"gap": gap, "x": first.strategy, "y": second.strategy, "game": self.game}

    def _value(self, first: Guarantee, second: Guarantee) -> float:
        # Not a BLAS product, whose threads would spin on after it.
        return float((first.strategy * second.utility).sum())


class TremblingCertifier(Certifier):
    """For the game in which both players give every action a probability of at least `tremble`."""

    def __init__(self, game: efg.Game, tremble: float) -> None:
        super().__init__(game)
        self.tremble, self._slack = tremble, 2 * self._slack
        most = max(int(space.blocks[:, 3].max(initial=1)) for space in game.spaces)
        if most * tremble > 1:
            raise ValueError(
                f"tremble must be at most 1/{most}, since an infoset has {most} actions."
            )

    def intended(self, player: int, vector: Vector) -> Vector:
        """Return the behaviour that comes nearest to the plan `vector` once it trembles."""
        space, behaviour = self.spaces[player], np.array(vector, np.float64)
        kernels.behaviour_from_plan(space, behaviour, behaviour)
        kernels.regret_matching(space, behaviour - self.tremble, behaviour)
        return behaviour

    def repair(self, player: int, vector: Vector) -> Vector:
        strategy = self.intended(player, vector)
        trembles.trembling_plan(self.spaces[player], strategy, self.tremble, strategy)
        return strategy

    def _best_value(
        self, space: kernels.Space, utilities: Array, sign: float
    ) -> tuple[float, float]:
        return trembles.best_trembling_value(space, utilities, sign, ROUNDOFF, self.tremble)


class Incumbent:
    """The best strategy seen for each player.

    The gap is what `x` concedes plus what `y` concedes, so each is improved on its own.
    """

    def __init__(
        self, certifier: Certifier, x: Vector, y: Vector, *, is_saved: bool = False
    ) -> None:
        self.certifier = certifier
        if is_saved:
            self.pair = certifier.guarantees(*certifier.restored(x, y))
        else:
            self.pair = certifier.certify(x, y)

    def offer(self, x: Vector, y: Vector, *, replace: bool = False) -> None:
        """Keep whichever of `x` and `y` is an improvement; with `replace`, keep both."""
        (first, second), (kept_first, kept_second) = self.certifier.certify(x, y), self.pair
        self.pair = (
            first if replace or self._is_better(first, kept_first) else kept_first,
            second if replace or self._is_better(second, kept_second) else kept_second,
        )

    def _is_better(self, new: Guarantee, kept: Guarantee) -> bool:
        return new.concedes < kept.concedes

    @property
    def is_thorough(self) -> bool:
        """Whether a small gap is all that is wanted. A Markov game wants one in every state."""
        return True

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
