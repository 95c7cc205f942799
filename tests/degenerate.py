"""Seeded games of every kind that is hard on a second-order method."""

import numpy as np
from scipy import sparse

import efg
from tests.support import chance, leaf, move, random_tree


def shape(rng):
    return rng.integers(1, rng.choice([8, 40, 160]), 2)


def wide_range(rng, size=None):
    return rng.normal(size=size) * 10.0 ** rng.uniform(-6, 6, size)


def repeated(rng):
    A = rng.normal(size=shape(rng))
    rows, columns = (rng.integers(0, count, 2 * count) for count in A.shape)
    return A[np.ix_(rows, columns)]


def nearly_repeated(rng):
    A = repeated(rng)
    return A + rng.normal(size=A.shape) * 10.0 ** rng.integers(-13, -5)


def dominated(rng):
    A = rng.integers(-3, 4, shape(rng))
    A = np.vstack([A, A - rng.integers(0, 2, A.shape)])
    return np.hstack([A, A + rng.integers(0, 2, A.shape)])


def low_rank(rng):
    (m, n), rank = shape(rng), rng.integers(1, 6)
    return rng.normal(size=(m, rank)) @ rng.normal(size=(rank, n))


def skew(rng):
    A = rng.integers(-1, 2, (shape(rng)[0],) * 2)
    return A - A.T


def thin(rng):
    A = rng.integers(0, 10, (5, 5000)) if rng.random() < 0.5 else rng.normal(size=(5, 5000))
    return A if rng.random() < 0.5 else A.T


def smooth(rng):
    """Polynomials on a grid: neighbouring strategies are almost dependent."""
    s, t = (np.linspace(0, 1, count + 1) for count in shape(rng))
    return (
        np.polynomial.polynomial.polygrid2d(s, t, rng.normal(size=(6, 6))) + (s[:, None] - t) ** 2
    )


def bluffing_tree(rng, payoff):
    """Private cards, some never dealt together, then public moves: equilibria mix, and go deep."""
    cards, depth, widths = rng.integers(2, 6), rng.integers(2, 7), {}

    def grow(hands, history):
        if history not in widths:
            stops = len(history) == depth or (len(history) > 1 and rng.random() < 0.3)
            widths[history] = 0 if stops else rng.integers(2, 4)
        if not widths[history]:
            return leaf(payoff())
        player = len(history) % 2
        children = (grow(hands, history + str(action)) for action in range(widths[history]))
        return move(player, f"{hands[player]}:{history}", *children)

    odds = rng.integers(0, 3, (cards, cards)) + np.eye(cards)
    return chance(*((odds[h] / odds.sum(), grow(h, "")) for h in np.ndindex(cards, cards)))


def tree(payoff):
    def build(rng):
        if rng.random() < 0.7:
            return efg.from_tree(bluffing_tree(rng, lambda: payoff(rng)))
        return efg.from_tree(random_tree(rng, rng.integers(3, 12), lambda: payoff(rng)))

    return build


KINDS = {
    "normal": lambda rng: rng.normal(size=shape(rng)),
    "repeated": repeated,
    "nearly repeated": nearly_repeated,
    "dominated": dominated,
    "low rank": low_rank,
    "zero-one": lambda rng: rng.random(shape(rng)) < rng.uniform(0.05, 0.95),
    "ties": lambda rng: rng.integers(-1, 2, shape(rng)),
    "skew": skew,
    "thin": thin,
    "smooth": smooth,
    "twelve orders": lambda rng: wide_range(rng, shape(rng)),
    "sparse": lambda rng: sparse.random_array(4 * shape(rng), density=0.03, rng=rng),
    "tree with ties": tree(lambda rng: int(rng.integers(-2, 3))),
    "zero-one tree": tree(lambda rng: int(rng.random() < 0.5)),
    "normal tree": tree(lambda rng: rng.normal()),
    "tree over twelve orders": tree(wide_range),
}


def degenerate_game(seed):
    kind = list(KINDS)[seed % len(KINDS)]
    return kind, efg.load(KINDS[kind](np.random.default_rng(seed)))
