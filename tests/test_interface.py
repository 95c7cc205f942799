"""Whatever a release offered still works: the interface may only grow."""

import json
from pathlib import Path

import pytest

from tests.interface import call_facts, facts

SAMPLES = Path(__file__).parent / "samples"


def breaks(old, new):
    """The facts that no longer hold, and the new demands on calls that existed."""
    lost = {fact for fact in old - new if " requires " not in fact}
    demands = {it for it in new - old if " requires " in it and it.split(" requires ")[0] in old}
    return sorted(lost | demands)


@pytest.mark.parametrize("snapshot", ["interface_0.1.0.json", "interface_0.1.0_8968785.json"])
def test_the_released_interface_holds(snapshot):
    released = json.loads((SAMPLES / snapshot).read_text(encoding="utf-8"))
    assert breaks(set(released), set(facts())) == []


@pytest.mark.parametrize(
    ("changed", "compatible"),
    [
        (lambda a, b=1, c=2: 0, True),
        (lambda a=0, b=1: 0, True),
        (lambda a: 0, False),
        (lambda a, b=2: 0, False),
        (lambda z, b=1: 0, False),
        (lambda a, c=2, b=1: 0, False),
        (lambda a, *, b=1: 0, False),
        (lambda a, b=1, *, c: 0, False),
    ],
)
def test_only_additions_are_compatible(changed, compatible):
    def original(a, b=1): ...

    original.__module__ = changed.__module__ = "efg"
    old, new = set(call_facts("f", original)), set(call_facts("f", changed))
    assert (breaks(old, new) == []) == compatible
