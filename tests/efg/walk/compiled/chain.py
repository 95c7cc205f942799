"""A chain of moves by one player or by chance, as compiled rules.

The length and the payoffs are fields of the state, so one compilation serves every test.
"""

import efg


def mover(state):
    if state.has_stopped or state.depth == state.length:
        return efg.TERMINAL
    return state.mover


def actions(state, player):
    return range(2)


def play(state, player, action):
    state.depth += 1
    state.has_stopped = action > 0


def payoff(state):
    return state.stop_payoff if state.has_stopped else state.end_payoff


def infoset(state, player):
    return state.depth


def odds(state, action):
    return state.odds[action]


def chain_rules(player, length, end_payoff, stop_payoff=0, probabilities=(0.5, 0.5)):
    """Action 0 continues towards the end, and action 1 stops. Both payoffs are integers."""
    start = {
        "mover": player,
        "length": length,
        "end_payoff": end_payoff,
        "stop_payoff": stop_payoff,
        "odds": list(probabilities),
        "depth": 0,
        "has_stopped": False,
    }
    return efg.CompiledRules(start, mover, actions, play, payoff, infoset, odds)
