import pandas as pd
import pyspiel
import pytest
from open_spiel.python import policy
from open_spiel.python.algorithms import exploitability

import efg
import nbsolve
from tests.support import GOOFSPIEL, loaded, solve_quietly

KUHN = pyspiel.load_game("kuhn_poker")


@pytest.mark.parametrize(
    "uniform",
    [
        policy.TabularPolicy(KUHN),
        policy.UniformRandomPolicy(KUHN),
        [policy.UniformRandomPolicy(KUHN)] * 2,
        pyspiel.UniformRandomPolicy(KUHN),
        policy.TabularPolicy(KUHN).to_dict(),
        [{i: {"Pass": 0.5, "Bet": 0.5} for i in s.infosets} for s in loaded("kuhn_poker").spaces],
    ],
)
def test_uniform_play_on_kuhn(uniform):
    assert nbsolve.evaluate("kuhn_poker", uniform).gains == pytest.approx((3 / 8, 13 / 24))


@pytest.mark.parametrize("name", ["leduc_poker", GOOFSPIEL])
def test_openspiels_own_cfr_gets_its_own_nash_conv(name):
    played = pyspiel.load_game_as_turn_based(name)
    solver = pyspiel.CFRSolver(played)
    for _ in range(3):
        solver.evaluate_and_update_policy()
    result = nbsolve.evaluate(loaded(name), solver.average_policy())
    assert result.gap == pytest.approx(pyspiel.nash_conv(played, solver.average_policy()))


def test_the_table_of_a_turn_based_game():
    table = nbsolve.solve(loaded(GOOFSPIEL)).to_openspiel().policy_table()
    assert nbsolve.evaluate(loaded(GOOFSPIEL), table).gap < 1e-8


def test_a_series_goes_by_its_labels():
    frame = pd.DataFrame([[3, -1], [-2, 1]], ["U", "D"], ["L", "R"])
    assert nbsolve.evaluate(frame, pd.Series({"D": 1, "U": 0}), pd.Series([1, 0])).value == -2


@pytest.mark.parametrize("labels", [[0, 1, 2], [1, 2, 3]])
def test_labels_that_pandas_keeps_as_a_range(labels):
    frame = pd.DataFrame([[10, 20, 30]], columns=labels)
    backwards = pd.Series([1, 0, 0], pd.RangeIndex(labels[-1], labels[0] - 1, -1))
    assert nbsolve.evaluate(frame, [1], backwards).value == 30
    assert nbsolve.evaluate(frame, [1], pd.Series([0, 1, 0], pd.RangeIndex(7, 10))).value == 20


@pytest.mark.parametrize("name", ["kuhn_poker", "matrix_rps", "pig(winscore=3,horizon=6)"])
def test_a_player_may_come_from_a_result_a_frame_or_a_file(name, tmp_path):
    game = efg.markov_form(name) if name.startswith("pig") else loaded(name)
    solution = nbsolve.solve(game)
    solution.save(tmp_path / "whole.npz")
    solution.save_policy(tmp_path / "policy.csv")
    uniform = policy.UniformRandomPolicy(pyspiel.load_game(name))
    truth = nbsolve.evaluate(game, uniform, solution.policy(1))
    files = tmp_path / "whole.npz", str(tmp_path / "policy.csv")
    for part in solution, solution.to_frame(), solution.to_frame(1), *files:
        result = nbsolve.evaluate(game, uniform, part)
        assert (result.value, result.gap) == pytest.approx((truth.value, truth.gap))
    assert nbsolve.evaluate(game, solution.to_frame()).gap < 1e-8
    with pytest.raises(ValueError, match="holds no strategy for player 0"):
        nbsolve.evaluate(game, solution.to_frame(1), uniform)
    with pytest.raises(efg.GameError, match="belongs to another game"):
        nbsolve.evaluate(game, uniform, nbsolve.solve([[1, 2]]))


def test_a_blank_infoset_that_pandas_read_as_missing(tmp_path):
    game = efg.from_tree(pyspiel.load_game("nim(pile_sizes=1;2)").new_initial_state())
    assert "" in game.spaces[0].infosets
    nbsolve.solve(game).save_policy(tmp_path / "policy.csv")
    assert nbsolve.evaluate(game, pd.read_csv(tmp_path / "policy.csv")).gap < 1e-8


def test_a_player_that_pandas_made_a_float():
    solution = nbsolve.solve("kuhn_poker")
    for table in solution.policy, solution.reach, solution.action_values, solution.best_response:
        assert table(1.0) == table(1)


def test_best_responses_earn_the_gains():
    solution = solve_quietly("kuhn_poker", "cfr", max_iter=5)
    theirs = exploitability.nash_conv(KUHN, solution.to_openspiel(), return_only_nash_conv=False)
    assert solution.gains == pytest.approx(tuple(theirs.player_improvements))
    attack = nbsolve.evaluate("kuhn_poker", solution.best_response(0), solution.y)
    defence = nbsolve.evaluate("kuhn_poker", solution.x, solution.best_responses[1])
    assert (attack.value, defence.value) == pytest.approx((solution.upper, solution.lower))


@pytest.mark.parametrize(
    ("first", "message"),
    [
        ({"rows": {"a": 1}}, "no infoset 'rows'"),
        ({"c": 1}, "no action 'c'"),
        ({"a": 0.5, "b": 0.4}, "sum to 0.9"),
        ({"a": float("nan")}, "sum to nan"),
        ({"row": [1, 0]}, "map each action"),
        ({}, "says nothing"),
    ],
)
def test_a_bad_policy_is_named(first, message):
    with pytest.raises(ValueError, match=message):
        nbsolve.evaluate(efg.MatrixGame([[1], [2]], "ab"), first, [1])


@pytest.mark.parametrize("player", [0, 1])
@pytest.mark.parametrize("error", [float("nan"), float("inf"), -2.0, 1e-3])
def test_one_wrong_entry_in_a_plan_is_refused(player, error):
    solution = nbsolve.solve(loaded("kuhn_poker"))
    plans = [solution.x.copy(), solution.y.copy()]
    plans[player][-1] += error
    with pytest.raises(
        ValueError, match="xy"[player] + r"\S* is .*not a (probability|realisation)"
    ):
        nbsolve.evaluate(solution.game, *plans)


def test_a_notebook_shows_labels_as_text():
    html = nbsolve.solve(efg.MatrixGame([[1]], ["<b>"]))._repr_html_()
    assert "&lt;b&gt;" in html
    assert "<b>" not in html


def test_plots_hold_the_data():
    runs = [solve_quietly("kuhn_poker", method, max_iter=50) for method in ("cfr", "cfr+")]
    lines = nbsolve.plot_gap(runs, "iterations").lines
    assert [line.get_ydata()[-1] for line in lines] == [run.gap for run in runs]
    assert sum(bar.get_width() for bar in nbsolve.plot_strategies(runs[0])[0].patches) == (
        pytest.approx(6, abs=1e-3)
    )
    rows, _ = nbsolve.plot_strategies(
        nbsolve.solve(efg.MatrixGame([[3, -1], [-2, 1]], ["$\\x$", "b"]))
    )
    rows.figure.canvas.draw()
    assert [bar.get_width() for bar in rows.patches] == pytest.approx([4 / 7, 3 / 7])
