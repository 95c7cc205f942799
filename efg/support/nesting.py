"""A limit on the nesting of brackets in a game's name, since its parsers are recursive."""

import re

from efg.support.errors import GameError
from efg.support.text import shortened

_DEEPEST = 32
"""The deepest nesting allowed: far above that of any real name, and far below a stack overflow."""


def check_nesting(text: str, brackets: str) -> None:
    """Raise if a pair of `brackets`, such as "()", is nested too deeply in `text`."""
    depth = 0
    for bracket in re.findall(f"[{re.escape(brackets)}]", text):
        depth = depth + 1 if bracket == brackets[0] else max(depth - 1, 0)
        if depth > _DEEPEST:
            raise GameError(f"{shortened(text)} has brackets nested more than {_DEEPEST} deep.")
