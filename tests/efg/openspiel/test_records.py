"""The move counter's regular expression, as a saved Markov game stores it."""

import pytest

import efg
from efg.formats import archive
from efg.openspiel.records import StatesRecord, clock_pattern


@pytest.mark.parametrize("label", ["Moves: ", "(a+)+ \\ [turn] #", "Züge\t"])
def test_a_counter_may_have_any_label(label):
    key = StatesRecord(None, clock=clock_pattern(label)).key_function()
    assert key(f"board\n{label}3/10") == "board\n"


@pytest.mark.parametrize("clock", ["(a+)+$", r"(a+)+\d+(/\d+)?", r"\d+(/\d+)?", "(", "", 3])
def test_an_archive_with_any_other_pattern_is_refused(clock):
    bundle = archive.pack_game(efg.markov_form("nim(pile_sizes=1;2)"))
    bundle.about["openspiel"]["clock"] = clock
    with pytest.raises(efg.GameFileError, match="clock"):
        archive.unpack_game(bundle)
