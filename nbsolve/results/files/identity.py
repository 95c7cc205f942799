"""Whether a solution belongs to a game."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NoReturn
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

import efg
from efg.model.locks.game import Lock
from efg.model.locks.space import LockedSpace
from efg.model.markov.graph import Menus, StateGraph
from efg.model.payoffs import PayoffMatrix
from nbsolve import kernels
from nbsolve.certify.certificate import Certifier
from nbsolve.certify.markov import MarkovCertifier
from nbsolve.certify.public import certifier_for
from nbsolve.kernels.jit import Vector
from nbsolve.results.evaluation import Evaluation, plays_of

_PROBES = 4

_PIECE = 16_384
"""A probe is made so many entries at a time, so that the steps in between stay in the cache."""

_SUM_ROUNDING, _ENTRY_ROUNDING = 1e-13, 1e-14
"""The relative differences, in a fingerprint and in one payoff, that are put down to rounding."""

_ALLOWANCES = 8
"""Two computations of one bound differ by at most this many of its rounding allowances."""

_VALUE_ROUNDING = 1e-10
"""A Markov game's values come from iterations that stop at this fraction of the payoff range."""

_ABSENT = "The file holds no payoffs: give load_solution the game as well."
_ALL_THE_SAME = "To use the strategies all the same, give (s.x, s.y)"
_OTHER_PAYOFFS = f"its payoffs differ. {_ALL_THE_SAME}"

_latest: WeakKeyDictionary[efg.Game, Vector] = WeakKeyDictionary()


class AbsentPayoff(PayoffMatrix):
    """Stands for the payoffs of a game that was too large to store with its solution."""

    def __init__(
        self, shape: tuple[int, int], fingerprint: Vector | None, digest: str | None = None
    ) -> None:
        self.shape, self.fingerprint, self.digest = shape, fingerprint, digest
        self.is_walked = fingerprint is None

    def matvec(self, y: Vector) -> NoReturn:
        raise efg.GameError(_ABSENT)

    def rmatvec(self, x: Vector) -> NoReturn:
        self.matvec(x)


class AbsentGraph(StateGraph):
    """The same for a Markov game. It has the states and actions, and nothing that follows them."""

    fingerprint: Vector

    def __init__(self, names: Sequence[str], menus: Sequence[Menus], fingerprint: Vector) -> None:
        vars(self).update(names=names, menus=menus, fingerprint=fingerprint)

    def __getattr__(self, name: str) -> NoReturn:
        is_left_out = name in ("rewards", "transitions", "start", "final")
        raise efg.GameError(_ABSENT) if is_left_out else AttributeError(name)


def fingerprint(game: efg.Game) -> Vector | None:
    """Return `uᵀAv` for a few fixed vectors, and last the largest 1-norm of `Av`, as a scale.

    Unlike a hash, this suits an operator too, and allows for another machine's rounding.
    An operator that has since failed keeps the last fingerprint that it gave. A Markov game has
    such a row for each of its arrays. A walked payoff has none, which would take several walks.
    """
    if isinstance(game, efg.MarkovGame):
        graph = game.graph
        if isinstance(graph, AbsentGraph):
            return graph.fingerprint
        return np.array([_probed(part.shape, part.dot) for part in _matrices(graph)])
    if isinstance(game.A, AbsentPayoff):
        return game.A.fingerprint
    if game.payoff.is_walked:
        return None
    tolerated = [kernels.ProductError] if game in _latest else []
    with suppress(*tolerated):
        _latest[game] = _probed(game.shape, _product(game))
    return _latest[game]


def _product(game: efg.Game) -> Callable[[Vector], Vector]:
    if game.payoff.is_explicit:
        return game.payoff.matvec
    payoff, image = kernels.as_payoff(game.A), np.empty(game.shape[0])

    def multiply(v: Vector) -> Vector:
        kernels.multiply(payoff, v, image)
        return image

    return multiply


def _matrices(graph: StateGraph) -> list[Any]:
    """All the numbers of a graph, with each vector as one column."""
    vectors = graph.rewards, graph.start, graph.final, np.array([graph.opening])
    return [graph.transitions, *(vector[:, None] for vector in vectors)]


def _probed(shape: tuple[int, int], multiply: Callable[[Vector], Vector]) -> Vector:
    sums, size = [], 0.0
    for probe in range(1, _PROBES + 1):
        image = multiply(_wave(shape[1], probe))
        weights = _wave(shape[0], _PROBES + probe)
        sums.append(np.multiply(image, weights, out=weights).sum())
        size = max(size, np.abs(image, out=weights).sum())
        del weights  # A flop has no room for one more such vector.
    return np.array([*sums, size])


def _wave(length: int, number: int) -> Vector:
    """Irregular values in [-1, 1], from integers alone so that every machine agrees."""
    wave = np.empty(length)
    for start in range(0, length, _PIECE):
        piece, first = wave[start : start + _PIECE], (number << 32) + start + 1
        mixed = np.arange(first, first + len(piece), dtype=np.uint64)
        mixed *= mixed * mixed * np.uint64(0x9E3779B97F4A7C15)
        piece[:] = (mixed >> np.uint64(44)) / 2**19 - 1
    return wave


def check_belongs(result: Evaluation, game: efg.Game) -> None:
    """Raise unless a result's own game has the strategies of `game`, and its payoffs to rounding.

    That is enough for a caller that computes the bounds afresh. One that passes on the result's own
    bounds needs `confirmed_in`.
    """
    if (own := result.game) is game:
        return
    if not _same_strategies(own, game):
        raise _another_game(own, game, "its strategies differ")
    if _timing(own) != _timing(game):
        raise _another_game(own, game, f"its discount or horizon differs. {_ALL_THE_SAME}")
    if not (_is_identical(own, game) or _has_close_payoffs(result, game)):
        raise _another_game(own, game, _OTHER_PAYOFFS)


def confirmed_in(game: efg.Game, result: Evaluation) -> dict[str, Any]:
    """Return the fields that make `result` one of `game`, or raise if it belongs to another game.

    A comparison that allows for rounding can miss a small change beside a huge payoff. So unless
    the two games are identical, best responses in `game` itself must confirm the saved bounds.
    """
    check_belongs(result, game)
    own = result.game
    if _is_identical(own, game) or _lacks_fingerprint(own, game):  # Then they were just confirmed.
        return {"game": game}
    found, slack = _certified_again(result, game)
    if found["lower"] < result.lower - slack or found["upper"] > result.upper + slack:
        raise _another_game(own, game, _OTHER_PAYOFFS)
    slack += _VALUE_ROUNDING * game.relevant_spread
    return {"game": game} | {
        name: found[name]
        for name in ("value", "values")
        if name in found and not np.allclose(getattr(result, name), found[name], 0, slack)
    }


def _another_game(own: efg.Game, game: efg.Game, fault: str) -> efg.GameError:
    return efg.GameError(
        f"This solution belongs to another game: {_described(own)} is not {_described(game)}, "
        f"for {fault}."
    )


def _described(game: efg.Game) -> str:
    if isinstance(game, efg.MarkovGame):
        return f"{game.name} ({len(game.states):,} states)"
    return f"{game.name} ({game.shape[0]} x {game.shape[1]})"


def _timing(game: efg.Game) -> tuple[float, int | None] | None:
    return (game.discount, game.horizon) if isinstance(game, efg.MarkovGame) else None


def _layout(game: efg.Game) -> list[Any]:
    arrays = [array for space in game.spaces for array in (space.blocks, space.parent)]
    if isinstance(game, efg.MarkovGame):
        arrays += [layout.states for layout in game.graph.layouts]
    return arrays


def _same_strategies(one: efg.Game, other: efg.Game) -> bool:
    first, second = _layout(one), _layout(other)
    is_alike = one.shape == other.shape and len(first) == len(second)
    return is_alike and all(map(np.array_equal, first, second))


def _stored_arrays(game: efg.Game) -> list[Any] | None:
    """All the numbers that define a game's payoffs, or None if they are not stored."""
    if isinstance(game, efg.MarkovGame):
        return None if isinstance(game.graph, AbsentGraph) else _matrices(game.graph)
    return [game.payoff.entries()] if game.payoff.is_explicit else None


def _is_identical(one: efg.Game, other: efg.Game) -> bool:
    """Whether the payoffs are known to be the same, with no allowance for rounding."""
    if one is other or (one.payoff.digest and one.payoff.digest == other.payoff.digest):
        return True
    first, second = _stored_arrays(one), _stored_arrays(other)
    if first is None or second is None:
        return one.A is other.A and not isinstance(one, efg.MarkovGame)
    if one.offset or other.offset:  # The shifted payoffs keep digits that `A` has lost.
        first, second = [*first, one.shifted], [*second, other.shifted]
    return all(A is B or _same_entries(A, B, 0.0, 0.0) for A, B in zip(first, second, strict=True))


def _lacks_fingerprint(one: efg.Game, other: efg.Game) -> bool:
    return one.payoff.is_walked or other.payoff.is_walked


def _has_close_payoffs(result: Evaluation, game: efg.Game) -> bool:
    own = result.game
    if _lacks_fingerprint(own, game):
        return _gives_the_same_numbers(result, game)
    first, second = _stored_arrays(own), _stored_arrays(game)
    if first is not None and second is not None:
        pairs = zip(first, second, strict=True)
        return all(_same_entries(A, B, _ENTRY_ROUNDING, own.rounding) for A, B in pairs)
    saved: Any = fingerprint(own)
    return bool((np.abs(saved - fingerprint(game)) <= _SUM_ROUNDING * saved[..., -1:]).all())


def _gives_the_same_numbers(result: Evaluation, game: efg.Game) -> bool:
    """Whether one walk gives the result's numbers. A digest changes with any edit of the rules."""
    found, slack = _certified_again(result, game)
    names = "value", "lower", "upper"
    theirs = [*(getattr(result, name) for name in names), *result.game.payoff_range]
    ours = [*(found[name] for name in names), *game.payoff_range]
    # The two games may be held in different ways, with different allowances.
    return np.allclose(theirs, ours, _ENTRY_ROUNDING, slack + _ALLOWANCES * result.game.rounding)


def _certified_again(result: Evaluation, game: efg.Game) -> tuple[dict[str, Any], float]:
    """The fields of `result` in `game`, under its lock and tremble, and their rounding error."""
    strategies: Any = result.x, result.y
    if isinstance(game, efg.MarkovGame):
        certifier: Certifier = MarkovCertifier(game)
        strategies = plays_of(result)
    else:
        if getattr(result, "lock", None):
            stated: Any = result.given_behaviour
            lock = Lock.of_behaviour(game, stated)
            game, strategies = lock.game, map(LockedSpace.lowered, lock.sides, strategies)
        certifier = certifier_for(game, getattr(result, "tremble", 0.0))
    first, second = certifier.certify(*strategies)
    last_digit = math.ulp(max(abs(result.lower), abs(result.upper)))
    slack = _ALLOWANCES * (first.allowance + second.allowance + last_digit)
    return certifier.account(first, second), slack


def _same_entries(A: Any, B: Any, relative: float, absolute: float) -> bool:
    if A.shape != B.shape or not A.shape[0]:
        return A.shape == B.shape
    if sparse.issparse(A) or sparse.issparse(B):
        A, B = sparse.csr_array(A), sparse.csr_array(B)
    return bool((abs(A - B) - relative * abs(A)).max() <= absolute)
