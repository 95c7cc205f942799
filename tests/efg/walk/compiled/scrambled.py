"""Random rules with private fields. The seed is a shared field, so one compilation serves all.

They have every kind of move: decisions, public and private chance, reveals, and loops that leave
the shared fields as they were. A player sees one bit of the shared state, and not all of its own.
"""

import efg

MOVERS = 0, 1, 0, 1, 0, 1, efg.CHANCE, *efg.PRIVATE_CHANCE, *efg.REVEAL

SOUND, MOVER_PEEKS, PAYOFF_PEEKS, CHANCE_PEEKS, CHANCE_WRITES, FORGETS, UNEVEN_SUM = range(7)
BAD_ODDS, NO_ACTION, SIMULTANEOUS, OVERFLOWS, ENDLESS_REVEAL = range(7, 12)


def noise(state, salt):
    mixed = (state.seed * 7919 + state.node * 104_729 + salt * 1_299_709 + 17) % 1_000_003
    return (mixed * mixed + 3) % 999_983 // 7


def has_flaw(state, flaw):
    return state.flaw == flaw and state.level >= 3


def mover(state):
    if has_flaw(state, MOVER_PEEKS) and state.secret < 0:
        return 0
    if has_flaw(state, SIMULTANEOUS):
        return efg.SIMULTANEOUS
    if has_flaw(state, ENDLESS_REVEAL):
        return efg.REVEAL[0]
    if state.level == state.levels or (state.level > 1 and noise(state, 0) % 8 == 0):
        return efg.TERMINAL
    return MOVERS[noise(state, 1) % len(MOVERS)]


def signal(state):
    return noise(state, 2) % 2


def actions(state, player):
    if has_flaw(state, NO_ACTION):
        return range(0)
    if player == efg.CHANCE:
        return range(2 + signal(state))
    return range(1 + (state.seed + state.memory + signal(state)) % 3)


def weight(state, action):
    salt = 0 if mover(state) == efg.CHANCE and not has_flaw(state, CHANCE_PEEKS) else state.secret
    return noise(state, 3 + action + 3 * salt) % 4 + (action == 0)


def odds(state, action):
    total = 0
    for other in actions(state, efg.CHANCE):
        total += weight(state, other)
    return weight(state, action) / (total + has_flaw(state, BAD_ODDS))


def advance(state, salt):
    state.node = state.node * 3 + noise(state, salt) % 3
    state.level += 1


def play(state, player, action):
    if mover(state) == efg.CHANCE:
        if has_flaw(state, CHANCE_WRITES):
            state.secret = action
        advance(state, 10 + action)
        return
    if has_flaw(state, OVERFLOWS):
        state.memory = 2**62 * (2 + action)
    if player == efg.CHANCE:
        state.memory = state.memory * 16 + 7 + action // 2
        state.secret = (state.secret + action) % 2
    elif not has_flaw(state, FORGETS):
        state.memory = state.memory * 16 + 1 + 3 * signal(state) + action
    salt = 10 + action + 3 * state.secret
    if state.loops < 2 and noise(state, 10 + salt) % 3 == 0:
        state.loops += 1
    else:
        advance(state, salt)


def reveal(state, player):
    if not has_flaw(state, ENDLESS_REVEAL):
        advance(state, 30 + state.secret + 2 * (state.memory % 2))


def payoff(state):
    won = (noise(state, 40) % 7 - 3) / 10 + state.base
    if has_flaw(state, PAYOFF_PEEKS):
        won += state.secret
    return won, 1 - won + has_flaw(state, UNEVEN_SUM) * signal(state)


def infoset(state, player):
    return state.memory, signal(state)


def scrambled(seed, levels=5, base=0.0, flaw=SOUND):
    shared = {"seed": seed, "node": 1, "level": 0, "levels": levels, "base": base, "flaw": flaw}
    private = [{"memory": 0, "secret": secret, "loops": 0} for secret in (0, seed % 2)]
    rules = mover, actions, play, payoff, infoset, odds
    return efg.CompiledRules(shared, *rules, private=private, reveal=reveal)
