"""From a compiled walk's leaves to stored matrices, and what a long walk does on the way."""

import signal
import threading
from contextlib import contextmanager

import numpy as np
import pytest

import efg
from efg.walk.compiled import assembly, builder, leaf_buffer, scan
from tests.support import assert_same_game

DEALS, SIGNALS, ROWS, COLUMNS = 12, 3, 20, 70


def mover(state):
    return (efg.CHANCE, 0, 1, efg.TERMINAL)[state.step]


def actions(state, player):
    return range((DEALS, ROWS, COLUMNS)[state.step])


def play(state, player, action):
    state.moves[state.step] = action
    state.step += 1


def odds(state, deal):
    return deal / (DEALS * (DEALS - 1) // 2)  # The first never happens.


def infoset(state, player):
    return state.prefix, player * state.signals[state.moves[0] % SIGNALS]


def paid(deal, row, column, kinds, shift, penalty):
    scrambled = (deal * 7919 + row * 104729 + column * 1299709) ** 2 % kinds
    return scrambled / 7 + shift - penalty * (row == 3)


def payoff(state):
    deal, row, column = state.moves
    return paid(deal, row, column, state.kinds, state.shift, state.penalty)


def scrambled(kinds, shift=0.0, penalty=0.0, prefix=0, signals=(0, 1, 2)):
    """Player 1 sees a part of the deal, so rows are long and unsorted, and entries are sums."""
    start = {"step": 0, "moves": [0, 0, 0], "kinds": kinds, "shift": shift, "penalty": penalty}
    start |= {"prefix": prefix, "signals": list(signals)}
    return efg.CompiledRules(start, mover, actions, play, payoff, infoset, odds)


def summed(leaves):
    """Player 1's sequences go action by action, and within that signal by signal."""
    weighted = odds(None, np.arange(DEALS))[:, None, None] * leaves
    by_signal = weighted.reshape(-1, SIGNALS, ROWS, COLUMNS).sum(axis=0)
    return np.pad(by_signal.transpose(1, 2, 0).reshape(ROWS, -1), ((1, 0), (1, 0)))


@pytest.fixture
def _small_steps(monkeypatch):
    monkeypatch.setattr(leaf_buffer, "_LEAVES_PER_PAGE", 1000)
    monkeypatch.setattr(assembly, "_LEAVES_PER_CALL", 500)
    monkeypatch.setattr(scan, "_ROWS_PER_CALL", 50)


@pytest.mark.usefixtures("_small_steps")
@pytest.mark.parametrize(
    "numbers", [(1, 0.0, 0.0), (3, 0.0, 0.0), (5, -2.0, 0.0), (10**6 + 3, 1e9, 0.0), (5, 1.0, 1e12)]
)
def test_the_matrices_are_numpys_and_threads_change_no_bit(numbers):
    game, leaves = (
        efg.load(scrambled(*numbers)),
        paid(*np.indices((DEALS, ROWS, COLUMNS)), *numbers),
    )
    values, counts = np.unique(leaves[1:], return_counts=True)
    assert game.payoff_range == (values[0], values[-1])
    assert counts[values == game.offset] == counts.max()
    if numbers[2]:
        assert game.fine_rounding[0] < 1e-12 < 1e-6 < game.rounding
    for matrix, each in (game.A, leaves), (game.shifted, leaves - game.offset), (game.chance, 1):
        expected = summed(np.broadcast_to(each, leaves.shape))
        np.testing.assert_allclose(matrix.toarray(), expected, rtol=1e-14, atol=1e-9)
        assert matrix.data.all()
        rows = np.repeat(np.arange(game.shape[0]), np.diff(matrix.indptr))
        assert (np.diff(rows * game.shape[1] + matrix.indices) > 0).all()
    for threads in 2, 5:
        again = efg.load(scrambled(*numbers), processes=threads)
        assert_same_game(again, game)
        assert again.fine_rounding == game.fine_rounding


@pytest.mark.usefixtures("_small_steps")
def test_tables_that_grow_while_they_are_joined(monkeypatch):
    whole = efg.load("dice(sides=5)", processes=1)
    monkeypatch.setattr("efg.walk.compiled.infoset_table._FEWEST_ROWS", 1)
    monkeypatch.setattr("efg.walk.compiled.infoset_table._FEWEST_SLOTS", 2)
    for threads in 1, 7:
        assert_same_game(efg.load("dice(sides=5)", processes=threads), whole)


@pytest.mark.usefixtures("_small_steps")
@pytest.mark.parametrize("always_kept", [0, 10**9])
def test_leaves_that_do_not_fit_are_not_stored(monkeypatch, always_kept):
    A = efg.load(scrambled(5)).A
    monkeypatch.setattr(builder, "usable_memory", lambda: 100_000)
    monkeypatch.setattr(builder, "_ALWAYS_KEPT", always_kept)
    game, y = efg.load(scrambled(5)), np.linspace(0, 1, A.shape[1])
    assert not game.payoff.is_explicit
    np.testing.assert_allclose(game.A @ y, A @ y)
    with pytest.raises(efg.GameTooLargeError, match="room for 5,000 leaves"):
        efg.load(scrambled(5), stored=True)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_long_walk_shows_progress_and_stops_at_ctrl_c(monkeypatch, threads):
    shown, running = [], threading.active_count()

    def show(nodes, estimate):
        shown.append(nodes)
        if nodes > 2_000_000:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(builder, "walk_bar", contextmanager(lambda *_: (yield show)))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            efg.load("blind_hex", processes=threads, progress=True)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert shown == sorted(shown)
    assert threading.active_count() == running


def test_keys_that_differ_in_one_half_of_a_word_are_told_apart():
    game = efg.load(scrambled(5, prefix=-(2**63), signals=(1, 2**32, -1)), processes=2)
    assert game.spaces[1].infosets == tuple(f"{-(2**63)} {word}" for word in (1, 2**32, -1))
    assert (game.A != efg.load(scrambled(5)).A).nnz == 0
