"""Each rule is compared with the user's own function, and no rule can make a load ignore Ctrl-C."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import efg
from efg.walk.compiled.differential import DifferentialTest
from efg.walk.compiled.program import Program

ROLES = "mover", "actions", "play", "payoff", "infoset", "odds"


def differs(state, role):
    """0 in NumPy, where the array wraps around. In Numba it widens, so the chosen rule gets 1."""
    return int((state.byte + 1)[0]) // 256 * (state.role == role)


def mover(state):
    return (efg.CHANCE, differs(state, 0), efg.SIMULTANEOUS, efg.TERMINAL)[min(state.moves, 3)]


def actions(state, player):
    return range(2 + differs(state, 1))


def play(state, player, action):
    state.moves += 1 + differs(state, 2)


def payoff(state):
    return differs(state, 3)


def infoset(state, player):
    return state.moves, differs(state, 4)


def odds(state, action):
    return 0.5 + differs(state, 5)


def compare(role):
    start = {"role": role, "moves": 0, "byte": np.full(1, 255, np.uint8)}
    rules = efg.CompiledRules(start, mover, actions, play, payoff, infoset, odds)
    DifferentialTest(Program(rules), rules).compare()


@pytest.mark.parametrize("role", ROLES)
def test_a_difference_in_any_rule_is_refused(role):
    compare(-1)
    with pytest.raises(efg.GameError, match=rf"^{role} \(.* when compiled, but .* history is \["):
        compare(ROLES.index(role))


def test_a_copy_that_is_wrong_is_not_compared_with_itself():
    start = {"role": -1, "moves": 0, "byte": np.zeros(1, np.uint8)}
    rules = efg.CompiledRules(start, mover, actions, play, payoff, infoset, odds)
    own = Program(rules).uncopied(rules).rules
    assert [own[role] for role in ROLES] == [mover, actions, play, payoff, infoset, odds]


LOOPING = """
import signal, numba, numpy as np
from efg.support.fork_join import fork_join_steps

@numba.njit("boolean(int64)", nogil=True)
def loop(number):
    while number:
        number = number * 3 % 7
    return True

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    fork_join_steps([lambda: loop(1)], lambda: signal.raise_signal(signal.SIGINT))
except KeyboardInterrupt:
    print("interrupted")
"""


def test_ctrl_c_leaves_endless_compiled_code_behind_and_the_process_exits():
    settings = os.environ | {"PYTHONPATH": str(Path(efg.__file__).parents[1])}
    command = [sys.executable, "-c", LOOPING]
    assert subprocess.check_output(command, env=settings, timeout=120).strip() == b"interrupted"
