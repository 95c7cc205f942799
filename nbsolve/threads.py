"""How many threads BLAS gets."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_WORTH_SHARING = 2e9
"""Below this many operations in a factorisation, a second thread costs more than it saves."""


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  The controller only sees libraries that are already loaded.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def blas_threads(threads: int | None, flops: float) -> Iterator[None]:
    """Limit BLAS for a factorisation of `flops` operations, given the user's `threads`."""
    with _blas().limit(limits=threads if flops >= _WORTH_SHARING else 1):
        yield
