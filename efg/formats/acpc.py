"""The `.game` files of the Annual Computer Poker Competition (ACPC)."""

import re

from efg.openspiel.poker_definition import ABSTRACTION, BETTING, RANGES, Definition, read_rules
from efg.openspiel.poker_rules import MOST_CHIPS, MOST_RAISES, PokerRules
from efg.support.errors import (
    GameFileError,
    GameFileWarning,
    UnsupportedGameError,
    did_you_mean,
    warn,
)
from efg.support.text import shortened

_ABSTRACTIONS = "fullgame", "fc", "fcpa", "fchpa"
_FIELDS = {name.lower(): name for name in (*RANGES, ABSTRACTION)}
_FIELD = re.compile(r"([a-z]*)[\s=]*(.*)", re.IGNORECASE)


class _File(Definition):
    """The fields of a `.game` file, with their line numbers for error messages."""

    error = GameFileError

    def __init__(self, text: str, name: str) -> None:
        super().__init__({})
        self._name, self._lines = name, dict[str, int]()
        has_ended = False
        for number, raw in enumerate(text.split("\n"), 1):
            line = " ".join(raw.partition("#")[0].split())
            if has_ended and line:
                self.doubt(f"line {number} and the rest, after END GAMEDEF, were left out")
                break
            has_ended = has_ended or line.lower() == "end gamedef"
            if line.lower() not in ("", "gamedef", "end gamedef"):
                self._add(number, line)
        self.has_end_marker = has_ended

    def _add(self, number: int, line: str) -> None:
        match = _FIELD.fullmatch(line)
        assert match is not None
        key, words = match[1].lower(), match[2].lower().split()
        if key in ("limit", "nolimit") and not words:
            field, words = BETTING, [key]
        elif key in _FIELDS:
            field = _FIELDS[key]
        else:
            hint = did_you_mean(key, [*_FIELDS.values(), "limit", "nolimit"])
            raise GameFileError(f"line {number}: {shortened(line)} is not a GAMEDEF field.{hint}")
        earlier = self._lines.setdefault(field, number)
        if self.fields.setdefault(field, words) != words:
            raise GameFileError(f"line {number}: {field} has a different value on line {earlier}.")

    def place(self, field: str) -> str:
        return f"line {self._lines[field]}: " if field in self._lines else ""

    def doubt(self, taken: str) -> None:
        warn(f"{self._name}: {taken}.", GameFileWarning)


def parse(text: str, name: str) -> PokerRules:
    """Parse a GAMEDEF. It must describe a two-player game that OpenSpiel supports.

    Raises:
        GameFileError: If a line is faulty, or one is missing.
        UnsupportedGameError: If the rules are valid, but cannot be played or solved.
    """
    file = _File(text, name)
    rules = read_rules(file)
    is_limit = rules.raise_sizes is not None
    if rules.abstraction not in (known := _ABSTRACTIONS[: 3 if is_limit else None]):
        file.refuse(ABSTRACTION, f"{ABSTRACTION} must be one of {', '.join(known)} in this game.")
    (_check_limit if is_limit else _check_no_limit)(rules, file)
    if not file.has_end_marker:
        file.doubt("there is no END GAMEDEF, so the file may have been cut short")
    return rules


def _check_limit(rules: PokerRules, file: _File) -> None:
    assert rules.raise_sizes is not None
    caps = [0 if rules.abstraction == "fc" else cap for cap in rules.max_raises]
    if max(caps) > MOST_RAISES:
        fault = f"A limit game needs a maxRaises of at most {MOST_RAISES} for every round."
        file.refuse("maxRaises", fault, UnsupportedGameError)
    most = max(rules.blinds) + sum(map(int.__mul__, caps, rules.raise_sizes))
    if most > MOST_CHIPS:
        file.refuse("raiseSize", f"The bets can reach {most:,}, but the limit is {MOST_CHIPS:,}.")
    if most > min(rules.stacks):
        fault = (
            f"The bets can reach {most}, more than a stack of {min(rules.stacks)}. OpenSpiel, "
            "which plays the game, has no all-in under limit betting."
        )
        file.refuse("stack", fault, UnsupportedGameError)


def _check_no_limit(rules: PokerRules, file: _File) -> None:
    if max(rules.stacks) > MOST_CHIPS:
        fault = f"A no-limit game needs each player's stack, of at most {MOST_CHIPS:,} chips."
        file.refuse("stack" if "stack" in file.fields else BETTING, fault, UnsupportedGameError)
    if "raiseSize" in file.fields:
        file.doubt(
            f"{file.place('raiseSize')}raiseSize was left out, since this is a no-limit game"
        )
