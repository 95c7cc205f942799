"""The dice game Pig, on compiled rules, with the parameters, actions and labels of OpenSpiel's pig.

A player rolls a die repeatedly and adds up the rolls, until it stops and banks that turn total. A
roll of 1 loses the turn total and ends the turn. The first player to bank `winscore` points wins.
Neller and Presser solved the game (Optimal Play of the Dice Game Pig, 2004).
"""

import numpy as np

from efg.catalogue.parameters import flag, whole
from efg.walk.compiled.arrays import Record
from efg.walk.compiled.rules import CompiledRules
from efg.walk.rules import CHANCE, TERMINAL

_ROLL = 0
_STOP = 1

_LARGEST_PARAMETER = 2**29
"""A score is below the goal plus one roll, so it fits in a field of 32 bits."""


def pig(
    winscore: int = 100, diceoutcomes: int = 6, piglet: bool = False, horizon: int = 1000
) -> CompiledRules:
    """Pig for two players, which is drawn after `horizon` decisions.

    In the variant Piglet, every roll other than a 1 is worth a single point.
    """
    start = {
        "goal": np.int32(whole("winscore", winscore, 1, _LARGEST_PARAMETER)),
        "sides": np.int32(whole("diceoutcomes", diceoutcomes, 1, _LARGEST_PARAMETER)),
        "score0": np.int32(0),
        "score1": np.int32(0),
        "turn_total": np.int32(0),
        "turn": np.int8(0),
        "is_rolling": False,
        "is_piglet": flag("piglet", piglet),
    }
    return CompiledRules(
        start,
        mover,
        actions,
        play,
        payoff,
        odds=odds,
        action_name=action_name,
        state_name=state_name,
        name="pig",
        horizon=horizon,
    )


def mover(state: Record) -> int:
    """The game ends once a player has banked enough points."""
    if max(state.score0, state.score1) >= state.goal:
        return TERMINAL
    return CHANCE if state.is_rolling else int(state.turn)


def actions(state: Record, player: int) -> range:
    """Chance's action `k` rolls `k + 1`. A player whose turn total would win has to stop."""
    if player == CHANCE:
        return range(2 if state.is_piglet else int(state.sides))
    score = state.score1 if player else state.score0
    return range(_STOP if score + state.turn_total >= state.goal else _ROLL, _STOP + 1)


def odds(state: Record, action: int) -> float:
    """In Piglet, chance's action 1 stands for every roll other than a 1."""
    return 1 - 1 / state.sides if state.is_piglet and action else 1 / state.sides


def play(state: Record, player: int, action: int) -> None:
    """Pick up the die, resolve a roll, or bank the turn total."""
    state.is_rolling = player != CHANCE and action == _ROLL
    if player == CHANCE and action > 0:
        state.turn_total += 1 if state.is_piglet else action + 1
    elif not state.is_rolling:
        if player == 0:
            state.score0 += state.turn_total
        elif player == 1:
            state.score1 += state.turn_total
        state.turn_total, state.turn = 0, 1 - state.turn


def payoff(state: Record) -> int:
    """The winner gets 1. At the horizon nobody has won."""
    return int(state.score0 >= state.goal) - int(state.score1 >= state.goal)


def action_name(player: int, action: int) -> str:
    """Return `roll` or `stop`."""
    return "roll" if action == _ROLL else "stop"


def state_name(state: Record) -> str:
    """Return OpenSpiel's text for a state in which a player decides."""
    return (
        f"Scores: {state.score0} {state.score1}, Turn total: {state.turn_total}\n"
        f"Current player: {state.turn}\n"
    )
