"""Checks of the built-in games' parameters, which raise `GameError` for a bad value."""

from functools import partial

from efg.support import validation
from efg.support.errors import GameError

LARGEST_SEED = 2**63

whole = partial(validation.whole, error=GameError)
number = partial(validation.number, error=GameError)
choice = partial(validation.choice, error=GameError)
flag = partial(validation.flag, error=GameError)
