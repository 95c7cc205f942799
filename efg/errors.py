"""What a bad game raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class GameError(ValueError):
    """The input is not a game that can be solved. The message says why."""


class UnsupportedGameError(GameError):
    """The game is well formed, but not two-player, constant-sum and of perfect recall."""


class GameFileError(GameError):
    """A file cannot be read as a game."""


class GameTooLargeError(GameError):
    """The game exceeds a limit. The message names the limit and how to raise it."""


class GameFileWarning(UserWarning):
    """A file could be read in two ways. The message names the rule used, and the option."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Return a sentence, led by a space, that offers the names nearest to `word`; or ''."""
    word, names = word.lower(), sorted(known)
    longer = [name for name in names if word and name.startswith(word)]
    nearest = list(dict.fromkeys(longer + get_close_matches(word, names)))[:4]
    return f" Did you mean {', '.join(nearest)}?" if nearest else ""
