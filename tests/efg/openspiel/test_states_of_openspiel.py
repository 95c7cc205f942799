"""OpenSpiel's games by their states: keys, clocks, and the way there from `load`."""

import os
import pickle
from dataclasses import replace

import pyspiel
import pytest

import efg
from efg import cache
from efg.loading import sendable
from efg.openspiel import markov_conversion, naming
from efg.walk.states import size, worker_pool
from tests.efg.walk.test_states import graph_value
from tests.markov import openspiel_value

SMALL_PIG = "pig(winscore=4,diceoutcomes=3,horizon=5)"
SMALL_NIM = "nim(pile_sizes=1;2;3)"


@pytest.mark.parametrize(
    ("text", "horizon"),
    [
        (SMALL_PIG, 5),
        (f"misere(game={SMALL_PIG})", 5),
        ("oshi_zumo(coins=3,size=1,horizon=2)", 2),  # Scored by position at the horizon.
        ("markov_soccer(grid=AO\n.B,horizon=5)", 3),  # A goal on the last move does not count.
        ("dots_and_boxes(num_rows=1,num_cols=1)", None),
        ("goofspiel(num_cards=2,returns_type=point_difference)", None),
        ("goofspiel(num_cards=4,num_turns=2,points_order=ascending)", None),
        ("laser_tag(zero_sum=True,horizon=1,grid=S.S)", 1),  # Pays on the way.
        ("matrix_brps", None),
    ],
)
def test_the_value_is_that_of_openspiels_own_states(text, horizon):
    game = efg.markov_form(text)
    assert game.horizon == horizon
    assert graph_value(game) == pytest.approx(openspiel_value(naming.load_text(text)), abs=1e-9)


def test_a_short_horizon_changes_pigs_value():
    assert graph_value(efg.markov_form("pig(winscore=10,horizon=6)")) == pytest.approx(0.427726337)


def test_an_earlier_horizon_pays_nothing_at_its_end():
    game = efg.markov_form("pig(winscore=4,diceoutcomes=3)", horizon=5)
    assert graph_value(game) == pytest.approx(openspiel_value(pyspiel.load_game(SMALL_PIG)))


def test_a_discount_counts_from_the_move_that_is_paid():
    text = "oshi_zumo(coins=2,size=2,horizon=1,min_bid=1)"
    plain, discounted = (efg.markov_form(text, discount=d).graph for d in (1, 0.5))
    assert plain.final.any()
    assert 0.5 * discounted.final == pytest.approx(plain.final)


def test_a_printed_clock_is_left_out_of_names():
    own = pyspiel.load_game("capture_the_flag", {"grid": "a.b", "horizon": 4})
    game, state = efg.markov_form(own), own.new_initial_state()
    while state.is_chance_node():
        state = state.child(state.legal_actions()[0])
    assert "Moves" in str(state)
    assert not any("Moves" in name for name in game.states)
    assert (game.source.name(state), game.source.moves_left(state)) == (
        game.states[0],
        game.horizon,
    )
    assert graph_value(game) == pytest.approx(openspiel_value(own), abs=1e-9)


def test_a_finer_key_takes_over_where_no_clock_is_found(monkeypatch):
    monkeypatch.setattr(markov_conversion, "find_clock", lambda game: None)
    game = efg.markov_form(SMALL_PIG)
    assert (game.horizon, game.source.with_count) == (None, True)
    assert graph_value(game) == pytest.approx(openspiel_value(pyspiel.load_game(SMALL_PIG)))


def test_a_clock_that_is_misread_is_caught(monkeypatch):
    clock = markov_conversion.find_clock(pyspiel.load_game(SMALL_PIG))
    monkeypatch.setattr(markov_conversion, "find_clock", lambda game: clock._replace(horizon=4))
    assert efg.markov_form(SMALL_PIG).source.with_count


def test_the_users_key_is_tested_too():
    with pytest.raises(efg.GameError, match=r"histories \[.*\] and \[.*\] both reach"):
        efg.markov_form(SMALL_NIM, key=lambda state: str(state)[4:])


def test_a_position_whose_text_forgets_a_pass_is_refused_with_every_key():
    with pytest.raises(efg.GameError, match=r"B PASS\] and \[B PASS.*only the first ends"):
        efg.markov_form("go(board_size=2)")


def test_a_state_of_openspiel_that_is_stuck_is_named():
    with pytest.raises(efg.GameError, match=r"state 'P0 hand.*no legal action"):
        efg.markov_form("goofspiel(num_cards=3,num_turns=2)")


def test_hidden_information_and_general_sums_are_refused():
    with pytest.raises(efg.UnsupportedGameError, match="not constant-sum"):
        efg.markov_form("laser_tag(horizon=30,grid=S.S)")
    with pytest.raises(efg.UnsupportedGameError, match="hidden information"):
        efg.markov_form("kuhn_poker")


def test_load_goes_by_states_only_past_the_limit():
    nodes = efg.load(SMALL_NIM).nodes
    assert isinstance(efg.load(SMALL_NIM, max_nodes=nodes), efg.SequenceFormGame)
    by_states = efg.load(SMALL_NIM, max_nodes=nodes - 1)
    assert by_states.states == efg.load(SMALL_NIM, states=True).states
    assert size.has_more_histories(by_states, nodes - 2)  # The root follows no decision.
    assert not size.has_more_histories(by_states, nodes - 1)
    with pytest.raises(efg.GameTooLargeError, match="its tree"):
        efg.sequence_form(SMALL_NIM, max_nodes=nodes - 1)
    with pytest.raises(efg.GameTooLargeError, match=r"(?s)max_nodes.*max_states"):
        efg.load(SMALL_NIM, max_nodes=nodes - 1, max_states=5)


def test_nim_is_loaded_without_walking_its_tree(monkeypatch):
    monkeypatch.delattr("efg.openspiel.tree_conversion.build")
    assert len(efg.load("nim").states) == 750


def test_rollouts_refuse_only_what_is_too_large(monkeypatch):
    monkeypatch.setattr(size, "_MIN_STATES_TO_SAMPLE", 10)
    with pytest.raises(efg.GameTooLargeError, match="by random rollouts"):
        efg.markov_form("connect_four", max_states=5000)
    assert len(efg.markov_form("nim", max_states=750).states) == 750


@pytest.fixture
def forks(monkeypatch):
    """Forks after every few cells, even in a worker of pytest, and lists them."""
    made, fork = [], worker_pool.WorkerPool._fork
    monkeypatch.setattr(worker_pool, "_PAIRS_PER_FORK", 60)
    monkeypatch.setattr(worker_pool, "may_fork", lambda: hasattr(os, "fork"))
    monkeypatch.setattr(worker_pool.WorkerPool, "_fork", lambda self: made.append(fork(self)))
    return made


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("helpers_die", [False, True])
def test_several_processes_give_the_same_game(forks, monkeypatch, helpers_die):
    if helpers_die:
        monkeypatch.setattr(worker_pool, "_run_worker", lambda *_: os._exit(1))
    one, two = (efg.markov_form("oshi_zumo(coins=4,horizon=3)", processes=n) for n in (1, 2))
    assert forks or not hasattr(os, "fork")
    assert markov_conversion._digest(one) == markov_conversion._digest(two)
    assert one.graph.final.any()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_fault_that_a_helper_finds_is_raised(monkeypatch):
    monkeypatch.setattr(worker_pool, "may_fork", lambda: hasattr(os, "fork"))
    with pytest.raises(ZeroDivisionError), worker_pool.WorkerPool(2) as work:
        work.add(10**6, lambda: 1 / 0)


def test_the_cache_tells_settings_apart_and_keeps_the_source(monkeypatch, tmp_path):
    monkeypatch.setenv("NBSOLVE_CACHE", "1")
    monkeypatch.setenv("NBSOLVE_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "_WORTH_KEEPING", 0)
    settings = [{}, {"discount": 0.5}, {"horizon": 3}]
    walked = [efg.markov_form(SMALL_PIG, **each) for each in settings]
    efg.markov_form(SMALL_PIG, key=lambda state: str(state).upper())
    assert len(cache.cache_entries()) == 3
    monkeypatch.delattr(markov_conversion, "build")
    for each, first in zip(settings, walked, strict=True):
        again = efg.markov_form(SMALL_PIG, **each)
        assert (graph_value(again), again.source.record()) == (
            graph_value(first),
            first.source.record(),
        )
    with pytest.raises(efg.GameTooLargeError):
        efg.markov_form(SMALL_PIG, max_states=5)


@pytest.mark.parametrize("text", [SMALL_PIG, "matrix_brps"])
def test_a_pickled_game_finds_its_source_again_and_no_other(text):
    source = pickle.loads(pickle.dumps(sendable(efg.markov_form(text)))).source
    with pytest.raises(efg.GameError, match="another game"):
        _ = replace(source, text="matrix_rps").game
    assert str(source.game) == str(pyspiel.load_game(text))
