"""Matrix games, and trees in sequence form, with a stored payoff or an operator."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

import efg
from efg.formats.bundles import Bundle
from efg.model.absent import AbsentPayoff, Signature
from efg.model.arrays import Entries
from efg.model.game import as_bilinear
from efg.model.payoffs.operator import OperatorPayoff
from efg.model.play import Play
from nbsolve import kernels
from nbsolve.certify.behaviour import sensible_behaviour, utilities_against
from nbsolve.certify.bilinear import BilinearCertifier, TremblingCertifier
from nbsolve.certify.certificate import Certifier
from nbsolve.certify.values import ActionValues, bilinear_action_values
from nbsolve.kernels.jit import Array, Pair, Vector
from nbsolve.kinds.base import Kind, Plays, Profile, StatedBehaviour
from nbsolve.kinds.fingerprints import fingerprint_of, same_entries
from nbsolve.learners.base import Learners
from nbsolve.learners.products import ProductLearners
from nbsolve.learners.rule import Rule
from nbsolve.problem import Problem

COMPARED_METHODS = "auto", "cfr+", "dcfr", "pcfr+", "pdhg"

# The costs are nanoseconds in one regret iteration, which makes both products.
CALL_COST = 1e3
"""The loop itself."""

PUBLIC_SEQUENCE_COST = 3.0
"""Both traversals of a sequence of a public tree, with or without its update."""

DENSE_ENTRY_COST = 0.15
"""A stored payoff of a dense matrix."""

_SPARSE_ENTRY_COST = 1.1
"""A stored payoff of a sparse matrix."""

_PYTHON_CALL_COST = 25e3
"""A call back into Python, as for each term of a Kronecker sum."""

_KRONECKER_SEQUENCE_COST = 10.0
"""A sequence of a Kronecker sum."""

_UPDATE_COST = 2.6
"""Updating the regret of one sequence."""

_CACHED_SEQUENCES = 1e5
"""The updates of any further sequences wait for main memory."""

_UNCACHED_SLOWDOWN = 4.0
"""Each of those takes this many times as long."""

_COSTLY_SEQUENCES = 4_000_000
"""With this many sequences, the states of three regret methods would take half a gigabyte."""

_BYTES_PER_SEQUENCE = 130
"""Regrets, averages and utilities, and the strategies that are being certified or kept."""

_BYTES_PER_ENTRY = 32
"""The game's own entry, and the solver's scaled copies by rows and by columns."""

_latest_fingerprints: WeakKeyDictionary[efg.Game, Vector] = WeakKeyDictionary()
"""Each game's last fingerprint, so that a result can be saved after its operator has failed."""


def _first_actions(space: efg.StrategySpace) -> Array:
    """Return weights that normalise to the pure strategy of each infoset's first action."""
    weights = np.zeros(space.size, bool)
    for _, start, width, _ in space.blocks.tolist():
        weights[start : start + width] = True
    return weights


class BilinearKind(Kind):
    """Everything follows from products with the payoff matrix, and passes over the treeplexes."""

    game: efg.BilinearGame

    def certifier(self, tremble: float = 0.0, threads: int | None = None) -> Certifier:
        return TremblingCertifier(self.game, tremble) if tremble else BilinearCertifier(self.game)

    def _cold_start(self) -> tuple[Array, Array]:
        if not self.game.payoff.prefers_sparse_strategies:
            return super()._cold_start()
        return _first_actions(self.game.spaces[0]), _first_actions(self.game.spaces[1])

    def learners(self, problem: Problem, rule: Rule, payoff: kernels.Payoff | None) -> Learners:
        return ProductLearners(problem, rule, payoff)

    @property
    def regret_method(self) -> str:
        """In poker, predictive CFR is no faster, and before the river `dcfr+` can be slow."""
        if self.factored_boards:
            return "dcfr"
        return "dcfr+" if self.favours_averages else super().regret_method

    @property
    def favours_averages(self) -> bool:
        work = self.game.shifted_payoff.workload
        return bool(work.kronecker_sequences or work.traversed_sequences)

    @property
    def has_costly_learners(self) -> bool:
        return sum(self.game.shape) >= _COSTLY_SEQUENCES

    def iteration_cost(self) -> float:
        work, sequences = self.game.shifted_payoff.workload, sum(self.game.shape)
        products = (
            DENSE_ENTRY_COST * work.dense_entries
            + _SPARSE_ENTRY_COST * work.sparse_entries
            + _PYTHON_CALL_COST * work.python_calls
            + _KRONECKER_SEQUENCE_COST * work.kronecker_sequences
            + PUBLIC_SEQUENCE_COST * work.traversed_sequences
        )
        uncached = max(sequences - _CACHED_SEQUENCES, 0)
        updates = sequences + (_UNCACHED_SLOWDOWN - 1) * uncached
        return CALL_COST + products + _UPDATE_COST * updates

    @property
    def factored_boards(self) -> int:
        return self.game.shifted_payoff.workload.factored_boards

    def memory(self) -> int:
        entries = self.game.stored_numbers if self.game.payoff.is_explicit else 0
        return _BYTES_PER_ENTRY * entries + _BYTES_PER_SEQUENCE * sum(self.game.shape)

    @property
    def is_walked(self) -> bool:
        return self.game.payoff.is_walked

    @property
    def may_run_aside(self) -> bool:
        return self.game.payoff.is_explicit

    @property
    def compared_methods(self) -> Sequence[str]:
        return COMPARED_METHODS

    def behaviour(self, plans: Pair, tremble: float, given: StatedBehaviour | None) -> Pair:
        return sensible_behaviour(self.game, *plans, tremble, given)

    def best_responses(self, plays: Plays) -> Plays:
        certifier = BilinearCertifier(self.game)
        responses = utilities_against(certifier, plays[0].strategy, plays[1].strategy)
        for space, response in zip(certifier.spaces, responses, strict=True):
            kernels.best_response(space, response, response)
        return Play(responses[0]), Play(responses[1])

    def action_values(self, profile: Profile, moves_left: int | None) -> Sequence[ActionValues]:
        return bilinear_action_values(self.game, profile.behaviour)

    @property
    def has_values_at_hand(self) -> bool:
        lacks_chance = self.game.spaces[0].rooted and self.game.chance is None
        is_users = isinstance(self.game.payoff, OperatorPayoff)
        return super().has_values_at_hand and not (lacks_chance or is_users)

    def facts(self) -> dict[str, Any]:
        game, is_tree = self.game, self.game.spaces[0].rooted
        return {
            "form": "sequence" if is_tree else "matrix",
            **({"nodes": game.nodes} if isinstance(game, efg.SequenceFormGame) else {}),
            "infosets": [len(space.infosets) for space in game.spaces],
            "sequences" if is_tree else "strategies": game.shape,
            "shape": game.shape,
            "nonzeros": game.payoff.nonzeros,
        }

    @property
    def lacks_payoffs(self) -> bool:
        return isinstance(self.game.A, AbsentPayoff)

    def payoff_arrays(self) -> list[Entries] | None:
        return [self.game.payoff.entries()] if self.game.payoff.is_explicit else None

    @property
    def rounding(self) -> float:
        return self.game.rounding

    def has_same_payoffs(self, other: efg.Game) -> bool:
        ours, theirs = self.game, as_bilinear(other)
        if ours.A is theirs.A or (
            ours.payoff.digest and ours.payoff.digest == theirs.payoff.digest
        ):
            return True
        if not (ours.payoff.is_explicit and theirs.payoff.is_explicit):
            return False
        # The shifted payoffs keep digits that a large common part has pushed out of `A`.
        shifted = ours.shifted_payoff.entries(), theirs.shifted_payoff.entries()
        return ours.offset == theirs.offset and same_entries(*shifted)

    def signature(self) -> Signature:
        game = self.game
        if isinstance(game.A, AbsentPayoff):
            return Signature(game.A.fingerprint, game.A.digest)
        if self.is_walked:
            return Signature(None, game.payoff.digest)
        tolerated = [kernels.ProductError] if game in _latest_fingerprints else []
        with suppress(*tolerated):
            _latest_fingerprints[game] = fingerprint_of(game.shape, self._product())
        return Signature(_latest_fingerprints[game])

    def prepare_to_save(self) -> None:
        if not self.game.payoff.is_explicit:
            self.signature()

    def _product(self) -> Callable[[Vector], Vector]:
        if self.game.payoff.is_explicit:
            return self.game.payoff.matvec
        payoff, image = kernels.as_payoff(self.game.A), np.empty(self.game.shape[0])

        def multiply(v: Vector) -> Vector:
            kernels.multiply(payoff, v, image)
            return image

        return multiply

    def packed(self, record: Mapping[str, Any]) -> dict[str, Array]:
        behaviours = enumerate(record["behaviour"] or ())
        return {f"behaviour{player}": behaviour for player, behaviour in behaviours}

    def unpacked(self, bundle: Bundle) -> dict[str, Any]:
        arrays, about = bundle
        if "behaviour0" not in arrays and about["version"] >= 3:
            return {}
        shaped = (np.reshape(arrays[f"behaviour{p}"], self.game.shape[p]) for p in (0, 1))
        return {"behaviour": tuple(behaviour.astype(float) for behaviour in shaped)}
