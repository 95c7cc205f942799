"""The bounds contain the best responses to the returned policies, computed in exact fractions.

Rounding errors of random inputs mostly cancel, so each rounding allowance also has an input whose
errors all point one way. `test_rounding_steps.py` has the allowances that others always cover.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import efg
import nbsolve
import nbsolve.cluster
from tests.efg.walk.compiled.chain import chain_rules
from tests.efg.walk.compiled.drawn import as_rules
from tests.holdem import PlainHoldem
from tests.rational import best_response_value, exact_bounds, matrix_tree, normalised
from tests.support import chance, leaf, move, random_tree, solve_quietly

ABSORBED = 0.9 * 2.0**-53
"""Adding this to 1 gives 1, so a sum of such terms always errs downwards."""

ODDS = 1 - 2.0**-20, 2.0**-20 + ABSORBED / 2
"""Their float sum is 1, but their true sum is more: each factor `ODDS[0]` errs upwards."""

PENALTY = 1e9

seeds = pytest.mark.parametrize("seed", range(8))
signs = pytest.mark.parametrize("sign", [1, -1])


def assert_proved(root, result, lock=None, tremble=0):
    lower, upper = exact_bounds(root, [result.policy(0), result.policy(1)], lock, tremble)
    assert Fraction(result.lower) <= lower
    assert upper <= Fraction(result.upper)


def assert_runs_proved(root, game, method="dcfr", **restrictions):
    for iterations in 0, 7:
        result = solve_quietly(game, method, tol=0, max_iter=iterations, **restrictions)
        assert_proved(root, result, **restrictions)


def random_policy(space, rng):
    return {
        infoset: dict(zip(actions, rng.dirichlet(np.ones(len(actions))), strict=True))
        for infoset, actions in zip(space.infosets, space.actions, strict=True)
    }


def restrictions_of(game, rng):
    """None, a lock of every third infoset, a tremble, and both."""
    lock = {
        player: dict(list(random_policy(space, rng).items())[player::3])
        for player, space in enumerate(game.spaces)
    }
    return [{}, {"lock": lock}, {"tremble": 0.01}, {"lock": lock, "tremble": 0.01}]


def running_sums(A):
    """An operator that adds its terms from left to right, on every machine."""
    return LinearOperator(
        A.shape,
        lambda y: np.cumsum(A * np.ravel(y), axis=1)[:, -1],
        lambda x: np.cumsum(A.T * np.ravel(x), axis=1)[:, -1],
    )


STORAGE = {
    "dense": np.asarray,
    "sparse": sparse.csr_array,
    "operator": running_sums,
    "with_operator": lambda A: efg.with_operator(efg.load(A), running_sums(A)),
    "kronecker": lambda A: efg.KroneckerSum([(A, [[1]])]),
}

PAYOFFS = {
    "plain": lambda rng: rng.normal(),
    "wide": lambda rng: rng.normal() * 10.0 ** rng.integers(-9, 10),
    "offset": lambda rng: 1e9 + rng.normal(),
    "penalty": lambda rng: rng.normal() if rng.random() < 0.9 else -PENALTY,
    "subnormal": lambda rng: int(rng.integers(-9, 10)) * math.ulp(0.0),
}


@pytest.mark.parametrize("payoffs", PAYOFFS)
@pytest.mark.parametrize("storage", STORAGE)
def test_random_matrices(storage, payoffs):
    rng = np.random.default_rng(0)
    A = np.array([[PAYOFFS[payoffs](rng) for _ in range(7)] for _ in range(5)])
    if payoffs == "subnormal" and storage not in ("dense", "sparse"):
        A *= 1e60  # An operator must pass a test of its transpose, which needs a few digits.
    game = efg.load(STORAGE[storage](A))
    for restrictions in restrictions_of(game, rng):
        assert_runs_proved(matrix_tree(A), game, **restrictions)


@seeds
@pytest.mark.parametrize("offset", [0, 10**9, 2**70])
def test_matrices_of_fractions(seed, offset):
    numerators = np.random.default_rng(seed).integers(-99, 100, (3, 4)).tolist()
    A = [[offset + Fraction(numerator, 7) for numerator in row] for row in numerators]
    assert_runs_proved(matrix_tree(A), A)
    assert_proved(matrix_tree(A), solve_quietly(A))


@signs
@pytest.mark.parametrize("is_wide", [True, False])
@pytest.mark.parametrize("storage", STORAGE)
def test_a_long_sum_that_absorbs_its_terms(storage, is_wide, sign):
    A = np.zeros((2, 4096))
    A[0], A[1] = sign, sign / 2
    weights = np.zeros(4096)
    weights[0], weights[32::32] = 1, ABSORBED / 2
    A, strategies = (A, ([0.5, 0.5], weights)) if is_wide else (A.T, (weights, [0.5, 0.5]))
    A = A * np.where(np.arange(A.size).reshape(A.shape) == 1 + (not is_wide), -1, 1)  # No offset.
    assert_proved(matrix_tree(A), nbsolve.evaluate(STORAGE[storage](A), *strategies))


@signs
def test_the_sequence_form_of_an_operator(sign):
    """An entry may be off by as much as a sum of `m + n` terms."""
    A = np.full((1, 200), float(sign))
    A[0, 0] = 0
    game = efg.sequence_form(aslinearoperator(A * (1 - 100 * ABSORBED)))
    assert_runs_proved(matrix_tree(A), game)


@pytest.mark.parametrize("payoffs", PAYOFFS)
@pytest.mark.parametrize("kind", ["python", "stored", "unstored"])
def test_random_trees(kind, payoffs):
    for rng in map(np.random.default_rng, range(4)):
        root = random_tree(rng, 4, lambda rng=rng: PAYOFFS[payoffs](rng))
        if kind == "python":
            game = efg.from_tree(root)
        else:
            game = efg.load(as_rules(root), stored=kind == "stored", processes=1)
        for restrictions in restrictions_of(game, rng):
            assert_runs_proved(root, game, **restrictions)


@seeds
def test_a_tree_whose_payoff_is_an_operator(seed):
    root = random_tree(np.random.default_rng(seed), 4)
    game = efg.from_tree(root)
    assert_runs_proved(root, efg.with_operator(game, aslinearoperator(game.A)))


def chance_chain(end, depth=100):
    """Each exit has a sequence of its own, so that no entry is a sum of many leaves."""
    for k in range(depth):
        end = chance((ODDS[0], end), (ODDS[1], move(0, f"exit {k}", leaf(0))))
    return end


def decision_chain(end, depth=100):
    """Player 0's decisions, and the policy of taking them with `ODDS`."""
    for k in range(depth):
        end = move(0, f"step {k}", end, leaf(0))
    return end, {f"step {k}": dict(zip("01", ODDS, strict=True)) for k in range(depth)}


def with_penalty(root):
    """Player 1 can avoid a huge penalty, so the bounds must not allow for its size."""
    return move(1, "blunder?", root, leaf(PENALTY))


SURROUNDINGS = pytest.mark.parametrize(
    "surround", [lambda root: root, with_penalty], ids=["", "penalty"]
)


@signs
@SURROUNDINGS
@pytest.mark.parametrize("lock", [None, {0: {"last": {"0": 1, "1": 0}}}], ids=["", "locked"])
def test_a_long_chain_of_chance_moves(lock, surround, sign):
    root = surround(chance_chain(move(0, "last", leaf(sign), leaf(-2))))
    assert_proved(root, solve_quietly(efg.from_tree(root), lock=lock), lock)


@SURROUNDINGS
def test_a_saved_game_keeps_its_allowances(surround, tmp_path):
    root = surround(chance_chain(leaf(1)))
    efg.save(efg.from_tree(root), tmp_path / "game.npz")
    assert_proved(root, solve_quietly(tmp_path / "game.npz"))


@signs
def test_an_operator_in_place_of_a_long_chain_of_chance_moves(sign):
    root = leaf(sign)
    for _ in range(100):
        root = chance((ODDS[0], root), (ODDS[1], leaf(0)))
    game = efg.from_tree(root)
    assert_proved(root, nbsolve.evaluate(efg.with_operator(game, aslinearoperator(game.A)), {}, {}))


@signs
@pytest.mark.parametrize("lock", [None, {0: {"last": {"0": 1}}}], ids=["", "locked"])
def test_huge_payoffs_that_cancel_by_chance(lock, sign):
    def gamble(payoff):
        return chance((0.1, leaf(9e6 * sign)), (0.9, leaf(payoff - 1e6 * sign)))

    root = with_penalty(move(0, "last", gamble(1), gamble(2), leaf(0), leaf(0)))
    result = solve_quietly(efg.from_tree(root), lock=lock)
    assert_proved(root, result, lock and {0: result.lock[0]})


@signs
def test_many_leaves_in_one_entry(sign):
    """The sum of the leaves' terms absorbs them, though the sum of their probabilities is exact."""
    others = [(2.0**-10, leaf(sign * 2**9 * ABSORBED * (1 - k / 4096))) for k in range(510)]
    root = chance((0.5, leaf(sign)), *others, (2.0**-10, leaf(0)), (2.0**-10, leaf(0)))
    assert_proved(root, solve_quietly(efg.from_tree(root)))


@signs
def test_a_long_chain_of_decisions(sign):
    root, policy = decision_chain(leaf(sign))
    assert_proved(root, nbsolve.evaluate(efg.from_tree(root), policy, {}))


@pytest.mark.parametrize("tremble", [1e-3, 1e-4, 1e-5, 1e-6])
def test_a_long_chain_of_trembling_decisions(tremble):
    root, _ = decision_chain(leaf(1))
    start = {f"step {k}": {"0": 1, "1": 0} for k in range(100)}, {}
    result = solve_quietly(efg.from_tree(root), "cfr", tremble=tremble, start=start, max_iter=0)
    assert_proved(root, result, tremble=tremble)


@signs
def test_many_infosets_whose_values_are_absorbed(sign):
    player = int(sign < 0)
    values = [sign, *[sign * ABSORBED] * 254, sign]
    root = chance(
        *((1 / 256, move(player, str(k), leaf(v), leaf(0))) for k, v in enumerate(values))
    )
    game = efg.from_tree(root)
    # Chance's probabilities are powers of two, so their allowance is not needed.
    assert_runs_proved(root, game.replace(rounding=0.0, fine_rounding=None))
    assert_runs_proved(root, game.replace(rounding=0.0, fine_rounding=None), tremble=0.25)


@signs
@SURROUNDINGS
@pytest.mark.parametrize("is_operator", [False, True])
def test_a_long_chain_of_locked_decisions(is_operator, surround, sign):
    root, policy = decision_chain(leaf(sign))
    game = efg.from_tree(root := surround(root))
    if is_operator:  # Its products are exact, since each has one term.
        game = efg.with_operator(game, aslinearoperator(game.A)).replace(rounding=0.0)
    assert_proved(root, solve_quietly(game, "dcfr", max_iter=3, lock={0: policy}), {0: policy})


@signs
def test_huge_payoffs_that_cancel_under_a_lock(sign):
    A = np.array([[9e6 * sign, 9e6 * sign], [1 - 1e6 * sign, 2 - 1e6 * sign]])
    A = np.column_stack([A, [1e15, 1e15]])
    lock = {0: {"row": {"0": 0.1, "1": 0.9}}}
    assert_proved(matrix_tree(A), solve_quietly(A, lock=lock), lock)


@signs
@pytest.mark.parametrize("stored", [True, False])
def test_compiled_rules_with_a_long_chain_of_chance_moves(stored, sign):
    length = 2000
    rules = chain_rules(efg.CHANCE, length, sign, probabilities=ODDS)
    game = efg.load(rules, stored=stored, processes=1)
    result = nbsolve.evaluate(game, {}, {})
    assert result.lower <= sign * normalised(dict(enumerate(ODDS)))[0] ** length <= result.upper


@signs
@pytest.mark.parametrize("stored", [True, False])
def test_compiled_rules_with_a_long_chain_of_decisions(stored, sign):
    game = efg.load(chain_rules(0, 2000, sign), stored=stored, processes=1)
    policy = {infoset: dict(zip("01", ODDS, strict=True)) for infoset in game.spaces[0].infosets}
    result = nbsolve.evaluate(game, policy, {})
    rows = result.policy(0).values()
    assert result.lower <= sign * math.prod(normalised(row)["0"] for row in rows)


@signs
def test_a_walk_in_many_shards(sign):
    root = move(0, "only", *[leaf(sign)] * 99, leaf(-sign))
    game = efg.load(as_rules(root), stored=False, processes=1)
    policy = {"only": {str(k): ABSORBED / 2 if k else 1 for k in range(100)}}
    with ThreadPoolExecutor(1) as pool:
        sharded = nbsolve.cluster.shard(game, pool, blocks=100)
        assert_proved(root, nbsolve.evaluate(sharded, policy, {}))


def poker(kind, board, ranges, betting="bets=1/3", sizes=lambda cards, bets: ["1/3"] * (not bets)):
    spelled = (" ".join(f"{hand}:{weight}" for hand, weight in own.items()) for own in ranges)
    text = "{}(board={},range0={},range1={},pot=90,stack=900,raises=1,{})"
    game = efg.load(text.format(kind, board.replace(" ", ""), *spelled, betting))
    root = PlainHoldem(tuple(board.split()), ranges, 90, 900, lambda n, _, bets: sizes(n, bets))
    return root, game


RANGES = {
    "mixed": ({"AdAc": 1, "6s5s": "0.3", "QhJh": "0.7"}, {"KhQh": "0.9", "AhAc": "0.1", "KdJd": 1}),
    # Nearly all the weight is on hands that share a card, which the products add and subtract.
    "blocked": ({"AdAc": 1, "6s5s": "0.000003"}, {"AhAc": "0.9", "KhQh": "0.000007"}),
}


@pytest.mark.parametrize("ranges", RANGES)
@pytest.mark.parametrize("kind", ["river", "holdem"])
def test_rivers(kind, ranges):
    root, game = poker(kind, "Ks 9h 7d 4c 2s", RANGES[ranges])
    for restrictions in restrictions_of(game, np.random.default_rng(0)):
        assert_runs_proved(root, game, **restrictions)
    assert_runs_proved(root, efg.explicit(game))
    assert_proved(root, solve_quietly(game, "interior-point"))


@pytest.mark.parametrize("rare", ["0.3", "0.000003"])
def test_a_turn_with_isomorphic_rivers(rare):
    """Clubs and diamonds are isomorphic, but a policy that is evaluated may tell them apart."""
    ranges = {"AdAc": 1, "6s5s": rare}, {"AhAc": 1, "AhAd": 1, "KdKc": rare}
    root, game = poker("holdem", "Ks 9s 7h 4h", ranges)
    rng = np.random.default_rng(0)
    assert_proved(root, solve_quietly(game, "dcfr", tol=0, max_iter=7))
    assert_proved(root, nbsolve.evaluate(game, *(random_policy(s, rng) for s in game.spaces)))


def hand_game(rng, blocked):
    """A Kronecker sum with a `HandMatrix`, and its entries in fractions."""
    cards = [(0, k) for k in range(1, 9)] if blocked else list(combinations(range(5), 2))[:8]
    weights = [*rng.random(8), 1e-9 if blocked else 1]
    hands = efg.Hands([*cards, (10, 11)], range(9), weights)
    entries = [
        [
            Fraction(p) * Fraction(q) * set(one).isdisjoint(other)
            for other, q in zip(hands.cards, weights, strict=True)
        ]
        for one, p in zip(hands.cards, weights, strict=True)
    ]
    payoff = efg.KroneckerSum([([[1, -2], [-1, 3]], efg.HandMatrix(hands, hands, showdown=False))])
    return payoff, np.kron(np.array([[1, -2], [-1, 3]], object), np.array(entries))


@seeds
@pytest.mark.parametrize("blocked", [False, True])
def test_kronecker_sums_of_hands(blocked, seed):
    payoff, entries = hand_game(np.random.default_rng(seed), blocked)
    assert_runs_proved(matrix_tree(entries), payoff)


@seeds
@pytest.mark.parametrize("scale", [1, 1e4])
def test_kronecker_sums_whose_terms_cancel(scale, seed):
    B, H, small = np.random.default_rng(seed).normal(size=(3, 2, 2))
    terms = [(scale * B, H), (small - scale * B, H)]
    exact = np.vectorize(Fraction)
    root = matrix_tree(sum(np.kron(exact(B), exact(H)) for B, H in terms))
    assert_runs_proved(root, efg.KroneckerSum(terms))
    assert_proved(root, solve_quietly(efg.KroneckerSum(terms), "interior-point"))


@signs
@SURROUNDINGS
def test_the_normal_form_of_a_tree(surround, sign):
    root = chance_chain(move(0, "last", leaf(sign), leaf(-2)))
    result = nbsolve.solve(efg.normal_form(efg.from_tree(surround(root))))
    assert result.lower <= best_response_value(root, 0, {}) <= result.upper


def test_a_huge_penalty_erases_no_payoff_of_a_normal_form():
    root = move(1, "blunder?", chance((0.5, leaf(1)), (0.5, leaf(2))), leaf(1e16))
    assert nbsolve.solve(efg.normal_form(efg.from_tree(root))).value == 1.5


@seeds
@pytest.mark.parametrize("offset", [1, 32, 1000])
def test_trees_of_fractions_near_an_offset(offset, seed):
    numerators = np.random.default_rng(seed).integers(-9, 10, (3, 3)).tolist()
    root = matrix_tree([[offset + Fraction(n, 7001) for n in row] for row in numerators])
    assert_runs_proved(root, efg.from_tree(root))


@signs
@pytest.mark.parametrize("storage", ["dense", "sparse"])
def test_a_tiny_probability_whose_product_underflows(storage, sign):
    A = sign * np.array([[1e-200, 0], [0, 0]])
    result = nbsolve.evaluate(STORAGE[storage](A), [1e-200, 1], [1e-200, 1])
    assert_proved(matrix_tree(A), result)


def test_a_bound_of_zero_stays_exact_if_nothing_underflows():
    result = nbsolve.evaluate([[0, 1], [-1, 0]], [1, 0], [1, 0])
    assert (result.lower, result.upper) == (0, 0)
