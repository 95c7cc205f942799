"""The thread limit and the progress callback of long payoff products.

They are held in a context variable, so they reach a product however deep inside a solver it runs.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Supervisor(NamedTuple):
    """The settings under which a product runs.

    Attributes:
        threads: The most threads to use, or None to let the payoff choose.
        watch: Called several times a second with the completed fraction of the product. It may
            raise an exception to stop the product.
    """

    threads: int | None = None
    watch: Callable[[float], object] = lambda fraction: None


_UNSUPERVISED = Supervisor()
_current = ContextVar("supervisor", default=_UNSUPERVISED)


def supervisor() -> Supervisor:
    """Return the `Supervisor` of the innermost `supervised` block."""
    return _current.get()


@contextmanager
def supervised(threads: int | None, watch: Callable[[float], object] | None) -> Iterator[None]:
    """Set the `Supervisor` of the products that this thread makes inside the block.

    If `threads` is None, the enclosing block's limit applies. If `watch` is None, progress is not
    reported.
    """
    token = _current.set(Supervisor(threads or supervisor().threads, watch or _UNSUPERVISED.watch))
    try:
        yield
    finally:
        _current.reset(token)
