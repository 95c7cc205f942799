"""The fields that define a poker game, from a `.game` file or `universal_poker`'s parameters.

OpenSpiel passes both to the ACPC's own code, which skips what it does not understand and lets
integers overflow. On some games it prints, hangs or crashes. So everything is checked here first.
"""

import re
from typing import NoReturn

from efg.openspiel.poker_rules import MOST_CHIPS, UNCAPPED, PokerRules
from efg.support.errors import GameError, UnsupportedGameError
from efg.support.text import shortened

RANGES = {
    "numPlayers": (0, MOST_CHIPS),
    "numRounds": (1, 4),
    "numSuits": (1, 4),
    "numRanks": (1, 13),
    "numHoleCards": (1, 3),
    "numBoardCards": (0, 7),
    "firstPlayer": (1, 2),
    "maxRaises": (0, UNCAPPED),
    "blind": (0, MOST_CHIPS),
    "raiseSize": (0, MOST_CHIPS),
    "stack": (1, 2**31 - 1),
}
"""The least and the greatest number that each field may hold."""

BETTING = "limit or nolimit"
"""The name of the field that holds the betting structure."""

ABSTRACTION = "bettingAbstraction"
"""The name of the field that holds OpenSpiel's betting abstraction."""

_NUMBER = re.compile(r"[-+]?[0-9]{1,30}")


class Definition:
    """The words of each field of a poker game.

    Args:
        fields: The words, by the names in `RANGES`, `BETTING` and `ABSTRACTION`.
    """

    error: type[GameError] = GameError
    """The exception class for a malformed field."""

    def __init__(self, fields: dict[str, list[str]]) -> None:
        self.fields = fields

    def numbers(self, field: str, count: int, default: int | None = None) -> tuple[int, ...]:
        """Return a field's numbers. As in the ACPC's code, `default` stands for missing ones."""
        if field not in self.fields:
            if default is None:
                self.refuse(field, f"There is no line that gives {field}.")
            return (default,) * count
        words, (least, most) = self.fields[field], RANGES[field]
        for k, word in enumerate(words):
            if not _NUMBER.fullmatch(word):
                self.refuse(field, f"{field} takes whole numbers, not {shortened(word)}.")
            if k < count and not least <= int(word) <= most:
                self.refuse(field, f"{field} must be from {least} to {most:,}, not {word}.")
        given = tuple(map(int, words))
        if len(given) != count:
            fault = f"{field} needs {count} number{'s' * (count > 1)}, but has {len(given)}"
            if len(given) > count:
                self.doubt(f"{self.place(field)}{fault}; the rest were left out")
            elif given and default is not None and field != "stack":
                taken = "have no cap" if field == "maxRaises" else f"take {default}"
                self.doubt(f"{self.place(field)}{fault}; the later rounds {taken}")
                given += (default,) * count
            else:
                self.refuse(field, f"{fault}.")
        return given[:count]

    def word(self, field: str, default: str) -> str:
        """Return a field's text, in lower case."""
        return " ".join(self.fields[field]) if field in self.fields else default

    def place(self, field: str) -> str:
        """Return the start of a message about a field."""
        return ""

    def refuse(self, field: str, fault: str, kind: type[GameError] | None = None) -> NoReturn:
        """Raise an error that says where a field is."""
        raise (kind or self.error)(f"{self.place(field)}{fault}")

    def doubt(self, taken: str) -> None:
        """Report how a field with too many or too few numbers was interpreted.

        This base class reports nothing, because OpenSpiel's own defaults have extra numbers.
        """


def read_rules(definition: Definition) -> PokerRules:
    """Return the rules, if they are those of two players who can be dealt cards and pay blinds."""
    if (players := definition.numbers("numPlayers", 1)[0]) != 2:
        fault = f"The game has {players} player(s). Only games of two players can be solved."
        definition.refuse("numPlayers", fault, UnsupportedGameError)
    (rounds,), is_limit = (
        definition.numbers("numRounds", 1),
        definition.word(BETTING, "limit") == "limit",
    )
    rules = PokerRules(
        blinds=definition.numbers("blind", 2),
        stacks=definition.numbers("stack", 2, RANGES["stack"][1]),
        raise_sizes=definition.numbers("raiseSize", rounds) if is_limit else None,
        max_raises=definition.numbers("maxRaises", rounds, UNCAPPED),
        first_players=definition.numbers("firstPlayer", rounds, 1),
        suits=definition.numbers("numSuits", 1)[0],
        ranks=definition.numbers("numRanks", 1)[0],
        hole_cards=definition.numbers("numHoleCards", 1)[0],
        board_cards=definition.numbers("numBoardCards", rounds),
        abstraction=definition.word(ABSTRACTION, "fullgame"),
    )
    _check_cards(rules, definition)
    _check_blinds(rules, definition)
    return rules


def _check_cards(rules: PokerRules, definition: Definition) -> None:
    if (board := sum(rules.board_cards)) > (most := RANGES["numBoardCards"][1]):
        definition.refuse(
            "numBoardCards", f"The board has {board} cards, and may have at most {most}."
        )
    if rules.cards_dealt > (deck := rules.suits * rules.ranks):
        definition.refuse(
            "numRanks", f"The game deals {rules.cards_dealt} cards from a deck of {deck}."
        )


def _check_blinds(rules: PokerRules, definition: Definition) -> None:
    if not any(rules.blinds):
        fault = "OpenSpiel, which plays the game, needs a blind of at least one chip."
        definition.refuse("blind", fault, UnsupportedGameError)
    for blind, stack in zip(rules.blinds, rules.stacks, strict=True):
        if blind > stack:
            definition.refuse("stack", f"A stack of {stack} cannot pay its blind of {blind}.")
    if rules.blinds == rules.stacks:
        definition.refuse("stack", "The blinds take both whole stacks, so nobody can move.")
