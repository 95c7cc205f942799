"""Generated rules give the game that plain Python gives, or a clear error.

Many expressions share one compilation: a field of the state chooses which of them is the payoff.
The rollouts of a load visit few of the leaves, and the tests compare them all.
"""

import os
import random
import re
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from numba import njit

import efg
from tests.support import dense

EXPRESSIONS = int(os.environ.get("NBSOLVE_TEST_SWEEP", 40))
BATCH, SIZE = 40, 12

PRELUDE = """
import enum, math, numba, numpy as np

class Prize(enum.IntEnum):
    LOW, HIGH, SAME = -2, 5, 5

def times(factor):
    return lambda number: factor * number

def gap(one, other):
    return one - other

tripled, jitted_gap, TABLE = times(3), decorate(gap), np.arange(12) ** 2 - 30

def mover(s):
    return -4 if s.moves == 2 else s.moves

def actions(s, player):
    return range(12)

def play(s, player, action):
    s.u8[player], s.i8[player], s.u32[player] = 23 * action, 23 * action - 128, action << 28
    s.n[player], s.flags[player], s.f32[player] = action, action % 3 == 0, action / 7
    s.u16, s.moves = s.u16 + 2000 * action, s.moves + 1
"""

START = {
    "moves": 0,
    "n": [0, 0],
    "flags": [False, False],
    "u16": np.uint16(0),
    **{name: np.zeros(2, kind) for name, kind in {"u8": "B", "i8": "b", "u32": "I"}.items()},
    "f32": np.zeros(2, np.float32),
}

GRAMMAR = {
    "atom": [
        *("s.u8[{p}]", "s.i8[{p}]", "s.u32[{p}]", "s.n[{p}]", "s.u16", "{k}", "Prize.SAME.value"),
        *("s.u8.sum()", "s.i8.min()", "s.u8.max()", "s.n.prod()", "s.flags.sum()"),
        *("int(s.u8.argmax())", "int(TABLE[s.n[{p}]])", "int(np.count_nonzero(s.flags))"),
    ],
    "int": [
        *("{atom}", "({int} + {atom})", "({atom} - {int})", "({int} * {atom})", "(-{atom})"),
        *("({int} // {atom})", "({int} % {atom})", "({atom} ** s.n[{p}])", "abs({int})"),
        *("({atom} << s.n[{p}] * {k})", "({int} >> s.n[{p}])", "(~s.u8[{p}] & {atom})"),
        *("tripled({int})", "jitted_gap({atom}, {atom})", "({atom} + Prize.LOW)"),
        *("(s.flags[0] + s.flags[1] - {atom})", "({bool} * {atom})"),
    ],
    "bool": ["s.flags[{p}]", "bool(s.flags.any())", "({int} > {atom})", "(not {atom})"],
    "float": [
        *("{int}", "{int}", "({int} / {atom})", "({float} if {bool} else {float})"),
        *("(2.0 ** -s.n[{p}] * {int})", "(s.f32[0] * s.f32[1] + {atom})", "(s.n.mean() * {int})"),
        *("max(0.5, {float})", "math.sqrt(abs({int}))"),
    ],
}

EXACT = [
    "s.u8[0] - s.u8[1]",
    "s.u32[0] - s.u32[1] - s.u16",
    "-s.u8.sum()",
    "abs(s.i8[0]) * s.i8[1]",
    "s.flags[0] + s.flags[1] + s.flags.sum()",
    "s.f32[0] * s.f32[1]",
]

# RARE is 1 at one leaf, which the rollouts miss, and 0 elsewhere.
RARE = "int(s.n[0] * 12 + s.n[1] == 143)"
REFUSED = {
    "2 ** -RARE": "negative power",
    "3 ** (40 * RARE)": "does not fit",
    "(RARE << 62) * 4": "does not fit",
    "RARE + 9223372036854775807": "does not fit",
    "3 << 62 * RARE": "does not fit",
    "1 % (1 - RARE)": "by zero",
    "1 >> 64 * RARE": "a shift",
    "stored(256 * RARE)": "out of bounds for uint8",
    "(s.u8 * 2)[0]": "payoff .* when compiled, but .* in plain Python",
}
STORED = """
def stored(number):
    cell = np.zeros(1, np.uint8)
    cell[0] = number
    return int(cell[0])
"""


def generated(draws, symbol="float"):
    class Parts(dict):
        def __missing__(self, name):
            if name in "pk":
                return draws.randrange(2 if name == "p" else 7)
            return generated(draws, name)

    return draws.choice(GRAMMAR[symbol]).format_map(Parts())


def defined(expressions, decorate):
    lines = [f"    if s.which == {k}: return float({each})" for k, each in enumerate(expressions)]
    source = "\n".join([PRELUDE, STORED, "def payoff(s):", *lines, "    return 0.0"])
    exec(source.replace("RARE", RARE), names := {"decorate": decorate, "__name__": "generated"})
    return names


def loaded(names, which, load=efg.load):
    rules = [names[role] for role in ("mover", "actions", "play", "payoff")]
    infoset = None if load is efg.markov_form else lambda s, player: 0
    return load(efg.CompiledRules(START | {"which": which}, *rules, infoset))


def in_python(names, which):
    """The payoff matrix, from a state that holds only Python's own numbers."""
    matrix = np.zeros((SIZE, SIZE))
    for moves in product(range(SIZE), repeat=2):
        fields = {name: np.array(value).astype(object)[()] for name, value in START.items()}
        state = SimpleNamespace(which=which, **fields)
        for player, action in enumerate(moves):
            names["play"](state, player, action)
        state.f32 = state.f32.astype(np.float32).astype(object)
        matrix[moves] = names["payoff"](state)
    return matrix


def assert_same(game, expected, expression):
    np.testing.assert_allclose(dense(game.A)[1:, 1:], expected, rtol=1e-12, err_msg=expression)


@pytest.mark.parametrize("seed", range(-(-EXPRESSIONS // BATCH)))
def test_generated_rules_give_pythons_game_or_a_clear_error(seed):
    draws, equal, refusals = random.Random(seed), 0, []
    expressions = [generated(draws) for _ in range(BATCH)]
    names, plain = defined(expressions, njit), defined(expressions, lambda function: function)
    for which, expression in enumerate(expressions):
        try:
            expected = in_python(plain, which)
        except ZeroDivisionError:
            with pytest.raises((ZeroDivisionError, efg.GameError)):
                loaded(names, which)
            continue
        try:
            game = loaded(names, which)
        except efg.GameError as error:
            refusals.append(str(error))
        else:
            assert_same(game, expected, expression)
            equal += 1
    assert equal > BATCH / 2
    assert [each for each in refusals if not re.search(r"OverflowError.*history is", each)] == []


@pytest.fixture(scope="module")
def chosen():
    return defined([*EXACT, *REFUSED], lambda function: function)


@pytest.mark.parametrize("expression", EXACT)
def test_small_types_are_as_wide_as_pythons(chosen, expression):
    which = EXACT.index(expression)
    assert_same(loaded(chosen, which), in_python(chosen, which), expression)


@pytest.mark.parametrize("expression", REFUSED)
def test_a_difference_is_refused_with_its_history(chosen, expression):
    which, is_rare = [*EXACT, *REFUSED].index(expression), "RARE" in expression
    with pytest.raises((efg.GameError, ArithmeticError)) as raised:
        loaded(chosen, which)
    raised.match(REFUSED[expression])
    raised.match(r"history is \[player 0: " + r"11, player 1: 11\]" * is_rare)


def test_a_markov_game_is_compared_too(chosen):
    with pytest.raises(efg.GameError, match="when compiled, but"):
        loaded(chosen, len(EXACT) + len(REFUSED) - 1, efg.markov_form)
