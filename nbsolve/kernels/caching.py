"""Numba's disk cache, with two changes. Where its internals differ, it works as Numba wrote it."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache

_KERNELS_CHANGED = max(
    (path.stat().st_mtime for path in Path(__file__).parent.glob("*.py")), default=0
)


class _KernelCache(FunctionCache):
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        # Compiled code contains the kernels that it calls, so a change to any of them spoils it.
        self._cache_file._source_stamp = self._cache_file._source_stamp, _KERNELS_CHANGED

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        # Numba would first import its whole compiler, a third of a second that only a miss needs.
        try:
            return self._load_overload(signature, target_context)
        except Exception:
            self.flush()  # A damaged entry is compiled again.
            return None


def cache_on_disk(dispatcher: Any) -> Any:
    """Turn caching on for a function from `numba.njit` that does not use Numba's runtime."""
    # With no writable folder Numba raises RuntimeError, and each process compiles for itself.
    with suppress(RuntimeError, AttributeError):
        dispatcher.enable_caching()
        if hasattr(FunctionCache, "_load_overload"):
            dispatcher._cache = _KernelCache(dispatcher.py_func)
    return dispatcher
