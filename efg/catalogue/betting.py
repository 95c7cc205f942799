"""Builds the betting rounds of a public tree from a function that gives the legal raises."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from fractions import Fraction
from functools import cache
from typing import NamedTuple, TypeAlias

from efg.model.public.tree import Decision, Round, Terminal
from efg.support.errors import GameTooLargeError

_MAX_DECISIONS = 40_000
"""A betting tree with more decisions would take too long to list, and too much memory to solve."""

_TOO_LARGE = f"The betting has over {_MAX_DECISIONS:,} decisions. Allow fewer sizes or raises."

_ZERO = Fraction(0)


class Turn(NamedTuple):
    """A player's turn to act.

    Attributes:
        street: 0 for the first round of betting.
        player: The player to act.
        opening: Each player's contribution to the pot when the street began.
        own: This player's contribution so far.
        other: The opponent's contribution so far.
        raised: The number of bets and raises of this street so far.
    """

    street: int
    player: int
    opening: Fraction
    own: Fraction
    other: Fraction
    raised: int


Raises: TypeAlias = Callable[[Turn], Sequence[Fraction]]
"""Returns the legal bets or raises, each as the player's total contribution to the pot."""


class _Line(NamedTuple):
    """A betting line without a fold.

    `rows` holds the row of each player's last action, and `stake` each player's contribution to the
    pot.
    """

    history: tuple[str, ...]
    rows: tuple[int, int]
    stake: Fraction


class _Street(NamedTuple):
    """The betting tree of one street. Row 0 is its root, and histories are relative to the root."""

    decisions: tuple[list[Decision], list[Decision]]
    folds: list[Terminal]
    calls: list[_Line]


_LineAndStreet: TypeAlias = tuple[_Line, _Street]


def betting_rounds(
    streets: int, ante: Fraction, raises: Raises, all_in: Fraction | None = None, terminals: int = 0
) -> list[Round]:
    """Return the rounds of a game in which player 0 opens every street.

    Args:
        streets: The number of streets.
        ante: Each player's initial contribution to the pot.
        raises: Gives the legal bets and raises.
        all_in: Each player's total contribution when all-in. Later streets then have no decisions.
        terminals: Betting lines are grouped into one round until it has this many terminal
            nodes. Changing it reorders the sequences.

    Raises:
        GameTooLargeError: If there are too many decisions to list quickly.
    """

    @cache
    def street_after(street: int, stake: Fraction) -> _Street:
        if street and stake == all_in:
            return _Street(([], []), [], [_Line(("",), (0, 0), stake)])
        return _list_street(street, stake, raises)

    rounds: list[Round] = []
    waiting, decisions = [(-1, [_Line((), (0, 0), ante)])], 0
    for street in range(streets):
        earlier, waiting = waiting, []
        for parent, lines in earlier:
            for group in _groups(
                ((line, street_after(street, line.stake)) for line in lines), terminals
            ):
                joined, calls = _merged_round(street, parent, group, is_last=street == streets - 1)
                waiting.append((len(rounds), calls))
                rounds.append(joined)
                if (decisions := decisions + joined.decision_count) > _MAX_DECISIONS:
                    raise GameTooLargeError(_TOO_LARGE)
    return rounds


def _list_street(street: int, opening: Fraction, raises: Raises) -> _Street:
    """List one street's betting depth first, after both players have put in `opening`."""
    betting, next_row = _Street(([], []), [], []), [1, 1]
    stack = [("", (0, 0), Turn(street, 0, opening, opening, opening, 0))]
    while stack:
        history, rows, turn = stack.pop()
        _, player, _, own, other, raised = turn
        verb = "raise" if other > own else "bet"
        stakes = {"fold": own, "call": other} if other > own else {"check": own}
        stakes |= {f"{verb} {float(stake - opening):.10g}": stake for stake in raises(turn)}
        betting.decisions[player].append(
            Decision((history,), rows[player], next_row[player], (*stakes,))
        )
        # Each turn on the stack will become a decision. Count those too, to fail early.
        if sum(map(len, betting.decisions)) + len(stack) > _MAX_DECISIONS:
            raise GameTooLargeError(_TOO_LARGE)
        for row, (action, stake) in enumerate(stakes.items(), next_row[player]):
            after = f"{history}, {action}".removeprefix(", ")
            pair = (rows[0], row) if player else (row, rows[1])
            if action == "fold":
                betting.folds.append(Terminal(pair, _ZERO, own if player else -own))
            elif action == "call" or (action == "check" and player == 1):
                betting.calls.append(_Line((after,), pair, stake))
            else:
                next_turn = Turn(
                    street, 1 - player, opening, other, stake, raised + (action != "check")
                )
                stack.append((after, pair, next_turn))
        next_row[player] += len(stakes)
    return betting


def _groups(lines: Iterable[_LineAndStreet], terminals: int) -> Iterator[list[_LineAndStreet]]:
    group, count = [], 0
    for line, betting in lines:
        group.append((line, betting))
        if (count := count + len(betting.folds) + len(betting.calls)) >= terminals:
            yield group
            group, count = [], 0
    if group:
        yield group


def _merged_round(
    street: int, parent: int, group: list[_LineAndStreet], is_last: bool
) -> tuple[Round, list[_Line]]:
    """Merge a group's betting trees into one round, and also return its lines without a fold."""
    decisions: tuple[list[Decision], list[Decision]] = [], []
    terminals, calls, next_row = [], [], [len(group), len(group)]
    for root, (line, betting) in enumerate(group):
        moved = []
        for player, own in enumerate(betting.decisions):
            actions = sum(len(decision.actions) for decision in own)
            moved.append(rows := [root, *range(next_row[player], next_row[player] + actions)])
            next_row[player] += actions
            decisions[player].extend(
                Decision(line.history + d.history, rows[d.parent], rows[d.first], d.actions)
                for d in own
            )
        first, second = moved
        terminals += [
            Terminal((first[i], second[j]), *amounts) for (i, j), *amounts in betting.folds
        ]
        calls += [
            _Line(line.history + history, (first[i], second[j]), stake)
            for history, (i, j), stake in betting.calls
        ]
    if is_last:
        terminals += [Terminal(line.rows, line.stake, _ZERO) for line in calls]
    return Round(street, parent, [line.rows for line, _ in group], decisions, terminals), calls
