"""Results in words, for a terminal and for a notebook."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from html import escape

import efg
from efg.model.policies import Policy
from efg.support.errors import printable
from nbsolve.kinds import kind_of
from nbsolve.results.evaluation import Evaluation
from nbsolve.results.labels import one_line

LINE = "{:<11}{}"
"""A heading, and its text in a column."""

_SCREENFUL = 120
"""The most actions, of both players together, whose probabilities are shown unasked."""

_VALUE_DIGITS = 5
"""An action's value is shown to so many digits of the payoffs' spread."""

_ALL_DIGITS = 17
"""Enough to tell any two float64 apart."""


def is_small(result: Evaluation) -> bool:
    """Whether its strategies are short enough to show unasked."""
    exceptions = sum(len(schedule.probabilities) for schedule in result.schedules or ())
    return sum(result.game.shape) + exceptions <= _SCREENFUL


def _heading(game: efg.Game) -> dict[str, str]:
    kind = kind_of(game)
    return {"game": ", ".join([one_line(game.name), *kind.title_parts]), **kind.caveats}


def certificate(result: Evaluation) -> dict[str, str]:
    """Return the value, the gap, and the bounds with enough digits to show that gap."""
    size = max(abs(result.lower), abs(result.upper))
    needed = 3 + math.ceil(math.log10(size / result.gap or 1)) if result.gap else _ALL_DIGITS
    digits = min(_ALL_DIGITS, max(7, needed))
    lower, upper = (
        # Outwards, so that the printed bounds are as true as the computed ones.
        _plain(Context(digits, rounding).plus(Decimal(bound)))
        for bound, rounding in ((result.lower, ROUND_FLOOR), (result.upper, ROUND_CEILING))
    )
    return _heading(result.game) | {
        "value": _value(result, result.value),
        "bounds": f"[{lower}, {upper}]",
        "gap": f"{result.gap:.3g} (exploitability {result.exploitability:.3g})",
    }


def lock(policies: Sequence[Policy], original: Evaluation) -> str:
    """Return what is locked, and how exploitable the result is once both players are free."""
    counts = " and ".join(
        f"{len(policy):,} infoset{'s' * (len(policy) != 1)} of player {player}"
        for player, policy in enumerate(policies)
        if policy
    )
    gap = f"{original.gap:.3g} (exploitability {original.exploitability:.3g})"
    return f"{counts}; without the lock the gap is {gap}"


def policy_table(game: efg.Game, player: int, policy: Policy) -> list[tuple[str, str]]:
    """Return a player's policy as rows of two cells, the heading first."""
    if not game.spaces[player].rooted:
        ((side, shares),) = policy.items()
        played = [(action, f"{p:.6f}") for action, p in shares.items() if round(p, 6) > 0]
        return [(f"Player {player}: {side}", "probability"), *played]
    heading = f"Player {player}: {kind_of(game).infoset_noun}"
    return [(heading, "probability of each action")] + [
        (infoset or "''", "  ".join(f"{action} {p:.4f}" for action, p in shares.items()))
        for infoset, shares in _in_order(game, policy)
    ]


def study_table(result: Evaluation, player: int) -> list[tuple[str, ...]]:
    """Return a row for each action, with its probability and value, and its infoset's reach."""
    game, policy = result.game, result.policy(player)
    reach, values = result.reach(player), result.action_values(player)
    spread = game.relevant_spread
    # The same decimals in every row, so that equal values look equal.
    decimals = max(0, _VALUE_DIGITS - 1 - math.floor(math.log10(spread or 1)))
    style = f"z.{decimals}f" if 0 < decimals < _ALL_DIGITS else "z.12g"
    heading = f"Player {player}: {kind_of(game).infoset_noun}"
    rows = [(heading, "reach", "action", "probability", "value")]
    for infoset, shares in _in_order(game, policy):
        place = infoset or "''", f"{reach[infoset]:.4g}"
        for action, share in shares.items():
            rows.append((*place, action, f"{share:.4f}", f"{values[infoset][action]:{style}}"))
            place = "", ""
    if game.spaces[player].rooted:
        return list(rows)
    return [(f"Player {player}: {next(iter(policy))}", *rows[0][3:])] + [r[2:] for r in rows[1:]]


def notebook_table(result: Evaluation, player: int) -> Sequence[Sequence[str]]:
    """Return `study_table` if that needs no new walk nor a user's operator, or else the policy."""
    if kind_of(result.game).has_values_at_hand:
        return study_table(result, player)
    return policy_table(result.game, player, result.policy(player))


def values_table(result: Evaluation) -> list[tuple[str, str]]:
    """Return each state's value as rows of two cells, the heading first; none for other games."""
    if (states := kind_of(result.game).states) is None or result.values is None:
        return []
    pairs = sorted(zip(states, result.values.tolist(), strict=True), key=_by_number)
    return [("State", "value")] + [(state or "''", _value(result, value)) for state, value in pairs]


def _in_order(game: efg.Game, policy: Policy) -> list[tuple[str, dict[str, float]]]:
    return sorted(policy.items(), key=None if kind_of(game).states is None else _by_number)


def _by_number(row: tuple[str, object]) -> list[str]:
    """Puts state 2 before state 10, and a state's exceptions after it."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", row[0])]


def html_table(rows: Iterable[Sequence[str]]) -> str:
    """Return rows of a heading and its texts as a table for a notebook."""
    cell = '<{0} style="text-align:left">{1}</{0}>'
    lines = (
        "".join(
            cell.format("td" if k else "th", escape(printable(text))) for k, text in enumerate(row)
        )
        for row in rows
    )
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def spell_fraction(fraction: Fraction) -> str:
    """Return 'p/q'. Python's own `str` refuses integers of more than 4,300 digits."""
    return f"{Decimal(fraction.numerator)}/{Decimal(fraction.denominator)}".removesuffix("/1")


def _plain(number: Decimal) -> str:
    number = number.normalize()
    return f"{number:f}" if -5 < number.adjusted() < _ALL_DIGITS else f"{number:g}"


def _value(result: Evaluation, value: float) -> str:
    """Six digits, and more if the value dwarfs the spread. One within a tiny gap of 0 is "0"."""
    spread = result.game.spread
    with suppress(efg.GameError):  # A file may hold no rewards.
        spread = result.game.relevant_spread
    if abs(value) <= result.gap <= 1e-6 * spread:
        return "0"
    above_spread = abs(value) / (spread or abs(value) * 1e-9 or 1)
    return f"{value:.{min(_ALL_DIGITS, 6 + int(math.log10(max(above_spread, 1))))}g}"
