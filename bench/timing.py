"""Timing things in turn, so that a busy moment on the machine hits both sides of a ratio."""

from collections.abc import Callable
from importlib.util import find_spec
from statistics import median
from time import perf_counter
from typing import Any


def timed(action: Callable[[], Any]) -> tuple[float, Any]:
    """Return the seconds that `action` takes, and its result."""
    began = perf_counter()
    result = action()
    return perf_counter() - began, result


def in_turn(*actions: Callable[[], Any], rounds: int) -> list[float]:
    """Return each action's median seconds, after one untimed call that compiles and warms it."""
    for action in actions:
        action()
    times = [[timed(action)[0] for action in actions] for _ in range(rounds)]
    return [median(column) for column in zip(*times, strict=True)]


def installed(module: str) -> bool:
    """Whether an optional peer can be imported."""
    return find_spec(module) is not None
