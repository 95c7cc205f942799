"""Poker's betting: from the raises that the rules allow to the rounds of a public tree."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple, TypeAlias

from efg.model.public.tree import Decision, End, Round
from efg.support.errors import GameTooLargeError

_MAX_DECISIONS = 40_000
_TOO_LARGE = f"The betting has over {_MAX_DECISIONS:,} decisions. Allow fewer sizes or raises."

_NOTHING = Fraction(0)


class Turn(NamedTuple):
    """A player's turn to act.

    Attributes:
        street: 0 for the first round of betting.
        player: Who acts.
        opening: What each player had put in when the street began.
        own: What this player has put in by now.
        other: What the other has.
        raised: The bets and raises of this street so far.
    """

    street: int
    player: int
    opening: Fraction
    own: Fraction
    other: Fraction
    raised: int


Raises: TypeAlias = Callable[[Turn], Sequence[Fraction]]
"""Gives the totals to which a player may bring what it has put in, by a bet or a raise."""


class _Line(NamedTuple):
    """A line in which nobody has folded: its actions, each player's row, and each one's stake."""

    history: tuple[str, ...]
    rows: tuple[int, int]
    stake: Fraction


class _Street(NamedTuple):
    """One street after one line. Row 0 is that line, and histories start from it."""

    decisions: tuple[list[Decision], list[Decision]]
    folds: list[End]
    calls: list[_Line]


_Played: TypeAlias = tuple[_Line, _Street]


def betting_rounds(
    streets: int, ante: Fraction, raises: Raises, all_in: Fraction | None = None, ends: int = 0
) -> list[Round]:
    """Return the rounds of a game in which player 0 opens every street.

    Args:
        streets: How many there are.
        ante: What each player has put in at the start.
        raises: The rules.
        all_in: The stake from which later cards are dealt without any decision.
        ends: Lines share a round until it has this many ends. Changing it moves the sequences.

    Raises:
        GameTooLargeError: If there are too many decisions to list quickly.
    """

    @cache
    def play(street: int, stake: Fraction) -> _Street:
        if street and stake == all_in:
            return _Street(([], []), [], [_Line(("",), (0, 0), stake)])
        return _play(street, stake, raises)

    rounds: list[Round] = []
    waiting, decisions = [(-1, [_Line((), (0, 0), ante)])], 0
    for street in range(streets):
        earlier, waiting = waiting, []
        for parent, lines in earlier:
            for group in _groups(((line, play(street, line.stake)) for line in lines), ends):
                joined, calls = _joined(street, parent, group, is_last=street == streets - 1)
                waiting.append((len(rounds), calls))
                rounds.append(joined)
                if (decisions := decisions + joined.decision_count) > _MAX_DECISIONS:
                    raise GameTooLargeError(_TOO_LARGE)
    return rounds


def _play(street: int, opening: Fraction, raises: Raises) -> _Street:
    played, free = _Street(([], []), [], []), [1, 1]
    stack = [("", (0, 0), Turn(street, 0, opening, opening, opening, 0))]
    while stack:
        history, rows, turn = stack.pop()
        _, player, _, own, other, raised = turn
        verb = "raise" if other > own else "bet"
        stakes = {"fold": own, "call": other} if other > own else {"check": own}
        stakes |= {f"{verb} {float(stake - opening):.10g}": stake for stake in raises(turn)}
        played.decisions[player].append(
            Decision((history,), rows[player], free[player], (*stakes,))
        )
        # Every turn on the stack is a decision too. Counting those refuses a wide tree early.
        if sum(map(len, played.decisions)) + len(stack) > _MAX_DECISIONS:
            raise GameTooLargeError(_TOO_LARGE)
        for row, (action, stake) in enumerate(stakes.items(), free[player]):
            after = f"{history}, {action}".removeprefix(", ")
            pair = (rows[0], row) if player else (row, rows[1])
            if action == "fold":
                played.folds.append(End(pair, _NOTHING, own if player else -own))
            elif action == "call" or (action == "check" and player == 1):
                played.calls.append(_Line((after,), pair, stake))
            else:
                reply = Turn(
                    street, 1 - player, opening, other, stake, raised + (action != "check")
                )
                stack.append((after, pair, reply))
        free[player] += len(stakes)
    return played


def _groups(lines: Iterable[_Played], ends: int) -> Iterator[list[_Played]]:
    group, count = [], 0
    for line, played in lines:
        group.append((line, played))
        if (count := count + len(played.folds) + len(played.calls)) >= ends:
            yield group
            group, count = [], 0
    if group:
        yield group


def _joined(
    street: int, parent: int, group: list[_Played], is_last: bool
) -> tuple[Round, list[_Line]]:
    """The round that follows some lines, and the lines in it that are called."""
    decisions: tuple[list[Decision], list[Decision]] = [], []
    ends, calls, free = [], [], [len(group), len(group)]
    for root, (line, played) in enumerate(group):
        moved = []
        for player, own in enumerate(played.decisions):
            actions = sum(len(decision.actions) for decision in own)
            moved.append(rows := [root, *range(free[player], free[player] + actions)])
            free[player] += actions
            decisions[player].extend(
                Decision(line.history + d.history, rows[d.parent], rows[d.first], d.actions)
                for d in own
            )
        first, second = moved
        ends += [End((first[i], second[j]), *amounts) for (i, j), *amounts in played.folds]
        calls += [
            _Line(line.history + history, (first[i], second[j]), stake)
            for history, (i, j), stake in played.calls
        ]
    if is_last:
        ends += [End(line.rows, line.stake, _NOTHING) for line in calls]
    return Round(street, parent, [line.rows for line, _ in group], decisions, ends), calls
