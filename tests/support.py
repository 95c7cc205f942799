"""Small games, and outside truth to test against."""

import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

import efg
import nbsolve
from nbsolve.certify.bilinear import BilinearCertifier
from nbsolve.certify.certificate import Incumbent
from nbsolve.core.clock import Clock

SAMPLES = Path(__file__).parent / "samples"
GOOFSPIEL = "goofspiel(num_cards=4,imp_info=true,points_order=descending)"
SEPARATING = -np.array([[3.0, 0, -3], [0, 3, -4], [0, 0, 1]])

loaded = cache(efg.load)

MATRIX_METHODS = [name for name, it in nbsolve.METHODS.items() if it.solver.takes_matrices]


def solve_quietly(*args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nbsolve.ConvergenceWarning)
        return nbsolve.solve(*args, **options)


def problem_of(source):
    game = efg.load(source)
    return nbsolve.Problem(
        game, Incumbent(BilinearCertifier(game), *map(np.zeros, game.shape)), 0, Clock()
    )


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


def lp_value(game):
    """The value by SciPy's LP, from the public (A, E, e) alone."""
    game = efg.load(game)
    (E1, E2), (e1, e2), (m, n) = game.E, game.e, game.shape
    scale = game.spread or 1.0
    result = linprog(
        np.concatenate([np.zeros(n), e1]),
        A_ub=sparse.hstack([sparse.csr_array(game.A) / scale, -E1.T]),
        b_ub=np.zeros(m),
        A_eq=sparse.hstack([E2, sparse.csr_array((len(e2), len(e1)))]),
        b_eq=e2,
        bounds=[(0, None)] * n + [(None, None)] * len(e1),
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
    )
    if result.status == 4:  # About one degenerate game in 1,000, at these tolerances.
        pytest.skip("the reference LP ran into numerical difficulties")
    assert result.status == 0, result.message
    return result.fun * scale


def lp_best_reply(game, player, utility):
    return -linprog(-utility, A_eq=game.E[player], b_eq=game.e[player]).fun


def assert_feasible(game, x, y):
    for E, e, strategy in zip(game.E, game.e, (x, y), strict=True):
        assert strategy.min() >= 0
        np.testing.assert_allclose(E @ strategy, e, rtol=0, atol=1e-14)


def assert_same_game(first, second):
    for name in "nodes", "offset", "payoff_range", "rounding":
        assert getattr(first, name) == getattr(second, name)
    assert (first.A != second.A).nnz == (first.shifted != second.shifted).nnz == 0
    for one, other in zip(first.spaces, second.spaces, strict=True):
        assert (one.infosets, one.actions) == (other.infosets, other.actions)
        np.testing.assert_array_equal(one.parent, other.parent)


def assert_same_sequences(first, second, labels=True):
    assert (first.nodes, first.payoff_range) == (second.nodes, second.payoff_range)
    for one, other in zip(first.spaces, second.spaces, strict=True):
        np.testing.assert_array_equal(one.blocks, other.blocks)
        np.testing.assert_array_equal(one.parent, other.parent)
        if labels:
            assert (one.infosets, one.actions) == (other.infosets, other.actions)
        else:  # Keys are compared far sooner.
            np.testing.assert_array_equal(one.infosets._keys, other.infosets._keys)


def random_strategy(space, rng):
    kernel_space, strategy = nbsolve.kernels.as_space(space), rng.random(space.size)
    nbsolve.kernels.regret_matching(kernel_space, strategy, strategy)
    nbsolve.kernels.plan_from_behaviour(kernel_space, strategy, strategy)
    return strategy


@dataclass(eq=False)
class Node:
    """A state of an explicit tree. `player` is 0, 1, "chance", or None at a leaf."""

    player: object = None
    infoset: object = None
    children: tuple = ()
    payoffs: tuple = ()
    odds: tuple = ()

    def is_terminal(self):
        return self.player is None

    def is_chance_node(self):
        return self.player == "chance"

    def current_player(self):
        return self.player

    def legal_actions(self):
        return range(len(self.children))

    def chance_outcomes(self):
        return list(enumerate(self.odds))

    def child(self, action):
        return self.children[action]

    def returns(self):
        return self.payoffs

    def information_state_string(self, player):
        return self.infoset


def leaf(payoff, other=None):
    return Node(payoffs=(payoff, -payoff if other is None else other))


def move(player, infoset, *children):
    return Node(player, infoset, children)


def chance(*branches):
    return Node("chance", children=[b[1] for b in branches], odds=[b[0] for b in branches])


def random_tree(rng, depth=5, payoff=None):
    """A tree with perfect recall, hidden moves, lone actions and branches that never happen."""
    payoff = payoff or (lambda: int(rng.integers(-3, 4)))
    counts = {}

    def grow(level, seen):
        if level == depth or (level > 1 and rng.random() < 0.15):
            return leaf(payoff())
        mover = int(rng.choice(3, p=[0.4, 0.4, 0.2]))
        count = int(rng.integers(1, 4))
        if mover < 2:
            count = counts.setdefault((mover, seen[mover]), count + (level < 2))
        shown = rng.random(2) < 0.4
        children = [
            grow(
                level + 1,
                [
                    seen[p] + (f"m{action}" if p == mover else f"s{action}" * int(shown[p]))
                    for p in (0, 1)
                ],
            )
            for action in range(count)
        ]
        if mover < 2:
            return move(mover, f"{mover}:{seen[mover]}", *children)
        weights = rng.integers(0, 4, count) + np.eye(count)[0]
        return chance(*zip(weights / weights.sum(), children, strict=True))

    return grow(0, ["", ""])


def expected_payoff(node, policies):
    """Player 0's payoff by plain recursion, under {infoset: {action: probability}} policies."""
    if node.is_terminal():
        return node.payoffs[0]
    odds = node.odds if node.is_chance_node() else policies[node.player][node.infoset].values()
    return sum(p * expected_payoff(c, policies) for p, c in zip(odds, node.children, strict=True))
