"""The dispatcher of the solvers' kernels, which `efg.support.kernel_compiler` compiles."""

from contextlib import ExitStack
from typing import Any

from numba.core.compiler_lock import global_compiler_lock

from efg.support.atomic import taking_turns
from efg.support.kernel_compiler import Whole
from nbsolve.kernels.internals import caching


class Kernel(Whole):
    """A compiled function that is cached on disk. It must allocate nothing."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, options)
        self._cache = caching.DiskCache(function, needs_runtime=False)

    def __reduce__(self) -> str:
        return self.__name__

    def compile(self, signature: Any) -> Any:
        """If another process is compiling this kernel, wait for it, and load its result."""
        cache, context = self._cache, self.targetctx
        with global_compiler_lock, ExitStack() as turn:  # Timers are paused under this lock.
            if not cache.holds(signature, context) and (folder := caching.writable_folder()):
                turn.enter_context(taking_turns(folder / f".{cache.name(signature, context)}.lock"))
            return super().compile(signature)
