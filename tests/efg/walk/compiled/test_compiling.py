"""Rules are compiled as they now stand, and a mistake in them is shown at its line.

Most tests compile the rules into a kernel of one line, which is far quicker than a walk.
"""

import cProfile
import os
import pickle
import subprocess
import sys
from pathlib import Path
from types import ModuleType
from unittest.mock import Mock

import numba
import numpy as np
import pytest

import efg
from efg.walk.compiled import calls, jit
from efg.walk.compiled.calls import as_pair, write_key
from efg.walk.compiled.program import Program
from efg.walk.compiled.snapshot import Snapshot

RULES = """\
import efg, numba, numpy as np
BONUS, TABLE, PRICES = 1, np.array([10, 20]), {0: 1}

def helper(card):
    return card + BONUS

def mover(state):
    return efg.TERMINAL if state.locked else 0

def actions(state, player):
    return range(2)

def play(state, player, action):
    state.card, state.locked = action, True

def payoff(state):
    return helper(state.card) + TABLE[0]

def infoset(state, player):
    return 0

def rules(**more):
    start = {"card": 0, "locked": False, "seen": [1, 2, 3]} | more
    return efg.CompiledRules(start, mover, actions, play, payoff, infoset)
"""


def first_payoff(states):
    return as_pair(calls.payoff(states[0]))[0]


def first_key(states, out):
    return write_key(calls.infoset(states[0], 0), out, 0)


def paid(rules):
    program = Program(rules)
    return jit.compiled(first_payoff, program)(program.start)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(jit, "_dispatchers", {})
    return tmp_path / "cache"


class Notebook(dict):
    def run(self, cell, file="<cell>"):
        exec(compile(cell, str(file), "exec"), self)
        return self


@pytest.fixture
def notebook():
    return Notebook(__name__="__main__").run(RULES)


def test_every_edit_in_a_notebook_counts(notebook):
    rules = notebook["rules"]()
    edits = {
        "": 11,
        "BONUS = 2": 12,
        "TABLE[0] = 30": 32,
        "def helper(card, bonus=4): return bonus": 34,
        "def helper(card, bonus=5): return bonus": 35,
        "helper = numba.njit(lambda card: BONUS); helper(0); BONUS = 6": 36,
        "helper = (lambda bonus: lambda card: bonus)(7)": 37,
        "helper = (lambda bonus: lambda card: bonus)(8)": 38,
    }
    for edit, expected in edits.items():
        notebook.run(edit)
        assert paid(rules) == expected, edit


@pytest.mark.parametrize("name", ["house", "wave"], ids=["own name", "a standard module's"])
def test_an_edit_in_another_module_counts(notebook, name, monkeypatch, tmp_path):
    module = ModuleType(name)
    module.__file__ = str(tmp_path / f"{name}.py")
    monkeypatch.setitem(sys.modules, name, module)
    notebook.run(f"import {name}\ndef helper(card): return {name}.card() + {name}.RATE")
    for rate, fee in (1, 0), (2, 0), (2, 5):
        exec(f"RATE, FEE = {rate}, {fee}\ndef card(): return FEE", vars(module))
        assert paid(notebook["rules"]()) == 10 + rate + fee


def test_a_game_keeps_the_rules_that_it_was_walked_with(notebook):
    program = Program(notebook["rules"]())
    notebook.run("BONUS = 2; TABLE[0] = 0")
    copy = pickle.loads(pickle.dumps(program))
    assert jit.compiled(first_payoff, copy)(copy.start) == 11
    assert copy.identity == program.identity != Program(notebook["rules"]()).identity


def test_a_later_process_reads_sound_code_and_compiles_for_damaged(cache, monkeypatch):
    notebook = Notebook(__name__="not_importable").run(RULES)

    def was_read(**fields):
        jit._dispatchers.clear()
        monkeypatch.setattr(numba.core.environment.Environment, "_memo", {})
        assert paid(notebook["rules"](**fields)) == 11 + fields.get("card", 0)
        (dispatcher,) = jit._dispatchers.values()
        return bool(dispatcher.stats.cache_hits)

    assert [was_read(), was_read(card=1), was_read(more=0), was_read()] == [0, 1, 0, 1]
    for file in cache.rglob("*.first_payoff.*"):
        file.write_bytes(file.read_bytes()[:-99] + bytes(99))
    assert [was_read(), was_read()] == [0, 1]


def test_cached_rules_are_read_from_a_read_only_folder(notebook, cache, monkeypatch):
    assert paid(notebook["rules"]()) == 11
    jit._dispatchers.clear()
    # Permissions would not stop root.
    monkeypatch.setattr(os, "access", lambda *_: False)
    monkeypatch.setattr(os, "utime", Mock(side_effect=PermissionError))
    assert paid(notebook["rules"]()) == 11
    (dispatcher,) = jit._dispatchers.values()
    assert dispatcher.stats.cache_hits


@pytest.mark.parametrize(
    ("cell", "is_cached"),
    [
        ("P = enum.IntEnum('P', dict(A=1, B=2, C={})); helper = lambda card: P.C.value", True),
        ("P = enum.Enum('P', dict(A={})).A; helper = lambda card: P.value", True),
        ("P = namedtuple('P', 'a', defaults=[{}])(); helper = lambda card: P.a", True),
        ("helper = functools.wraps(math.floor)(lambda card: {})", True),
        ("helper = numba.njit(fastmath=True)(lambda card: {})", True),
        ("helper = numba.cfunc('int64(int64)')(lambda card: {})", False),
        ("helper = numba.vectorize(['int64(int64)'])(lambda card: {})", False),
        ("helper = numba.njit('int64(float64)')(lambda card: {}.5)", False),
        (
            "def helper(c): x = c + {}.5; return x\nhelper = njit(locals=dict(x=i8))(helper)",
            False,
        ),
    ],
)
def test_only_what_is_hashed_completely_is_cached(notebook, cache, cell, is_cached):
    notebook.run("import enum, functools, math; from collections import namedtuple")
    notebook.run("from numba import i8, njit")
    for bonus in 1, 2:
        assert paid(notebook.run(cell.format(bonus))["rules"]()) == 10 + bonus
    assert len(list(cache.rglob("*.first_payoff.*"))) == 2 * is_cached


def test_a_signature_holds_in_plain_rules_too(notebook):
    notebook.run("half = numba.njit('int64(int64[:])')(lambda seen: seen[2] / 2)")
    rules = notebook.run("def payoff(state): return half(state.seen)")["rules"]()
    assert paid(rules) == Program(rules).open()[0].returns()[0] == 1


def test_an_option_that_cannot_be_honoured_is_refused(notebook):
    notebook.run("lax = numba.njit(error_model='numpy')(lambda state: 1 / state.card)")
    for edit in "payoff = lax", "def payoff(state): return lax(state)":
        with pytest.raises(efg.GameError, match="takes the whole state"):
            efg.load(notebook.run(edit)["rules"]())


def test_a_field_does_not_drag_in_its_namesake_in_a_module(notebook):
    assert callable(efg.locked)
    assert not hasattr(Program(notebook["rules"]()).rules["mover"].__globals__["efg"], "locked")


def test_a_script_runs_without_the_compiler(tmp_path):
    script = tmp_path / "game.py"
    script.write_text(
        f"{RULES}\nprint(efg.load(rules()).A.sum(), efg.markov_form(rules()).graph.rewards.sum())"
    )
    settings = {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(Path(efg.__file__).parents[1])}
    printed = subprocess.check_output([sys.executable, script], env=os.environ | settings)
    assert printed.split() == [b"23.0", b"23.0"]


@pytest.mark.parametrize(
    ("mistake", "line", "words"),
    [
        ("PRICES[0]", 5, "Untyped global name 'PRICES'"),
        ("card + BOUNS if card > 9 else 0", 5, "'BOUNS' is not defined"),
        ("np.sum(card, 1, 2, 3, 4) if card > 9 else 0", 5, "No implementation of"),
        ("state.crad if state.card > 9 else 0", 17, "no field 'crad', only card, locked, seen"),
        ("'none' if state.card > 9 else 0", 17, "Cannot unify"),
        ("None if state.card > 9 else 0", 16, "can end without doing so"),
        ("1, 2, 3", 16, "a number, or a tuple of two"),
    ],
)
def test_a_typing_mistake_names_its_line(mistake, line, words, tmp_path):
    sound = "card + BONUS" if line == 5 else "helper(state.card) + TABLE[0]"
    for comments in 0, 2:  # They move the line, and change no code.
        file = tmp_path / f"game{comments}.py"
        file.write_text("#\n" * comments + RULES.replace(sound, mistake))
        with pytest.raises(efg.GameError, match=words) as raised:
            paid(Notebook().run(file.read_text(), file)["rules"]())
        assert f"({file}, line {line + comments})" in str(raised.value)
        assert (line == 16) != str(raised.value).endswith(f"return {mistake}")


@pytest.mark.parametrize(
    ("edit", "error", "words"),
    [
        ("def payoff(state): return state.crad", AttributeError, "no field 'crad'"),
        ("def payoff(state): state.card = 1", efg.GameError, "Only play may change"),
        ("def payoff(state): state.seen[0] = 1", ValueError, "read-only"),
        ("def payoff(state): return [1, -1]", efg.GameError, "must give a number"),
        ("def infoset(state, player): return 'a'", efg.GameError, "must give integers"),
        ("def infoset(s, player): return s.seen[0] << 63", efg.GameError, "integers of 64 bits"),
        ("def actions(state, player): return [0.5]", efg.GameError, "but gave 0.5"),
        ("def actions(state, player): return 2", efg.GameError, "must return or yield"),
        ("def play(state, player, action): return state", efg.GameError, "in place"),
        ("def play(state, player, action): state.card = 0.5", efg.GameError, "cannot hold"),
        ("def play(state, player, action): state.seen[0] <<= 8", OverflowError, "too large"),
    ],
)
def test_what_compiled_code_would_take_silently_is_refused_first(notebook, edit, error, words):
    with pytest.raises(error, match=f"(?s){words}.*history"):
        efg.load(notebook.run(edit)["rules"]())


def test_keys_of_several_arrays_differ_wherever_the_arrays_do(notebook):
    notebook.run("def infoset(s, player): return s.seen[: s.card], (True, s.seen[s.card :])")
    notebook.run("def play(state, player, action): state.locked = True")
    for card, expected in (1, [1, 1, 2, 3, 1, 2]), (0, [1, 1, 2, 3, 0, 3]):
        program, out = Program(notebook["rules"](card=card)), np.zeros(9, np.int64)
        length = jit.compiled(first_key, program)(program.start, out)
        plain = program.open()[0].information_state_string(0).key
        assert out[:length].tolist() == list(plain) == expected


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"start": {}}, "at least one field"),
        ({"start": {"a b": 0}}, "named as an attribute"),
        ({"start": {"hand": []}}, "room for all"),
        ({"start": {"hand": [[1], [1, 2]]}}, r"start\['hand'\]"),
        ({"start": {"name": "text"}}, "a float, a bool"),
        ({"start": {"count": 2**70}}, "64 bits"),
        ({"start": {"pot": np.float16(1)}}, "float32 or float64"),
        ({"payoff": None}, r"payoff must be a function of \(state\), not None"),
        ({"actions": lambda state: ()}, r"of \(state, player\), but .* takes \(state\)"),
    ],
)
def test_malformed_rules_are_refused(notebook, changes, words):
    with pytest.raises(efg.GameError, match=words):
        efg.CompiledRules(**vars(notebook["rules"]()) | changes)


def test_a_profiler_does_not_make_compiled_code_look_edited():
    @numba.njit
    def double(x):
        return 2 * x

    def digest():
        snapshot = Snapshot()
        snapshot.copy(double)
        return snapshot.digest

    before = digest()
    double(1)
    assert cProfile.Profile().runcall(double, 1) == 2
    assert digest() == before
