"""The exceptions for invalid games, and the warnings for doubtful input."""

import re
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from heapq import nlargest

_MOST_COMPARED = 300
"""The most names that are passed to difflib, which would take seconds over all of a game's
infosets.

The names that share the most trigrams with the misspelt word are chosen.
"""

# Control characters other than tab and newline, Unicode's line separators and bidirectional
# controls, and lone surrogates. Those come from undecodable file names, and cannot be encoded.
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Return `text` with its terminal control characters escaped, as in `\\x1b[31m`.

    Tabs, newlines and the letters of every script are kept. The function is idempotent.
    """
    return _UNPRINTABLE.sub(lambda match: repr(match[0])[1:-1], text)


class PrintableMessage(Exception):
    """A base for errors and warnings, whose messages may quote a file's labels or its name."""

    def __str__(self) -> str:
        return printable(super().__str__())


class GameError(PrintableMessage, ValueError):
    """The input is not a game that can be solved. The message says why."""


class UnsupportedGameError(GameError):
    """The game is well formed, but not two-player, constant-sum and of perfect recall."""


class GameFileError(GameError):
    """A file cannot be read as a game."""


class GameTooLargeError(GameError):
    """The game exceeds a limit. The message names the limit and how to raise it."""


class GameWarning(PrintableMessage, UserWarning):
    """The input may not mean what was intended. The message says how it was taken."""


class GameFileWarning(GameWarning):
    """A file could be read in two ways. The message names the rule used, and the option."""


def warn(message: str, kind: type[Warning] = GameWarning) -> None:
    """Issue a warning that is attributed to the caller's caller."""
    warnings.warn(message, kind, stacklevel=3)


def did_you_mean(word: str, known: Iterable[str], quoted: bool = False) -> str:
    """Return ' Did you mean ...?' with the names nearest to `word`, or '' if none is near.

    Besides difflib's matches, it offers names that start with `word` and anagrams of it, such as a
    poker hand with its cards swapped. `quoted` suits names that contain blanks or commas.
    """
    word, names = word.lower(), {name.lower(): name for name in sorted(known, reverse=True)}
    longer = sorted(name for name in names if word and name.startswith(word))
    anagrams = [name for name in names if len(name) == len(word) and sorted(name) == sorted(word)]
    trigrams = {word[k : k + 3] for k in range(len(word))}
    likely = nlargest(_MOST_COMPARED, names, lambda name: sum(map(name.__contains__, trigrams)))
    nearest = list(dict.fromkeys(longer[:2] + anagrams + get_close_matches(word, likely) + longer))
    spelt = [repr(names[name]) if quoted else names[name] for name in nearest[:4]]
    return printable(f" Did you mean {', '.join(spelt)}?") if spelt else ""
