import errno
import os
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import Mock

import numba
import numpy as np
import pytest

import efg
import nbsolve
from nbsolve.kernels import internals
from nbsolve.kernels.internals import caching


def doubled(vector):
    return 2 * vector[0]


@pytest.fixture(params=[internals.compiled, internals.compiled_kernel])
def hits(request, tmp_path, monkeypatch):
    """Makes the function anew, as another process would, and counts what it loads from disk."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def count(dtype=float):
        function = request.param(doubled)
        assert function(np.full(1, 3, dtype)) == 6
        return function.stats.cache_hits.total()

    return count


@pytest.mark.parametrize("part", [slice(None), slice(2000, 2064), slice(-1, None)])
def test_a_damaged_entry_is_compiled_again(hits, tmp_path, part):
    assert (hits(), hits()) == (0, 1)
    (entry,) = (tmp_path / "nbsolve").iterdir()
    data = bytearray(entry.read_bytes())
    data[part] = bytes(len(data[part])) if any(data[part]) else b"x" * len(data[part])
    entry.write_bytes(data)
    assert (hits(), hits()) == (0, 1)


def test_a_full_disk_is_no_error_and_spoils_nothing(hits, monkeypatch, tmp_path):
    hits(np.int8)
    with monkeypatch.context() as full_disk:
        full_disk.setattr(os, "fsync", Mock(side_effect=OSError(errno.ENOSPC, "No space left")))
        assert hits() == 0
    assert (hits(), hits(), hits(np.int8)) == (0, 1, 1)
    assert len(os.listdir(tmp_path / "nbsolve")) == 2


def test_an_entry_under_another_name_is_not_served(hits, tmp_path):
    hits(np.int8), hits()
    one, other = (tmp_path / "nbsolve").iterdir()
    shutil.copy(one, other)
    assert hits(np.int8) + hits() == 1


def test_a_changed_source_is_compiled_again_and_old_entries_go(hits, monkeypatch, tmp_path):
    hits()
    (old,) = (tmp_path / "nbsolve").iterdir()
    os.utime(old, (0, 0))
    monkeypatch.setattr(caching, "_source_stamp", lambda file: "edited")
    assert (hits(), hits(), old.exists()) == (0, 1, False)


def python(script, folder, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


COUNTING = """
from numba.core import event
import numpy as np, nbsolve
with event.install_recorder("numba:compile") as recorder:
    {}
print(len(recorder.buffer))
"""


def test_a_copied_installation_compiles_only_what_was_edited(tmp_path):
    for package in efg, nbsolve:
        source = Path(package.__file__).parent
        shutil.copytree(source, tmp_path / "a" / source.name, ignore=lambda *_: ["__pycache__"])
    script = COUNTING.format("nbsolve.kernels.vectors.clip_below(np.ones(1))")
    assert int(python(script, tmp_path / "a")) > 0
    shutil.copytree(tmp_path / "a", tmp_path / "b", copy_function=shutil.copy)
    assert int(python(script, tmp_path / "b")) == 0
    with (tmp_path / "b" / "nbsolve" / "kernels" / "lanes.py").open("a") as file:
        file.write("# Edited.\n")
    assert int(python(script, tmp_path / "b")) > 0


def test_without_a_folder_to_cache_in_each_process_compiles(tmp_path):
    (tmp_path / "file").touch()
    script = "import nbsolve; print(nbsolve.solve([[3, -1], [-2, 1]]).value)"
    value = python(script, Path.cwd(), NUMBA_CACHE_DIR=str(tmp_path / "file"))
    assert float(value) == pytest.approx(1 / 7)


@contextmanager
def borrowing_entries(folder):
    """Lend the suite's compiled kernels to `folder`, so that a block need not compile them again.

    Loading an entry updates its time stamp. The entries that the block did not load are removed
    afterwards, so `folder` ends with no more than it would hold had it started empty.
    """
    shared = caching.writable_folder()
    folder.mkdir()
    for entry in shared.glob("nbsolve.*"):
        os.utime(shutil.copy(entry, folder), (0, 0))
    yield
    for entry in folder.glob("nbsolve.*"):
        if entry.stat().st_mtime == 0:
            entry.unlink()
        elif not (shared / entry.name).exists():
            shutil.copy(entry, shared)  # Later tests need the same kernels.


def test_after_the_command_compile_nothing_is_left_to_compile(tmp_path):
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    with borrowing_entries(tmp_path / "nbsolve"):
        python("from nbsolve.cli import main; main(['compile', 'auto'])", Path.cwd(), **cache)
    games = "'kuhn_poker', 'leduc_poker', 'liars_dice', np.eye(9), 'random_matrix(rows=400)'"
    script = COUNTING.format(f"[nbsolve.solve(game).policy(1) for game in ({games})]")
    assert int(python(script, Path.cwd(), **cache)) == 0


def test_a_users_code_may_call_kernels_that_were_just_compiled(tmp_path):
    script = """
import numba, numpy as np
from scipy import sparse
from nbsolve import kernels

@numba.njit
def best(payoff, space, y, out):
    kernels.multiply(payoff, y, out)
    return kernels.best_response(space, out, out)

A, space = np.array([[3.0, -1], [-2, 1], [0, 0]]), kernels.simplex(3)
for payoff in map(kernels.as_payoff, (A, sparse.csr_array(A))):
    kernels.multiply(payoff, np.ones(2), out := np.empty(3))
    print(kernels.best_response(space, out, out), best(payoff, space, np.ones(2), out))
"""
    for _ in "compiled", "loaded":
        assert python(script, Path.cwd(), NUMBA_CACHE_DIR=str(tmp_path)).split() == ["2.0"] * 4
