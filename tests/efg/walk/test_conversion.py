import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyspiel
import pytest
from hypothesis import given
from hypothesis import strategies as st
from loky import ProcessPoolExecutor

import efg
import nbsolve
from efg import cache
from efg.walk import builder, leaves, parallel, walker
from tests.support import GOOFSPIEL, assert_same_game, chance, leaf, loaded, move, random_tree


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_a_split_walk_gives_the_same_bits(seed, subtrees):
    root = random_tree(np.random.default_rng(seed), depth=6)
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.setattr(parallel, "_SUBTREES", subtrees)
        assert_same_game(efg.from_tree(root, executor=pool), efg.from_tree(root))


@pytest.mark.parametrize("name", ["leduc_poker", GOOFSPIEL, "goofspiel(num_cards=3)"])
def test_openspiel_in_parts(name):
    with ThreadPoolExecutor(2) as pool:
        assert_same_game(efg.load(name, executor=pool), loaded(name))


def test_a_wide_simultaneous_move_is_walked_a_row_at_a_time(monkeypatch):
    whole = loaded(GOOFSPIEL)
    monkeypatch.setattr(walker, "_MOST_CHILDREN", 1)
    with ThreadPoolExecutor(2) as pool:
        for executor in None, pool:
            assert_same_game(efg.load(GOOFSPIEL, executor=executor), whole)


@pytest.fixture
def parts_taken(monkeypatch):
    """Splits every walk, lets a helper take the first part, and lists the parts that came back."""
    monkeypatch.setattr(builder, "_MIN_PARALLEL_NODES", 1)
    taken, checked, walk_paths = [], parallel._Part.checked, parallel.walk_paths
    start, started = threading.Thread.start, []

    def note(part, source):
        taken.append(part)
        return checked(part, source)

    def after_the_helpers(*args):
        while started and os.getpid() == parent:
            started.pop().join()
        walk_paths(*args)

    def note_feeder(thread):
        start(thread)
        if "feed_worker" in thread.name:
            started.append(thread)

    parent = os.getpid()
    monkeypatch.setattr(parallel._Part, "checked", note)
    monkeypatch.setattr(parallel, "walk_paths", after_the_helpers)
    monkeypatch.setattr(threading.Thread, "start", note_feeder)
    return taken


def test_helpers_do_the_work_and_give_the_same_game(parts_taken):
    whole = efg.load("leduc_poker", processes=1)
    assert_same_game(efg.load("leduc_poker", processes=3), whole)
    assert sum(part.result.nodes for part in parts_taken) > whole.nodes / 2


@pytest.mark.parametrize(
    ("fail", "cause"), [(lambda *_: os._exit(1), "Terminated"), (lambda *_: 1 / 0, "ZeroDivision")]
)
def test_a_helper_that_fails_is_reported_and_its_work_done(parts_taken, monkeypatch, fail, cause):
    monkeypatch.setattr(parallel, "_walk_part", fail)
    with pytest.warns(RuntimeWarning, match=cause):
        game = efg.load("leduc_poker", processes=2)
    assert_same_game(game, efg.load("leduc_poker", processes=1))


@pytest.mark.parametrize(
    ("root", "message"),
    [
        (move(0, "a", move(0, "b", leaf(1)), move(0, "b", leaf(2))), "imperfect recall"),
        (move(0, "a", leaf(1), leaf(1, 1)), "not constant-sum"),
    ],
)
def test_a_fault_between_two_parts_is_found(root, message, monkeypatch):
    monkeypatch.setattr(parallel, "_SUBTREES", 2)
    with ThreadPoolExecutor(2) as pool, pytest.raises(efg.UnsupportedGameError, match=message):
        efg.from_tree(root, executor=pool)


def test_a_script_without_a_main_guard_runs_once(tmp_path):
    (tmp_path / "script.py").write_text(
        "import efg\nprint('start')\nprint(efg.load('tic_tac_toe', processes=2).nodes)"
    )
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["start", "549946"], "")


def test_leaves_that_only_chance_tells_apart_are_merged(monkeypatch):
    monkeypatch.setattr(leaves, "_FIRST_MERGE", 100)
    lottery = chance(*((1 / 600, leaf(k % 3)) for k in range(600)))
    root = move(0, "play", lottery, leaf(0.5))
    census = builder._walk(builder.Rooted(root), "lottery", builder.WalkOptions())
    assert len(census.leaves.all().rows) == 4
    solution = nbsolve.solve(efg.from_tree(root))
    assert solution.lower <= 1 <= solution.upper


@pytest.fixture
def walks(tmp_path, monkeypatch):
    """Turns on a cache that keeps everything, and lists the walks that happen."""
    monkeypatch.setenv("NBSOLVE_CACHE", "1")
    monkeypatch.setenv("NBSOLVE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_WORTH_KEEPING", 0)
    done, survey = [], builder._walk
    monkeypatch.setattr(builder, "_walk", lambda *args: done.append(args) or survey(*args))
    return done


def test_the_cache_gives_the_same_game_without_a_walk(walks):
    first, second = efg.load("leduc_poker"), efg.load("leduc_poker(players=2)")
    efg.load("leduc_poker")
    assert len(walks) == 1
    assert_same_game(first, second)
    assert second.moves[0][0] == [1, 2]
    assert nbsolve.evaluate(second, nbsolve.solve(second).to_openspiel()).gap < 1e-7
    with pytest.raises(efg.GameTooLargeError):
        efg.load("leduc_poker", max_nodes=100)
    efg.load("leduc_poker", cache=False)
    assert (len(walks), efg.clear_cache(), cache.cache_entries()) == (2, 1, [])


def test_a_damaged_or_stale_entry_is_rebuilt(walks, monkeypatch):
    game = efg.load("kuhn_poker")
    (entry,) = cache.cache_entries()
    data = entry.read_bytes()
    for damaged in data[:100], data.replace(game.A.data.tobytes(), (2 * game.A.data).tobytes()):
        entry.write_bytes(damaged)
        assert_same_game(efg.load("kuhn_poker"), game)
    monkeypatch.setattr("pyspiel.__version__", "99")
    efg.load("kuhn_poker")
    assert len(walks) == 4


def test_racing_loads_leave_one_whole_entry(walks):
    with ThreadPoolExecutor(4) as pool:
        games = list(pool.map(efg.load, ["kuhn_poker"] * 8))
    assert len(cache.cache_entries()) == 1
    assert_same_game(games[0], efg.load("kuhn_poker"))


def test_a_folder_that_cannot_be_written_is_no_error(walks, tmp_path):
    (tmp_path / "conversions").write_text("a file in the way")
    assert efg.load("kuhn_poker").nodes == 58


def test_the_cache_drops_the_least_recently_used(walks, monkeypatch):
    names = [f"nim(pile_sizes=1;2,is_misere={misere})" for misere in (True, False)]
    for age, name in enumerate(names):
        known = set(cache.cache_entries())
        efg.load(name)
        (entry,) = set(cache.cache_entries()) - known
        os.utime(entry, (age, age))
    monkeypatch.setenv("NBSOLVE_CACHE_MB", str(2.5 * entry.stat().st_size / 1e6))
    efg.load(names[0])
    efg.load("nim(pile_sizes=2;1)")
    efg.load("leduc_poker")  # It alone is over the limit, and must not push out the rest.
    assert len(cache.cache_entries()) == 2
    assert not entry.exists()
    monkeypatch.setenv("NBSOLVE_CACHE_MB", "plenty")
    with pytest.raises(ValueError, match="NBSOLVE_CACHE_MB"):
        efg.load(names[0])


def test_the_cache_removes_what_a_killed_write_left(walks):
    efg.load("kuhn_poker")
    (entry,) = cache.cache_entries()
    entry.with_name(".game-other.npz.0123abcd.part").write_text("half")
    efg.load("kuhn_poker")
    assert cache.cache_entries() == [entry]


def test_an_entry_is_not_served_to_an_object_that_plays_differently(walks, monkeypatch):
    game = efg.load("kuhn_poker")
    returns = pyspiel.State.returns
    monkeypatch.setattr(pyspiel.State, "returns", lambda state: [2 * r for r in returns(state)])
    assert (efg.load("kuhn_poker").A != 2 * game.A).nnz == 0


def test_a_hit_plays_the_object_that_was_given(walks):
    games = [pyspiel.load_game_as_turn_based("goofspiel(num_cards=3)") for _ in range(2)]
    assert [efg.load(game).source.game is game for game in games] == [True, True]
    assert len(walks) == 1


def test_a_worker_of_the_users_own_pool_can_split_a_walk():
    def split():
        builder._WORTH_SPLITTING = 1
        return efg.load(GOOFSPIEL, processes=2, cache=False).nodes

    with ProcessPoolExecutor(1) as pool:
        assert pool.submit(split).result() == loaded(GOOFSPIEL).nodes
