"""The interface between kernels and a user's rules.

Kernels call the placeholders `mover`, `actions`, `play`, `payoff`, `infoset`, `odds` and `reward`,
which `jit.compiled` replaces by a program's own rules. An optional rule that is missing keeps its
placeholder. The other functions are Numba overloads that convert a rule's result, whatever its
type.
"""

from typing import Any

import numpy as np
from numba import carray, types

from efg.support.numba_support import implements
from efg.walk.compiled.arrays import Record, Words
from efg.walk.compiled.snapshot import keep_uncopied

# Numba needs this to lay out a field that is an array of bools, and does not define it.
types.Boolean.bitwidth = 8


def mover(state: Record) -> Any: ...
def actions(state: Record, player: int) -> Any: ...
def play(state: Record, player: int, action: int) -> None: ...
def payoff(state: Record) -> Any: ...
def reveal(state: Record, player: int) -> None: ...


def infoset(state: Record, player: int) -> Any:
    return 0


def odds(state: Record, action: int) -> Any:
    return None


def reward(state: Record, player: int, action: int) -> Any:
    return 0.0


STAND_INS = {
    rule.__name__: rule for rule in (mover, actions, play, payoff, infoset, odds, reward, reveal)
}
"""The placeholder for each rule."""


@keep_uncopied
def borrowed(given: Any) -> Any:
    """Return an array, or a tuple that contains arrays, as views without reference counts.

    Reference counting at every call would take several times as long as the rest of a walk. The
    arrays must be contiguous, and Python must keep them alive while the kernel runs.
    """


@implements(borrowed, locals={"address": types.voidptr})
def _borrowed(given: types.Type) -> Any:
    def view(given: Any) -> Any:
        address = given.ctypes.data
        return carray(address, given.shape, given.dtype)

    if not isinstance(given, types.BaseTuple):
        return view if isinstance(given, types.Array) else lambda given: given
    # Written out, since recursion would compile a function for each tail of the tuple.
    parts = "".join(f"borrowed(given[{k}]), " for k in range(len(given)))
    kind = getattr(given, "instance_class", None)
    names = {"borrowed": borrowed, "kind": kind, "__name__": __name__}
    return eval(f"lambda given: {'kind' if kind else ''}({parts})", names)


@keep_uncopied
def as_pair(given: Any) -> Any:
    """Return both players' payoffs as floats."""


@implements(as_pair)
def _as_pair(given: types.Type) -> Any:
    if isinstance(given, types.BaseTuple):
        is_pair = len(given) == 2
        return (lambda given: (np.float64(given[0]), np.float64(given[1]))) if is_pair else None
    return lambda given: (np.float64(given), -np.float64(given))


@keep_uncopied
def as_probability(given: Any, count: int) -> Any:
    """Return the result of `odds` as a float, or `1 / count` if there is no such rule."""


@implements(as_probability)
def _as_probability(given: types.Type, count: types.Type) -> Any:
    if given == types.none:
        return lambda given, count: 1.0 / count
    return lambda given, count: np.float64(given)


@keep_uncopied
def write_key(given: Any, out: Words, at: int) -> Any:
    """Flatten an infoset key into `out[at:]`, as far as it fits. Return the index after its end."""


@implements(write_key, forceinline=True)
def _write_key(given: types.Type, out: Words, at: types.Type) -> Any:
    if _dimensions(given) > 1:  # Without their shapes, ([1, 2], [3]) would equal ([1], [2, 3]).
        return lambda given, out, at: _write(_shapes(given), out, _write(given, out, at))
    return _write_overload(given, out, at)


def _dimensions(kind: types.Type) -> int:
    """Return the total number of array axes in a key's type."""
    if isinstance(kind, types.BaseTuple):
        return sum(map(_dimensions, kind))
    return getattr(kind, "ndim", 0)


def _shapes(given: Any) -> Any: ...
def _write(given: Any, out: Words, at: int) -> Any: ...


@implements(_shapes, forceinline=True)
def _shapes_overload(given: types.Type) -> Any:
    if isinstance(given, types.Array):
        return lambda given: given.shape
    if _dimensions(given):
        return lambda given: _shapes(given[0]) + _shapes(given[1:])
    return lambda given: ()


@implements(_write, forceinline=True)
def _write_overload(given: types.Type, out: Words, at: types.Type) -> Any:
    def integer(given: Any, out: Words, at: int) -> int:
        if at < len(out):
            out[at] = given
        return at + 1

    def array(given: Any, out: Words, at: int) -> int:
        for part in given.flat:
            at = _write(part, out, at)
        return at

    def parts(given: Any, out: Words, at: int) -> int:
        return _write(given[1:], out, _write(given[0], out, at))

    if isinstance(given, types.BaseTuple):
        return parts if len(given) else lambda given, out, at: at
    if isinstance(given, types.Array):
        return array
    return (
        integer if isinstance(given, types.Integer | types.Boolean | types.IntEnumMember) else None
    )
