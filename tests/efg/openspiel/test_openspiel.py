import json
import subprocess
import sys

import pyspiel
import pytest
from open_spiel.python import policy as python_policy
from open_spiel.python.algorithms import exploitability

import efg
import nbsolve
from tests.support import GOOFSPIEL, loaded, lp_value, solve_quietly


def test_sizes_and_values_agree_with_the_known_ones(shared_games):
    known = json.loads((shared_games / "openspiel.json").read_text())
    small = {name: facts for name, facts in known.items() if facts["nodes"] < 300_000}
    assert small
    for name, facts in small.items():
        game = efg.load(name)
        sizes = game.nodes, list(game.shape), game.A.nnz
        assert sizes == (facts["nodes"], facts["sequences"], facts["nonzeros"])
        solution = nbsolve.solve(game)
        assert solution.lower - 1e-12 <= facts["value"] <= solution.upper + 1e-12


@pytest.mark.parametrize("name", ["kuhn_poker", "leduc_poker", GOOFSPIEL])
def test_openspiel_finds_the_same_gap(name):
    solution = solve_quietly(loaded(name), "cfr", max_iter=7)
    policy, game = solution.to_openspiel(), pyspiel.load_game_as_turn_based(name)
    assert solution.gap > 1e-3
    assert pyspiel.nash_conv(game, policy) == pytest.approx(solution.gap, abs=1e-9)
    if name != "leduc_poker":
        converted = python_policy.python_policy_to_pyspiel_policy(policy)
        assert pyspiel.nash_conv(game, converted) == pytest.approx(solution.gap, abs=1e-9)
        assert exploitability.nash_conv(game, policy) == pytest.approx(solution.gap, abs=1e-9)


def test_the_second_mover_learns_nothing_from_a_simultaneous_move():
    solution = nbsolve.solve(pyspiel.load_game("matrix_rps"))
    assert solution.value == pytest.approx(0, abs=1e-9)
    state = pyspiel.load_game("matrix_rps").new_initial_state()
    shares = solution.to_openspiel().action_probabilities(state, 1)
    assert shares == pytest.approx(dict.fromkeys(range(3), 1 / 3), abs=1e-8)


def test_the_payoff_sum_is_judged_from_the_leaves():
    name = (
        "battleship(board_width=2,board_height=2,ship_sizes=[2],ship_values=[2],num_shots=2,"
        "allow_repeated_shots=false,loss_multiplier={})"
    )
    assert efg.load(name.format(1.0)).payoff_range == (-2, 2)
    with pytest.raises(efg.UnsupportedGameError, match="not constant-sum"):
        efg.load(name.format(2.0))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("pig(winscore=1,horizon=2,diceoutcomes=2)", 0.5),  # Roll a 2, then bank it.
        ("markov_soccer(horizon=2)", 0),
        ("goofspiel(num_cards=3)", 0),  # Its strings forget the order of the bids.
    ],
)
def test_public_histories_serve_as_infosets(name, value):
    solution = nbsolve.solve(name)
    assert solution.value == pytest.approx(value, abs=1e-8)
    assert lp_value(solution.game) == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "error", "cause"),
    [
        ("kuhn_poker(players=3)", efg.UnsupportedGameError, "3 player"),
        ("catch", efg.UnsupportedGameError, "1 player"),
        ("matrix_pd", efg.UnsupportedGameError, r"\(1, 1\), but .*\(5, 5\)"),
        ("dark_hex_ir(board_size=2)", efg.UnsupportedGameError, "imperfect recall.*infoset"),
        ("dark_chess", efg.UnsupportedGameError, "no information-state strings"),
        ("negotiation", efg.UnsupportedGameError, "samples its chance"),
        ("chess", efg.GameTooLargeError, "50,000,000.*max_nodes"),
        ("connect_four", efg.GameTooLargeError, "random rollouts"),
        ("kuhn_pokr", efg.GameError, "Did you mean kuhn_poker"),
        ("kuhn_poker(colour=1)", efg.GameError, "colour"),
        ("kuhn_poker(players=2", efg.GameError, "cannot load"),
    ],
)
def test_refusals_name_their_cause(name, error, cause):
    with pytest.raises(error, match=cause):
        efg.load(name)


def test_the_limit_is_exact():
    assert efg.load("kuhn_poker", max_nodes=58).nodes == 58
    with pytest.raises(efg.GameTooLargeError):
        efg.load("kuhn_poker", max_nodes=57)


def test_a_matrix_needs_neither_openspiel_nor_numba():
    code = "import efg, sys; efg.load([[1]]); print({'pyspiel', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
