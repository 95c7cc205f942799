"""OpenSpiel's games by name: the built-in route against OpenSpiel's code, and a network's cost.

OpenSpiel's code walks each game on all cores, without the cache. The two games must then have the
same labels and payoffs. Times are those of a process that has loaded the compiled code, and "whole
process" adds the imports and reading that code from disk. The network is a perceptron with one
hidden layer, in NumPy. It is evaluated in a fresh process, whose peak memory includes the game.
"""

import subprocess
import sys
from functools import partial
from time import perf_counter

import numpy as np
from numpy.typing import NDArray

import efg
import nbsolve
from bench.report import Report, Row
from bench.timing import in_a_fresh_process, in_turn, peak_memory, timed

_BATTLESHIP = (
    "battleship(board_width={},board_height=2,ship_sizes=[2],ship_values=[1],num_shots={})"
)

_GAMES = (
    "liars_dice(dice_sides=7)",
    "liars_dice(dice_sides=8)",
    "goofspiel(imp_info=true,num_cards=6,points_order=descending)",
    "goofspiel(imp_info=true,num_cards=5,returns_type=point_difference)",
    _BATTLESHIP.format(3, 3),
)
_QUICK_GAMES = "liars_dice(dice_sides=4)", "goofspiel(imp_info=true,num_cards=3)"

_NETWORK_GAME = "phantom_ttt"
_QUICK_NETWORK_GAME = "dark_hex(num_rows=2,num_cols=3,gameversion=adh)"

_HIDDEN_UNITS = 64


def run(report: Report, quick: bool) -> None:
    games = _QUICK_GAMES if quick else _GAMES
    report.table("Seconds to load", [_loads(report, text, quick) for text in games])
    if quick:
        row = _network(_QUICK_NETWORK_GAME)
    else:
        in_a_fresh_process(_network, _QUICK_NETWORK_GAME)  # This compiles.
        row = in_a_fresh_process(_network, _NETWORK_GAME)
    report.table("One evaluation of a network", [row])


def _loads(report: Report, text: str, quick: bool) -> Row:
    # A quick game is too small to take the built-in route unless it is asked to.
    by_name = partial(efg.sequence_form, text, builtin=quick or None)
    theirs, walked = timed(partial(efg.sequence_form, text, builtin=False, cache=False))
    _check_same(by_name(), walked)
    row: Row = {"game": text, "nodes": walked.nodes}
    del walked  # Its labels would slow every pass of the garbage collector.
    (ours,) = in_turn(by_name, rounds=1 if quick else 7)
    report.ratio(f"{text}: builtin=False / by name", theirs / ours)
    row |= {"by name": ours, "builtin=False": theirs}
    if not quick:
        ours, theirs = _whole_process(text, None), _whole_process(text, False)
        report.ratio(f"{text}: builtin=False / by name, whole process", theirs / ours)
        row |= {"by name, whole process": ours, "builtin=False, whole process": theirs}
    return row


def _check_same(ours: efg.SequenceFormGame, walked: efg.SequenceFormGame) -> None:
    assert ours.nodes == walked.nodes
    for own, other in zip(ours.spaces, walked.spaces, strict=True):
        assert np.array_equal(own.parent, other.parent)
        assert (tuple(own.infosets), tuple(own.actions)) == (other.infosets, other.actions)
    assert abs(ours.payoff.entries() - walked.payoff.entries()).max() < 1e-15


def _whole_process(text: str, builtin: bool | None) -> float:
    script = f"import efg; efg.load({text!r}, cache=False, builtin={builtin})"
    return timed(partial(subprocess.run, [sys.executable, "-c", script], check=True))[0]


def _network(text: str) -> Row:
    load, game = timed(partial(efg.load, text, builtin=True))
    peak_of_load = peak_memory()
    sample, generator = nbsolve.network_inputs(game, rows=slice(1)), np.random.default_rng(0)
    features, actions = sample.tensors.shape[1], sample.masks.shape[1]
    first = generator.normal(0, features**-0.5, (features, _HIDDEN_UNITS)).astype(np.float32)
    second = generator.normal(0, 1, (_HIDDEN_UNITS, actions)).astype(np.float32)
    calls = []

    def network(tensors: NDArray[np.float32], masks: NDArray[np.bool_]) -> NDArray[np.float32]:
        began = perf_counter()
        scores = np.exp(np.maximum(tensors @ first, 0) @ second) * masks
        scores /= scores.sum(axis=1, keepdims=True)
        calls.append(perf_counter() - began)
        return scores

    seconds, result = timed(partial(nbsolve.evaluate, game, network))
    return {
        "game": text,
        "infosets": sum(len(space.parent) for space in game.spaces),
        "exploitability": result.exploitability,
        "load, s": load,
        "evaluation, s": seconds,
        "in the network, s": sum(calls),
        "calls": len(calls),
        "peak GiB after the load": peak_of_load / 2**30,
        "peak GiB": peak_memory() / 2**30,
    }
