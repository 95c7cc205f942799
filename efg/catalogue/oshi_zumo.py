"""Oshi-Zumo, on compiled rules, with the parameters, actions and labels of OpenSpiel's oshi_zumo.

A wrestler stands in the middle of a line of `2 * size + 1` cells. Both players bid coins at once
and pay their bids, and the higher bid pushes the wrestler one cell towards the opponent's end. Buro
solved the game (Solving the Oshi-Zumo Game, 2004). An action is the number of coins that are bid.
"""

import numpy as np

from efg.catalogue.parameters import flag, whole
from efg.walk.compiled.arrays import Record
from efg.walk.compiled.rules import CompiledRules
from efg.walk.rules import SIMULTANEOUS, TERMINAL

_LARGEST_PARAMETER = 2**15 - 2
"""Fields have 16 bits, and the wrestler can be one cell beyond `size`."""


def oshi_zumo(
    coins: int = 50, size: int = 3, min_bid: int = 0, alesia: bool = False, horizon: int = 1000
) -> CompiledRules:
    """Oshi-Zumo, which ends at the edge, when no coins are left, or after `horizon` pairs of bids.

    The player who has pushed the wrestler further wins. In the variant Alesia, only a push over the
    edge wins.
    """
    coins = whole("coins", coins, 1, _LARGEST_PARAMETER)
    start = {
        "size": np.int16(whole("size", size, 0, _LARGEST_PARAMETER)),
        "min_bid": np.int16(whole("min_bid", min_bid, 0, coins)),
        "coins0": np.int16(coins),
        "coins1": np.int16(coins),
        "lead": np.int16(0),  # How far player 0 has pushed the wrestler from the middle.
        "first_bid": np.int16(0),  # Player 0's bid, until player 1's has been played.
        "is_alesia": flag("alesia", alesia),
    }
    return CompiledRules(
        start,
        mover,
        actions,
        play,
        payoff,
        action_name=action_name,
        state_name=state_name,
        name="oshi_zumo",
        horizon=horizon,
    )


def mover(state: Record) -> int:
    """Both players bid, until the wrestler is over the edge or all coins are spent."""
    is_over = abs(state.lead) > state.size or state.coins0 + state.coins1 == 0
    return TERMINAL if is_over else SIMULTANEOUS


def actions(state: Record, player: int) -> range:
    """A player who cannot afford the minimum bid has to bid all its coins."""
    coins = int(state.coins1 if player else state.coins0)
    return range(min(int(state.min_bid), coins), coins + 1)


def play(state: Record, player: int, action: int) -> None:
    """Pay a bid. After player 1's bid, move the wrestler."""
    if player == 0:
        state.coins0 -= action
        state.first_bid = action
    else:
        state.coins1 -= action
        state.lead += int(state.first_bid > action) - int(state.first_bid < action)
        state.first_bid = 0


def payoff(state: Record) -> int:
    """Score the wrestler's position, at the end of the game or at the horizon."""
    margin = state.size if state.is_alesia else 0
    return int(state.lead > margin) - int(state.lead < -margin)


def action_name(player: int, action: int) -> str:
    """Return a name such as `[P0]Bid: 3`."""
    return f"[P{player}]Bid: {action}"


def state_name(state: Record) -> str:
    """Return OpenSpiel's text for a state in which the players bid."""
    field = f"#{'.' * (state.size + state.lead)}W{'.' * (state.size - state.lead)}#"
    return f"Coins: {state.coins0} {state.coins1}, Field: {field}\n"
