import os
import re
from collections import Counter
from itertools import combinations, groupby

import numpy as np
import pytest

import efg
import nbsolve
from nbsolve.run.outlook import Outlook
from nbsolve.solvers.auto import plan
from nbsolve.solvers.double_oracle.interior import InteriorOracle
from nbsolve.solvers.interior_point.method import InteriorPoint
from nbsolve.solvers.simplex.pivoting import Pivoting
from tests.degenerate import degenerate_game
from tests.support import assert_feasible, loaded, lp_value, solve_quietly

SWEEP = int(os.environ.get("NBSOLVE_TEST_SWEEP", "160"))
MATRIX = np.random.default_rng(0).normal(size=(250, 300))
RIVER = "river(board=Td9d6hQc2s,bets=[1],raises=1,range0=55+ A7s+ ATo+,range1=22+ KTo+ J8s+)"
SUITED_RIVER = "river(board=Td9d6hQc2s,bets=[0.5;1],raises=2,range0=55+ A7s+ ATo+ K9s+ J9s+)"


@pytest.mark.parametrize("seed", range(SWEEP))
def test_degenerate_games_converge_around_the_lp_value(seed):
    _, game = degenerate_game(seed)
    solution = nbsolve.solve(game)
    # HiGHS drops entries below 1e-9 of the spread, so its value is no better than that.
    slack = 2e-9 * game.spread + 1e-14
    assert solution.lower - slack <= lp_value(game) <= solution.upper + slack
    assert_feasible(game, solution.x, solution.y)


@pytest.mark.parametrize(
    ("source", "tol", "stages"),
    [
        (MATRIX[:20], 1e-12, ("pivoting",)),
        ("kuhn_poker", 1e-12, ("pivoting",)),
        (MATRIX, 1e-12, ("prm+", "pivoting")),
        (MATRIX, 1e-2, ("prm+",)),
        ("leduc_poker", 1e-12, ("interior-point",)),
        ("leduc_poker", 0.1, ("sapdcfr+",)),
        (RIVER, 0.2, ("dcfr+",)),
        (RIVER, None, ("dcfr+", "interior-point")),
    ],
)
def test_the_plan_follows_size_structure_and_tol(source, tol, stages):
    solution = nbsolve.solve(source, tol=tol)
    assert (solution.method, solution.stages) == ("auto", stages)
    assert solution.history[-1].stage == stages[-1]


@pytest.mark.parametrize("scale", [1e-305, 1e-316, 1e100])
@pytest.mark.parametrize("tol", [None, 0])
def test_payoffs_at_the_ends_of_float64_are_solved(scale, tol):
    solution = solve_quietly(scale * np.array([[3, -1], [-2, 1]]), tol=tol)
    np.testing.assert_allclose(solution.x, [3 / 7, 4 / 7], atol=1e-5)


def test_skipped_checks_lose_no_progress():
    game = loaded("leduc_poker")
    whole = nbsolve.solve(game, tol=1e-9)
    checked = [check.iteration for check in whole.history]
    skipped = sorted(set(range(checked[1], whole.iterations)) - set(checked))
    assert len(skipped) >= 5
    gaps = [solve_quietly(game, tol=1e-9, max_iter=count).gap for count in skipped]
    assert whole.history[1].gap / 100 > gaps[-1] > 1e-9


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_FLOPS"])
def test_a_huge_game_is_left_to_regret_methods(limit, monkeypatch):
    monkeypatch.setattr(plan, limit, 10)
    solution = solve_quietly(loaded("leduc_poker"), max_iter=3000)
    assert set(solution.stages) == {"sapdcfr+", "dcfr+", "pdcfr+"}
    assert solution.gap < 1e-3


def test_a_default_tol_out_of_reach_gets_early_advice_that_holds(monkeypatch):
    monkeypatch.setattr(plan, "MAX_BYTES", 10)
    game, advice = loaded("leduc_poker"), []
    outlook = Outlook(1e-9 * game.spread, advice.append)
    # As if the game were so large that an iteration took 10 ms.
    history = solve_quietly(game, max_iter=6000).history
    for check in history:
        outlook(check._replace(seconds=check.iteration / 100))
    (offer,) = re.findall(r"tol=(\S+) ", *advice)
    assert history[-1].gap <= float(offer) <= 100 * history[-1].gap


def test_the_advice_reaches_the_user_only_for_the_default_tol(monkeypatch, recwarn):
    monkeypatch.setattr(plan, "MAX_BYTES", 10)
    monkeypatch.setattr("nbsolve.run.outlook._MIN_SECONDS", 0)
    monkeypatch.setattr("nbsolve.run.outlook._WARNING_SECONDS", 0)
    for tol, count in (1e-8, 0), (None, 1):
        nbsolve.solve(loaded("leduc_poker"), tol=tol, callback=lambda c: c.iteration > 2000)
        assert sum("in reach" in str(warning.message) for warning in recwarn) == count


def test_another_stage_takes_over_from_one_that_breaks_down(monkeypatch):
    def give_up(self, count):
        self.finished = True

    monkeypatch.setattr(Pivoting, "advance", give_up)
    assert nbsolve.solve(MATRIX).stages == ("prm+", "pivoting", "interior-point")
    monkeypatch.setattr(InteriorPoint, "advance", give_up)
    assert nbsolve.solve(MATRIX).stages[3] == "lp"


def test_a_stalled_interior_point_run_is_finished_by_a_second(monkeypatch):
    step, runs = InteriorPoint._advance_once, []

    def stall_once(self):
        step(self)
        runs[:] = dict.fromkeys([*runs, self])
        self.finished |= len(runs) == 1 and self.residual() < 1e-4

    monkeypatch.setattr(InteriorPoint, "_advance_once", stall_once)
    solution = nbsolve.solve(loaded("leduc_poker"))
    assert (solution.converged, solution.stages, len(runs)) == (True, ("interior-point",), 2)


def test_a_river_whose_suits_matter_is_solved_on_a_restricted_game():
    game = efg.load(SUITED_RIVER)
    solution = nbsolve.solve(game)
    assert solution.stages == ("dcfr+", "double-oracle")
    assert nbsolve.evaluate(efg.explicit(game), solution.x, solution.y).gap <= 2 * solution.tol


def stage_ends(solution):
    ends = groupby(solution.history[1:], lambda check: check.stage)
    return [(stage, list(checks)[-1].iteration) for stage, checks in ends]


@pytest.mark.parametrize(
    ("source", "solver", "name"),
    [
        ("leduc_poker", InteriorPoint, "interior-point"),
        (SUITED_RIVER, InteriorOracle, "double-oracle"),
    ],
)
def test_a_stage_that_overruns_gives_way_and_later_goes_on(source, solver, name, monkeypatch):
    game, step, calls = efg.load(source), solver._advance_once, Counter()

    def idle_at_first(self):
        calls[self] += 1
        if calls[self] > 80:
            step(self)

    monkeypatch.setattr(solver, "_advance_once", idle_at_first)
    solution = nbsolve.solve(game)
    first = solution.stages.index(name)
    assert solution.stages[first + 1 : first + 3] in (("sapdcfr+", name), ("dcfr+", name))
    assert len(calls) == 1

    monkeypatch.setattr("nbsolve.run.driver._CALL_SECONDS", 0)  # As on a far slower machine.
    again = nbsolve.solve(game)
    assert stage_ends(again) == stage_ends(solution)
    np.testing.assert_array_equal(again.x, solution.x)


def test_a_stage_whose_iterations_grow_costly_gives_way_at_once(monkeypatch):
    def grow(self):
        self.flops = 1e12

    monkeypatch.setattr(InteriorPoint, "_advance_once", grow)
    solution = solve_quietly(loaded("leduc_poker"), max_iter=1000)
    assert stage_ends(solution) == [("interior-point", 1), ("sapdcfr+", 1000)]


def test_a_costly_restricted_game_is_made_again_after_more_regret_iterations(monkeypatch):
    restart, gaps = InteriorOracle._restart, []

    def costly_at_first(self):
        restart(self)
        if not gaps:
            self.flops = 1e11
        gaps.append(self.problem.best.gap)

    monkeypatch.setattr(InteriorOracle, "_restart", costly_at_first)
    solution = nbsolve.solve(SUITED_RIVER)
    assert solution.stages == ("dcfr+", "double-oracle")
    assert gaps[1] < gaps[0] / 10


def test_regret_goes_on_where_a_weight_for_each_hand_makes_the_restricted_game_large():
    deck = [rank + suit for rank in "23456789TJQKA" for suit in "cdhs"]
    weights = np.random.default_rng(0).random((2, 1326)) ** 4
    first, second = (
        " ".join(f"{a}{b}:{w:.12f}" for (a, b), w in zip(combinations(deck, 2), own, strict=True))
        for own in weights
    )
    spot = "board=Qh8h8c5d2s,pot=100,stack=600,bets=50% pot allin,raise_sizes=pot allin,raises=3"
    solution = solve_quietly(f"holdem({spot},range0={first},range1={second})", max_iter=205)
    assert solution.stages == ("dcfr+",)


def test_a_refused_factorisation_says_what_to_use():
    for game in MATRIX, loaded("leduc_poker"):
        with pytest.raises(efg.GameTooLargeError, match="dcfr"):
            nbsolve.solve(game, "interior-point", max_flops=100)
