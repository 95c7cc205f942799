"""Bounds hold in exact arithmetic where reading a payoff as float64 rounds it."""

import warnings
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest

import efg
import nbsolve
from tests.efg.walk.compiled.chain import chain_rules
from tests.support import leaf, move

BIG = 2**60

CLOSE_PAYOFFS = [
    (BIG, BIG + 1),
    (-BIG - 1, -BIG),
    (BIG - 2, BIG - 1),
    (np.int64(BIG), np.int64(BIG + 1)),
    (Fraction(1), 1 + Fraction(1, BIG)),
    (Decimal(1), Decimal("1.00000000000000000001")),
]


def assert_bounds_hold(game, low, high):
    """Player 0 chooses between two payoffs, so the value is the higher one."""
    low, high = (Fraction(int(p) if isinstance(p, np.integer) else p) for p in (low, high))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nbsolve.ConvergenceWarning)
        solution = nbsolve.solve(game, max_iter=50)
    (policy,) = solution.policy(0).values()
    first, second = map(Fraction, policy.values())
    earned = (first * low + second * high) / (first + second)
    assert Fraction(solution.lower) <= earned <= high <= Fraction(solution.upper)
    assert Fraction(solution.gap) >= high - earned


@pytest.mark.parametrize(("low", "high"), CLOSE_PAYOFFS)
@pytest.mark.parametrize("walk", [efg.from_tree, lambda root: efg.markov_form(root, key=repr)])
def test_python_walks(walk, low, high):
    assert_bounds_hold(walk(move(0, "a", leaf(low), leaf(high))), low, high)


def test_gambit_file(tmp_path):
    (path := tmp_path / "close.efg").write_text(
        f'EFG 2 R "" {{ "A" "B" }}\np "" 1 1 "a" {{ "l" "h" }} 0\n'
        f't "" 1 "" {{ {BIG}, {-BIG} }}\nt "" 2 "" {{ {BIG + 1}, {-BIG - 1} }}\n'
    )
    assert_bounds_hold(efg.load(path), BIG, BIG + 1)


@pytest.mark.parametrize(
    "walk", [efg.load, lambda rules: efg.load(rules, stored=False), efg.markov_form]
)
def test_compiled_rules(walk):
    rules = chain_rules(0, length=1, end_payoff=BIG, stop_payoff=BIG + 1)
    assert_bounds_hold(walk(rules), BIG, BIG + 1)


@pytest.mark.parametrize("walk", [efg.from_tree, lambda root: efg.markov_form(root, key=repr)])
@pytest.mark.parametrize("payoffs", [(1, 0, -(10**30)), (Fraction(1, 3), Fraction(1, 7))])
def test_a_rounded_payoff_does_not_prevent_convergence(walk, payoffs):
    solution = nbsolve.solve(walk(move(0, "a", *map(leaf, payoffs))))
    assert solution.converged
    assert solution.gap < 1e-8
    assert Fraction(solution.lower) <= payoffs[0] <= Fraction(solution.upper)


def test_exact_payoffs_need_no_allowance():
    assert efg.from_tree(move(0, "a", leaf(BIG), leaf(Fraction(1, 4)))).rounding == 0


def test_a_tree_that_always_pays_one_rounded_number_converges():
    third = Fraction(1, 3)
    solution = nbsolve.solve(efg.from_tree(move(0, "only", leaf(third), leaf(third))))
    assert solution.converged
    assert Fraction(solution.lower) <= third <= Fraction(solution.upper)
