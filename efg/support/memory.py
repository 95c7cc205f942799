"""Memoisation of results that belong to an object, and are freed with it."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

T = TypeVar("T")

_MOST_KEPT = 4
"""The results kept for each owner and purpose: enough for a loop that compares a few policies."""

_results: WeakKeyDictionary[Any, dict[Hashable, list[tuple[Any, Any]]]] = WeakKeyDictionary()


def remembered(owner: object, purpose: Hashable, make: Callable[[], T], inputs: object = None) -> T:
    """Return `make()`, cached by owner, purpose and inputs.

    Args:
        owner: An object that never changes. Neither `inputs` nor the result may refer to it, or
            it would never be freed.
        purpose: Tells apart the kinds of result for one owner.
        make: Computes the result.
        inputs: A snapshot of all else that the result depends on. It is compared by `==` at every
            call, which is faster than hashing it.
    """
    purposes = _results.get(owner) or _results.setdefault(owner, {})
    kept = purposes.get(purpose, [])
    for earlier, result in kept:
        if earlier == inputs:
            return result
    result = make()
    purposes[purpose] = [(inputs, result), *kept][:_MOST_KEPT]  # Others may be reading `kept`.
    return result
