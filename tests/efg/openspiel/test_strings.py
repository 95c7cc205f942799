"""Strings on which OpenSpiel would crash, or would open a file that the user did not name."""

import json
import pickle

import numpy as np
import pyspiel
import pytest

import efg
from efg.openspiel import naming

SMALL = {"numRanks": 3, "numSuits": 1, "stack": "4 4", "blind": "1 1", "maxRaises": "1 1"}


def poker(**changes):
    return f"universal_poker({','.join(f'{k}={v}' for k, v in (SMALL | changes).items())})"


def repeated(hand, schedule=""):
    return (
        f"repeated_poker(universal_poker_game_string={hand},max_num_hands=2,reset_stacks=True,"
        f"rotate_dealer=True,blind_schedule={schedule})"
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (poker(numRounds=3), "numBoardCards needs 3 numbers"),
        (poker(numRounds=257), "numRounds must be from 1 to 4"),
        (poker(numRanks=2), "deals 3 cards from a deck of 2"),
        (poker(numPlayers=11), "11 player"),
        (poker(blind="5 1"), "cannot pay its blind"),
        (poker(stack=4), "stack needs 2 numbers"),
        (poker(firstPlayer="3 1"), "firstPlayer must be from 1 to 2"),
        (poker(betting="limit", raiseSize=1), "raiseSize needs 2 numbers"),
        (poker(potSize=8), "potSize must be from 0 to 7"),
        (poker(boardCards="As"), "different cards of the deck"),
        (poker(boardCards="2c3c"), "more than numBoardCards"),
        (poker(gamedef="GAMEDEF"), "as a .game file"),
        (f"misere(game=zerosum(game={poker(numSuits=0)}))", "numSuits must be"),
        (repeated("kuhn_poker()"), "must be universal_poker"),
        (repeated(poker(), "1:1/2;1:9/9"), "below the stack of 4"),
        pytest.param("misere(game=" * 9000 + "nim()" + ")" * 9000, "nested", id="nested"),
    ],
)
def test_a_slip_is_named(text, message):
    with pytest.raises(efg.GameError, match=message):
        efg.load(text)


def test_a_game_object_is_checked_too():
    with pytest.raises(efg.GameError, match="more than numBoardCards"):
        efg.load(pyspiel.load_game(poker(boardCards="2c3c")))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "universal_poker",
        poker(numRounds=1, maxRaises=""),
        poker(numRounds=3, numBoardCards="0 0 1"),
        poker(betting="limit", stack="1 1"),
        poker(potSize=4, boardCards="2c"),
        repeated(poker(blind="1 2"), "2:1/2"),
    ],
)
def test_what_openspiel_plays_is_still_loaded(text):
    assert str(naming.load_text(text)) == str(pyspiel.load_game(text))


def archive_naming(text, game, path):
    efg.save(game, path)
    arrays = dict(np.load(path))
    about = json.loads(arrays["about"].item())
    about["openspiel"]["text" if isinstance(game, efg.MarkovGame) else "game"] = text
    np.savez(path, **arrays | {"about": json.dumps(about).encode()})
    return efg.load(path)


@pytest.mark.parametrize("form", [efg.sequence_form, efg.markov_form])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("efg_game(filename=secret.txt)", "never opens another file"),
        ("misere(game=bargaining(instances_file=secret.txt))", "never opens another file"),
        ("crossword(puzzles_root=folder)", "never opens another file"),
        (poker(numRounds=9), "numRounds must be"),
        ("connect_four(rows=0)", "crashes OpenSpiel"),
        ("nim(", "not an OpenSpiel game's string"),
        (["nim"], "not a string"),
    ],
)
def test_a_stored_string_is_checked_before_it_is_loaded(form, text, message, tmp_path):
    game = form("nim(pile_sizes=1;2)")
    opened = archive_naming(text, game, tmp_path / "game.npz")
    assert opened.shape == game.shape
    for source in opened.source, pickle.loads(pickle.dumps(opened.source)):
        with pytest.raises(efg.GameError, match=message):
            _ = source.game


def test_a_sound_stored_string_is_loaded(tmp_path):
    efg.save(poker(), tmp_path / "game.npz")
    assert efg.load(tmp_path / "game.npz").source.game.get_parameters()["numRanks"] == 3


def test_a_pickle_of_the_users_own_game_may_read_its_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    efg.save("kuhn_poker", "kuhn.efg")
    game = efg.load("efg_game(filename=kuhn.efg)")
    for _ in range(2):
        game = pickle.loads(pickle.dumps(game))
    assert game.source.game.num_players() == 2
