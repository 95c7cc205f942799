"""Each step of the certificate bounds its own error, as measured in exact fractions.

In a whole bound, the slack of the other steps would hide the loss of one step's allowance.
"""

from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse

import efg
import nbsolve
from efg.model.payoffs.base import PAYOFF_ROUNDINGS
from efg.walk import leaves
from nbsolve import kernels
from nbsolve.kernels import bounds, trembles
from nbsolve.kinds import kind_of
from tests.rational import normalised
from tests.support import chance, leaf, move, random_tree

ROUNDOFF = Fraction(1, 2**53)
ABSORBED = 0.9 * 2.0**-53

exact = np.vectorize(Fraction, otypes=[object])


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("slack", [0, 1000])
@pytest.mark.parametrize("terms", ["random", "absorbed", "cancelling"])
def test_utilities_are_within_their_errors(terms, slack, is_sparse):
    """Each term may be off by `slack` roundings. Its multiplication by 1 adds none."""
    rng = np.random.default_rng(0)
    vector = np.zeros(4096)
    if terms == "random":
        vector[:100] = rng.normal(size=100)
    elif terms == "absorbed":
        vector[0], vector[32::32] = 1, ABSORBED
    else:
        vector[:31] = rng.normal(size=31)
        vector[31] = -vector.sum()
    total, size = exact(vector).sum(), exact(abs(vector)).sum()
    for A, side in (vector[None], 0), (vector[:, None], 1):
        utilities = [np.zeros((2, length)) for length in A.shape]
        arguments = *map(np.ones, A.shape), float(slack), *utilities
        if is_sparse:
            bounds.sparse_utilities(bounds.csr_arrays(sparse.csr_array(A)), *arguments)
        else:
            bounds.dense_utilities(efg.load(A).A, *arguments)
        computed, error = exact(utilities[side][:, 0])
        assert abs(computed - total) + slack * ROUNDOFF * size <= ROUNDOFF * error


@pytest.mark.parametrize("offset", [0, 1000])
def test_a_weighted_payoff_is_within_its_roundings(offset):
    rng = np.random.default_rng(0)
    payoffs = offset + exact(rng.integers(1, 7001, (1, 500))) / 7001
    game, weights = efg.load(payoffs), rng.random(500)
    terms = (payoffs - Fraction(game.offset)) * exact(weights)
    errors = abs(exact(game.shifted * weights) - terms)
    assert (errors <= PAYOFF_ROUNDINGS * ROUNDOFF * abs(terms)).all()


def exact_best_value(space, utilities, tremble):
    values, tremble = list(utilities), Fraction(tremble)
    for infoset in reversed(range(len(space.parent))):
        own = values[space.sequences(infoset)]
        best = tremble * sum(own) + (1 - len(own) * tremble) * max(own)
        if not space.rooted:
            return best
        values[space.parent[infoset]] += best
    return values[0]


def assert_ceiling_holds(space, utilities, errors, tremble):
    arguments = kernels.as_space(space), np.array([utilities, errors]), 1.0, float(ROUNDOFF)
    if tremble:
        _, ceiling = trembles.best_trembling_value(*arguments, tremble)
    else:
        _, ceiling = bounds.best_value(*arguments)
    assert exact_best_value(space, exact(utilities) + ROUNDOFF * exact(errors), tremble) <= ceiling


@pytest.mark.parametrize("tremble", [0, 0.001, 0.1])
@pytest.mark.parametrize("error", [0, 0.4, 1000])
def test_a_best_response_allows_for_its_utilities_errors(error, tremble):
    rng = np.random.default_rng(0)
    spaces = [efg.load(np.eye(9)).spaces[0], efg.from_tree(leaf(0)).spaces[0]]
    spaces += [efg.from_tree(random_tree(rng)).spaces[0] for _ in range(5)]
    for space in spaces * 20:
        utilities = rng.normal(size=space.size)
        assert_ceiling_holds(space, utilities, error * abs(utilities), tremble)


@pytest.mark.parametrize("tremble", [0, 0.25])
def test_a_best_response_allows_for_its_sum_over_infosets(tremble):
    root = chance(*((1 / 64, move(0, str(k), leaf(1), leaf(0))) for k in range(64)))
    space = efg.from_tree(root).spaces[0]
    utilities = np.full(space.size, ABSORBED)
    utilities[0] = 1
    assert_ceiling_holds(space, utilities, np.zeros(space.size), tremble)


def test_a_trembling_response_allows_for_its_sum_over_actions():
    space = efg.load(np.ones((256, 1))).spaces[0]
    utilities = np.full(256, ABSORBED)
    utilities[0] = 1
    assert_ceiling_holds(space, utilities, np.zeros(256), 1 / 256)
    # Equal terms that are no power of two make every partial sum round.
    for utility in np.random.default_rng(0).random(20):
        assert_ceiling_holds(space, np.full(256, utility), np.zeros(256), 1 / 256)


def exact_plan(space, plan):
    """The feasible plan that plays each infoset in the proportions of `plan`."""
    feasible = exact(plan)
    for infoset, parent in enumerate(space.parent):
        own = space.sequences(infoset)
        feasible[own] *= feasible[parent] / feasible[own].sum()
    return feasible


def test_a_public_tree_allows_for_plans_that_miss_their_constraints():
    game, rng = efg.load("leduc").replace(rounding=0.0), np.random.default_rng(0)
    guarantees = kind_of(game).certifier().certify(*(rng.random(size) for size in game.shape))
    for space, guarantee in zip(game.spaces, guarantees, strict=True):
        plan = guarantee.strategy
        miss = max(abs(exact(plan) / exact_plan(space, plan) - 1))
        assert 0 < miss * Fraction(game.spread) / 2 <= guarantee.allowance


def test_a_lock_allows_for_the_product_of_its_probabilities():
    odds, root = {"0": 1 - 2.0**-20, "1": 2.0**-20 + ABSORBED / 2}, leaf(1)
    for k in range(100):
        root = move(0, f"locked {k}", move(0, f"free {k}", root, leaf(0)), leaf(0))
    locked = efg.locked(efg.from_tree(root), {0: {f"locked {k}": odds for k in range(100)}})
    assert 0 < abs(Fraction(locked.A.max()) - normalised(odds)["0"] ** 100) <= locked.rounding


def test_a_lock_allows_for_the_sum_over_its_sequences():
    """One level of three actions, but 512 sequences whose payoffs add up to one entry."""
    odds = normalised(dict(enumerate([1, *[ABSORBED / 2] * 511])))
    root = chance(*((p, move(0, str(k), leaf(1), leaf(0), leaf(0))) for k, p in odds.items()))
    game = efg.from_tree(root).replace(rounding=0.0)
    locked = efg.locked(game, {0: {str(k): {"0": 1} for k in odds}})
    assert 0 < abs(Fraction(locked.A[0, 0]) - exact(game.A.data).sum()) <= locked.rounding


def test_normalising_many_weights_is_compensated():
    weights = np.full(1000, ABSORBED)
    weights[0] = 1
    x = nbsolve.evaluate(np.ones((1000, 1)), weights, [1]).x
    assert abs(exact(x).sum() - 1) <= 3 * ROUNDOFF


def test_merging_leaves_is_counted(monkeypatch):
    monkeypatch.setattr(leaves, "_FIRST_MERGE", 1)
    probabilities = np.array([1, *[ABSORBED] * 127])
    merged, zeros = leaves.Leaves(), np.zeros(128, np.uint32)
    merged.add(leaves.Batch(zeros, zeros, probabilities, np.ones(128)))
    (total,) = merged.all().chance
    assert 0 < abs(Fraction(total) - exact(probabilities).sum()) <= merged.merged * ROUNDOFF
