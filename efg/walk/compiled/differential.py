"""A differential test of compiled rules against the user's own functions, on seeded rollouts."""

import random
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple, cast

import numpy as np

from efg.model.arrays import Floats
from efg.support.errors import GameError
from efg.support.fork_join import fork_join_steps
from efg.walk.compiled import calls
from efg.walk.compiled.arrays import Records, Words
from efg.walk.compiled.calls import as_pair, as_probability, write_key
from efg.walk.compiled.jit import compiled
from efg.walk.compiled.nodes import write_actions
from efg.walk.compiled.plain import PlainState
from efg.walk.compiled.program import Program
from efg.walk.compiled.rules import CompiledRules
from efg.walk.rollout import RolloutNode, rollout, uniformly
from efg.walk.rules import CHANCE, NO_ACTION, SIMULTANEOUS, TERMINAL

_ROLLOUTS = 16
"""Enough to reach every rule many times, and few enough to add little to a load."""


_LONGEST_ROLLOUT = 100
"""A rollout is cut off after this many moves, since a Markov game may never end."""

_MOST_LISTED = 20_000
"""No further rollout begins once this many actions have been listed, which bounds the cost."""

_TOLERANCE = 1e-12
"""The relative difference allowed in floats. Numba may round a power or a sum in another way."""

_SPARE_WORDS = 16
"""Space for more actions or a longer key than Python gave, so that a message can show them."""

_ROLES = "mover", "actions", "infoset", "odds", "payoff", "reward", "play"
"""The names of the rules that are compared. The constants below are indices into this tuple."""

_MOVER = 0
_ACTIONS = 1
_INFOSET = 2
_ODDS = 3
_PAYOFF = 4
_REWARD = 5
_PLAY = 6

_REAL_ROLES = _ODDS, _PAYOFF, _REWARD
"""The rules that return floats."""


class _Call(NamedTuple):
    """One call of a rule, or two calls of `play` at a simultaneous move, with Python's result.

    Attributes:
        role: The index of the rule in `_ROLES`.
        state: The state whose history an error shows.
        record: The bytes of the state that the rule receives.
        arguments: The player and the action of each call.
        expected: The numbers that the rule returned or, for `play`, the next state's record.
    """

    role: int
    state: PlainState
    record: bytes
    arguments: Sequence[tuple[int, int]]
    expected: Any


class DifferentialTest:
    """Records every call of the user's own functions on random rollouts in plain Python.

    Attributes:
        decisions: The distinct states on those rollouts at which a player moves.
    """

    def __init__(self, program: Program, given: CompiledRules) -> None:
        self._program, self._calls = program, list[_Call]()
        self._has_horizon = given.horizon is not None
        self.decisions: list[PlainState] = []
        root, rules = program.uncopied(given).open()
        choose, observed, listed = uniformly(random.Random(0)), set[bytes](), 0
        for _ in range(_ROLLOUTS):
            previous: tuple[RolloutNode, bytes] | None = None
            for node in islice(rollout(root, rules.mover, choose), _LONGEST_ROLLOUT + 1):
                state = cast(PlainState, node.state)
                record = state.record()
                if previous:
                    self._record_move(*previous, state, record)
                if record not in observed:
                    observed.add(record)
                    self._observe(node, state, record)
                listed += sum(map(len, node.options))
                previous = node, record
            if listed >= _MOST_LISTED:
                break

    def _observe(self, node: RolloutNode, state: PlainState, record: bytes) -> None:
        """Record the result of every rule that only reads the state."""

        def note(role: int, expected: Sequence[float], player: int = 0, action: int = 0) -> None:
            self._calls.append(_Call(role, state, record, [(player, action)], list(expected)))

        note(_MOVER, [mover := node.mover])
        is_scored = mover == TERMINAL or (self._has_horizon and mover != CHANCE)
        if is_scored and len(payoffs := state.payoffs("payoff")) == 2:  # The walk refuses others.
            note(_PAYOFF, payoffs)
        if not SIMULTANEOUS <= mover <= 1:
            return
        for player, actions in _acting(node):
            note(_ACTIONS, actions, player)
            if player == CHANCE and "odds" in self._program.rules:
                for action, probability in state.chance_outcomes():
                    note(_ODDS, [probability], player, action)
            elif player != CHANCE and actions and "infoset" in self._program.rules:
                note(_INFOSET, state.infoset_key(player), player)
        if mover != CHANCE and node.moves:
            self.decisions.append(state)

    def _record_move(
        self, node: RolloutNode, record: bytes, child: PlainState, child_record: bytes
    ) -> None:
        """Record the calls of `play` that lead from a node to its child."""
        played = [
            (player, move)
            for (player, actions), move in zip(_acting(node), node.moves, strict=True)
            if actions
        ]
        self._calls.append(_Call(_PLAY, child, record, played, child_record))
        if "reward" in self._program.rules:
            state = cast(PlainState, node.state).clone()
            for move in played:
                rewards = list(state.payoffs("reward", *move))
                self._calls.append(_Call(_REWARD, child, state.record(), [move], rewards))
                state._play(*move)

    def compare(self) -> None:
        """Make the same calls in compiled code, and raise a `GameError` at the first difference."""
        kernel, states = compiled(_evaluate, self._program), self._program.start.copy()
        longest = max(len(call.expected) for call in self._calls if call.role != _PLAY)
        words, reals = np.zeros(longest + _SPARE_WORDS, np.int64), np.zeros(2)
        kernel.prepare(_MOVER, states, 0, 0, words, reals)
        memory = states.view(np.uint8).data
        # A payoff near zero may be a difference of larger terms, and carry their rounding errors.
        sizes = [abs(call.expected[0]) for call in self._calls if call.role in (_PAYOFF, _REWARD)]
        typical_payoff = float(np.median([size for size in sizes if size > 0] or [0]))

        def difference(call: _Call) -> str | None:
            memory[:] = call.record
            try:
                for player, action in call.arguments:
                    count = kernel(call.role, states, player, action, words, reals)
            except Exception as error:
                return f"raises {error!r} when compiled, but not in plain Python"
            if call.role == _PLAY:
                return _changed_field(states, call.expected)
            found = (reals if call.role in _REAL_ROLES else words)[:count].tolist()
            scale = 1.0 if call.role == _ODDS else typical_payoff
            if found == call.expected:
                return None
            if call.role in _REAL_ROLES and _is_close(found, call.expected, scale):
                return None
            return f"gives {found} when compiled, but {call.expected} in plain Python"

        def check_all() -> bool:
            for call in self._calls:
                if complaint := difference(call):
                    raise self._refusal(call, complaint)
            return True

        # On a thread, so that Ctrl-C works if a compiled rule loops where Python does not.
        fork_join_steps([check_all])

    def _refusal(self, call: _Call, complaint: str) -> GameError:
        return self._program.fault(
            _ROLES[call.role],
            f"{complaint}. The history is {call.state.history()}. Look for arithmetic on arrays "
            "or NumPy scalars of a small type, for ~ on a bool, or for a random number. With "
            "compiled=False, the rules run as plain Python.",
        )


def _acting(node: RolloutNode) -> list[tuple[int, Sequence[int]]]:
    """Return each player whose turn it is, with its legal actions, of which there may be none."""
    if node.mover != SIMULTANEOUS:
        return [(node.mover, node.options[0])]
    return [
        (player, node.state.legal_actions(player) if actions == [NO_ACTION] else actions)
        for player, actions in enumerate(node.options)
    ]


def _is_close(found: Any, expected: Any, scale: float) -> bool:
    expected = np.asarray(expected, float)
    return np.allclose(found, expected, _TOLERANCE, _TOLERANCE * scale, equal_nan=True)


def _changed_field(states: Records, record: bytes) -> str | None:
    """Describe the first field in which the compiled next state differs from `record`, if any."""
    if states.tobytes() == record:
        return None
    for name in states.dtype.names or ():
        found, expected = states[name][0], np.frombuffer(record, states.dtype)[name][0]
        is_real = found.dtype.kind == "f"
        if not (_is_close(found, expected, 1.0) if is_real else np.array_equal(found, expected)):
            return (
                f"sets {name} to {found.tolist()} when compiled, but to {expected.tolist()} in "
                "plain Python"
            )
    return None


def _evaluate(
    role: int, states: Records, player: int, action: int, words: Words, reals: Floats
) -> int:
    """Call one rule as the walks do. Write its result, and return how many numbers that has."""
    state, count = states[0], 1
    if role == _MOVER:
        words[0] = np.int64(calls.mover(state))
    elif role == _ACTIONS:
        count = write_actions(state, player, words, 0, len(words))
    elif role == _INFOSET:
        count = write_key(calls.infoset(state, player), words, 0)
    elif role == _ODDS:
        reals[0] = as_probability(calls.odds(state, action), count)
    elif role == _PAYOFF:
        (reals[0], reals[1]), count = as_pair(calls.payoff(state)), 2
    elif role == _REWARD:
        (reals[0], reals[1]), count = as_pair(calls.reward(state, player, action)), 2
    else:
        calls.play(state, player, action)
    return count
