import os
import subprocess
import sys
import threading

import pytest

from efg.support import atomic
from efg.support.atomic import replacing

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows goes by age alone")

DYING_WRITER = """
import os, sys
from efg.support.atomic import replacing
with replacing(sys.argv[1]) as file:
    file.write(b"half")
    file.flush()
    os._exit(0)
"""


def write(path, data):
    with replacing(path) as file:
        file.write(data)


def test_the_next_write_removes_the_draft_of_a_killed_one_and_nothing_else(tmp_path):
    target, others = tmp_path / "a[1].npz", {".a[1].npz.mine.part", ".b.npz.0123abcd.part"}
    for name in others:
        (tmp_path / name).write_text("not ours to delete")
    subprocess.run([sys.executable, "-c", DYING_WRITER, target], check=True)
    assert len(os.listdir(tmp_path)) == 3
    write(target, b"whole")
    assert set(os.listdir(tmp_path)) == {target.name, *others}


@pytest.mark.parametrize("so_far", [b"", b"slow"])
def test_a_write_under_way_is_left_alone(tmp_path, so_far):
    with replacing(tmp_path / "a") as slow:
        slow.write(so_far)
        slow.flush()
        write(tmp_path / "a", b"quick")
    assert (tmp_path / "a").read_bytes() == so_far


def test_a_turn_starts_when_the_previous_one_ends(tmp_path):
    events = []

    def second_turn():
        with atomic.taking_turns(tmp_path / "lock"):
            events.append("second")

    with atomic.taking_turns(tmp_path / "lock"):
        (waiter := threading.Thread(target=second_turn)).start()
        waiter.join(0.2)
        events.append("first")
    waiter.join()
    assert (events, os.listdir(tmp_path)) == (["first", "second"], [])


def test_a_frozen_process_is_not_waited_for(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "_LOCK_TIMEOUT_SECONDS", 0.03)
    with atomic.taking_turns(tmp_path / "lock"):
        with atomic.taking_turns(tmp_path / "lock"):
            pass
        assert os.listdir(tmp_path) == ["lock"]
    assert os.listdir(tmp_path) == []
