"""Explain an error of imperfect recall, by saying what the player has forgotten."""

import re
from collections.abc import Sequence

Step = tuple[str, str]
"""An infoset, and the action played there."""

_WORDS = re.compile(r"\w+|\W")


def first_difference(one: Sequence[Step], other: Sequence[Step]) -> str:
    """Return a sentence that says where two sequences of one player first differ."""
    shared = _shared_length(one, other)
    if shared == min(len(one), len(other)):
        infoset, action = max(one, other, key=len)[shared]
        return f"It has forgotten whether it played {action!r} at {infoset!r}."
    (here, action), (there, other_action) = one[shared], other[shared]
    if here == there:
        return f"It has forgotten whether it played {action!r} or {other_action!r} at {here!r}."
    mine, theirs = _unshared(here, there)
    return (
        f"It has forgotten whether its move {shared + 1} was made at {here!r} or at {there!r}, "
        f"which differ in {mine!r} against {theirs!r}."
    )


def _shared_length(one: Sequence[object], other: Sequence[object]) -> int:
    """Return the length of the longest common prefix."""
    length = min(len(one), len(other))
    return next((k for k in range(length) if one[k] != other[k]), length)


def _unshared(one: str, other: str) -> tuple[str, str]:
    """Return two strings without the words that both start with or both end with."""
    first, second = _WORDS.findall(one), _WORDS.findall(other)
    for _ in "start", "end":
        shared = _shared_length(first, second)
        first, second = first[shared:][::-1], second[shared:][::-1]
    return "".join(first), "".join(second)
