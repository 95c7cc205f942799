"""The set walk and its factored payoff, against the plain Python walk of the same histories."""

import linecache
import pickle
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import efg
import nbsolve
from efg.support.supervision import supervised
from efg.walk.compiled import builder
from efg.walk.compiled.program import Program
from efg.walk.compiled.sets import payoff, stack, traversal
from efg.walk.compiled.sets.payoff import SetPayoff
from efg.walk.compiled.sets.scan import SetScan
from tests.efg.walk.compiled import scrambled as flaws
from tests.efg.walk.compiled.scrambled import scrambled
from tests.support import assert_same_sequences, lp_value, random_strategy


def factored(source, threads=1, **options):
    return efg.load(source, stored="factors", processes=threads, **options)


def in_python(rules):
    return efg.load(replace(rules, compiled=False))


def arrays_of(game):
    factors = game.A.factors
    parts = [part for matrix in factors.matrices for part in matrix] + list(factors.blocks)
    return [np.asarray(part).tobytes() for part in parts]


@pytest.mark.parametrize("seed", range(40))
def test_random_rules_give_the_game_of_their_histories(seed):
    rules = scrambled(seed)
    expected, game = in_python(rules), factored(rules)
    assert_same_sequences(game, expected)
    assert game.payoff_sum == pytest.approx(1)
    rng = np.random.default_rng(seed)
    x, y = (rng.normal(size=size) * (rng.random(size) < 0.7) for size in game.shape)
    for found, matrix in (game.A, expected.A), (game.chance, expected.chance):
        np.testing.assert_allclose(found.entries().toarray(), matrix.toarray(), atol=1e-14)
        np.testing.assert_allclose(found.factored().toarray(), matrix.toarray(), atol=1e-14)
        np.testing.assert_allclose(found @ y, matrix @ y, atol=1e-13)
        np.testing.assert_allclose(x @ found, x @ matrix, atol=1e-13)
        assert found.size >= matrix.nnz

    rows, columns = (rng.permutation(size)[: 1 + size // 2] for size in game.shape)
    part, dense = game.A.submatrix(rows, columns), expected.A.toarray()[np.ix_(rows, columns)]
    np.testing.assert_allclose(part.entries().toarray(), dense, atol=1e-14)
    np.testing.assert_allclose(part @ y[columns], dense @ y[columns], atol=1e-13)

    by_histories = efg.load(rules, stored=True, processes=1)
    assert_same_sequences(by_histories, expected)
    assert abs(by_histories.A - expected.A).max() < 1e-14


@pytest.mark.parametrize(
    "source", [scrambled(3, 11), "dice(sides=3,dice=2)", "blind_hex(rows=2,columns=3,abrupt=true)"]
)
def test_any_number_of_threads_gives_the_same_bits(source, monkeypatch):
    monkeypatch.setattr(payoff, "_NONZEROS_PER_BAND", 100)
    games = [factored(source, threads) for threads in (1, 2, 5)]
    assert_same_sequences(games[0], efg.load(source, stored=True), labels=False)
    y, products = np.random.default_rng(0).random(games[0].shape[1]), set()
    assert games[0].A.useful_threads > 1
    for threads, game in enumerate(games, 1):
        assert_same_sequences(game, games[0], labels=False)
        assert (arrays_of(game), game.rounding) == (arrays_of(games[0]), games[0].rounding)
        with supervised(threads, None):
            products.add((game.A @ y).tobytes())
    assert len(products) == 1


@pytest.mark.parametrize("seed", range(12))
def test_deep_random_rules_give_the_game_of_the_compiled_walk_of_histories(seed):
    expected, game = efg.load(scrambled(seed, 12), stored=True), factored(scrambled(seed, 12), 3)
    assert_same_sequences(game, expected, labels=False)
    assert abs(game.A.entries() - expected.A).max() < 1e-14


def test_liars_dice_keeps_its_order_when_its_positions_are_cut_short(monkeypatch):
    monkeypatch.setattr(stack, "POSITIONS", 2**20)  # As 64 bits are for twenty bids.
    game = factored("dice(sides=3,dice=2)", 3)
    assert_same_sequences(game, efg.load(game.name), labels=False)


@pytest.mark.parametrize(("seed", "base"), [(1, 0.0), (2, 0.0), (4, 1e9), (5, -1e-3), (6, 7.0)])
def test_the_rounding_allowance_covers_the_exact_products(seed, base):
    assert_allowance_covers_the_products(factored, seed, base, trials=5)


def assert_allowance_covers_the_products(load, seed, base, trials):
    game, rng = load(scrambled(seed, 6, base)), np.random.default_rng(seed)
    exact = exact_shifted(Program(scrambled(seed, 6, base)), game)
    for _ in range(trials):
        x, y = (random_strategy(space, rng) for space in game.spaces)
        truth = sum(Fraction(x[i]) * entry * Fraction(y[j]) for i, j, entry in exact)
        for plan, product in (x, game.shifted @ y), (y, x @ game.shifted):
            found = sum(Fraction(p) * Fraction(q) for p, q in zip(plan, product, strict=True))
            assert abs(found - truth) <= game.rounding < 1e-12 * max(game.spread, abs(base))


def exact_shifted(program, game):
    """Each leaf's sequences and its term of `shifted`, taking floats at their exact values."""
    terms, numbers = [], [{name: k for k, name in enumerate(it.infosets)} for it in game.spaces]

    def visit(state, sequences, reach):
        if state.is_terminal():
            terms.append(
                (*sequences, reach * (Fraction(state.returns()[0]) - Fraction(game.offset)))
            )
        elif state.is_chance_node():
            total = sum(Fraction(p) for _, p in state.chance_outcomes())
            for action, probability in state.chance_outcomes():
                visit(state.child(action), sequences, reach * Fraction(probability) / total)
        else:
            player, space = state.current_player(), game.spaces[state.current_player()]
            infoset = numbers[player][str(state.information_state_string(player))]
            own = range(space.size)[space.sequences(infoset)]
            for action, sequence in zip(state.legal_actions(), own, strict=True):
                later = (sequences[0], sequence) if player else (sequence, sequences[1])
                visit(state.child(action), later, reach)

    visit(program.open()[0], (0, 0), Fraction(1))
    return terms


def scan(rules, threads=1):
    """Run the kernel alone, so that no rollout in Python finds a flaw before it does."""
    SetScan(Program(rules), "flawed", threads, 1, True, lambda depth: None).run(lambda: None)


@pytest.mark.parametrize(
    ("flaw", "line"),
    [
        (flaws.MOVER_PEEKS, "state.secret < 0"),
        (flaws.PAYOFF_PEEKS, "won += state.secret"),
        (flaws.CHANCE_PEEKS, "else state.secret"),
        (flaws.CHANCE_WRITES, "state.secret = action"),
    ],
)
@pytest.mark.parametrize("load", [scan, in_python, efg.load])
def test_a_rule_that_uses_hidden_fields_is_refused_with_its_line(load, flaw, line):
    with pytest.raises(efg.GameError, match="uses the private field secret") as caught:
        load(scrambled(3, 8, flaw=flaw))
    file, number = re.search(r"\((.*?), line (\d+)\)", str(caught.value)).groups()
    assert line in linecache.getline(file, int(number))


def test_reaching_for_the_opponents_copy_is_refused_with_its_line():
    def infoset(state, player):
        return state.memory[1 - player]

    line = infoset.__code__.co_firstlineno + 1
    with pytest.raises(efg.GameError, match=rf"line {line}\) indexes the private field memory"):
        efg.load(replace(scrambled(3), infoset=infoset))


@pytest.mark.parametrize(
    ("flaw", "message"),
    [
        (flaws.FORGETS, "imperfect recall"),
        (flaws.UNEVEN_SUM, "not constant-sum"),
        (flaws.BAD_ODDS, "which sum to"),
        (flaws.NO_ACTION, "has no action|sum to 0"),
        (flaws.SIMULTANEOUS, "but gave SIMULTANEOUS"),
        (flaws.OVERFLOWS, "cannot hold"),
    ],
)
@pytest.mark.parametrize("threads", [1, 3])
def test_the_kernel_finds_each_flaw_and_shows_a_history(flaw, message, threads):
    with pytest.raises(efg.GameError, match=message) as caught:
        scan(scrambled(3, 8, flaw=flaw), threads)
    assert re.search(r"histor(y|y is|ies are) \[", str(caught.value))


def test_endless_rules_are_refused(monkeypatch):
    with pytest.raises(efg.GameError, match="reveals in a row"):
        efg.load(scrambled(3, 8, flaw=flaws.ENDLESS_REVEAL))
    monkeypatch.setattr(traversal, "_MOST_MEMBERS", 2**12)
    with pytest.raises(efg.GameTooLargeError, match="repeated for ever"):
        scan(scrambled(3, 8, flaw=flaws.ENDLESS_REVEAL))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"private": {}}, "private must be"),
        ({"private": {"memory": "text"}}, r"private\['memory'\] must be"),
        ({"private": {"seed": 0}}, "both in start and in private"),
        ({"private": {"_owner": 0}}, "reserved"),
        ({"private": [{"a": 0}, {"a": 0.5}]}, "same names, types and shapes, but 'a' differs"),
        ({"private": ["a", "b"]}, r"private must be .* not \['a', 'b'\]"),
        ({"mover": lambda state: efg.REVEAL}, r"REVEAL\[player\], but gave REVEAL alone"),
        ({"private": None}, "reveal function needs private fields"),
        ({"infoset": None}, "need an infoset function"),
        ({"reveal": None}, "no reveal function"),
        ({"reveal": lambda state: None}, r"reveal must be a function of \(state, player\)"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(efg.GameError, match=message):
        efg.load(replace(scrambled(3, 8), **changes))


@pytest.mark.parametrize("trusted_estimate", [0, 10**9])
def test_the_size_of_a_game_decides_how_it_is_stored(trusted_estimate, monkeypatch):
    def form(**options):
        A = efg.load("blind_hex(rows=2,columns=3)", processes=1, **options).payoff
        return "matrix" if A.is_explicit else "walked" if A.is_walked else "factors"

    monkeypatch.setattr(builder, "_MIN_FACTORED_NODES", trusted_estimate)
    assert form() == "matrix"
    monkeypatch.setattr(builder, "_ALWAYS_MATRIX_LEAVES", 10)
    assert form() == "matrix"
    monkeypatch.setattr(builder, "_MIN_FACTOR_SAVING", 1)
    assert form() == "factors"
    monkeypatch.setattr(builder, "_MIN_FACTOR_SAVING", 1000)
    monkeypatch.setattr(builder, "_MAX_AUTO_STORED_LEAVES", 10)
    assert (form(), form(stored=True), form(stored=False)) == ("factors", "matrix", "walked")
    monkeypatch.setattr(builder, "_ALWAYS_KEPT", 0)
    monkeypatch.setattr(builder, "_MOST_NONZEROS", 10)
    assert form() == "walked"
    with pytest.raises(efg.GameTooLargeError, match="as factors"):
        form(stored="factors")
    monkeypatch.undo()
    with pytest.raises(efg.GameTooLargeError, match="the limit is 1,000"):
        form(stored="factors", max_nodes=1000)
    with pytest.raises(efg.GameError, match="needs rules with private fields"):
        factored("bidding(cards=2)")


DICE = "dice(sides=2,dice=2)"


@pytest.mark.parametrize("method", ["auto", "dcfr", "interior-point", "lp"])
def test_a_factored_game_is_solved(method):
    solution = nbsolve.solve(factored(DICE), method, tol=1e-4)
    assert solution.converged
    assert solution.lower <= lp_value("liars_dice(dice_sides=2,numdice=2)") + 1e-9
    assert solution.upper >= lp_value("liars_dice(dice_sides=2,numdice=2)") - 1e-9


def test_exact_solutions_locks_and_action_values_equal_those_of_the_matrix():
    games = factored("dice(sides=3)"), efg.load("dice(sides=3)")
    assert len({nbsolve.solve(game, exact=True).exact.value for game in games}) == 1
    lock = {0: {"holds 1": {"1x1": 0.25, "2x3": 0.75}}}
    ours, theirs = (nbsolve.solve(game, lock=lock) for game in games)
    assert ours.value == pytest.approx(theirs.value, abs=1e-8)
    found, expected = (nbsolve.evaluate(game, ours.x, ours.y) for game in games)
    assert found.reach(1) == pytest.approx(expected.reach(1))
    for infoset, values in expected.action_values(1).items():
        assert found.action_values(1)[infoset] == pytest.approx(values)


def test_a_factored_game_and_its_solutions_are_pickled_and_saved(tmp_path):
    game = factored(DICE)
    copy = pickle.loads(pickle.dumps(game))
    assert isinstance(copy.A, SetPayoff)
    solution = nbsolve.solve(copy, "dcfr", tol=1e-3)
    solution.save(tmp_path / "solution.npz")
    for same in game, efg.load(DICE), efg.load(DICE, stored=False):
        assert nbsolve.load_solution(tmp_path / "solution.npz", same).policy(1) == solution.policy(
            1
        )
    efg.save(game, tmp_path / "game.npz")
    assert abs(efg.load(tmp_path / "game.npz").A - efg.load(DICE).A).max() < 1e-15
