"""The content-addressed disk cache of the solvers' kernels and of compiled rules.

Each entry is one file, named by a hash of everything that determines its machine code. A copied
installation therefore finds its entries, and a failed or damaged write affects only one entry. If
the cache fails, the function is simply compiled again. Importing this module imports Numba.
"""

import hashlib
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from efg.support.atomic import replacing

_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size

_STALE_SECONDS = 7 * 24 * 3600
"""Entries for other sources are kept this long after their last use. Several installations and
several games may share a folder."""


def folders() -> Iterator[Path]:
    """Yield the cache folders in search order. New entries go to the first writable one."""
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / "nbsolve"
        return
    yield _PACKAGE / "__pycache__" / "kernels"
    from platformdirs import user_cache_path

    yield user_cache_path("nbsolve") / "kernels"


def writable_folder() -> Path | None:
    """Return the folder that new entries go to, or None if there is none."""
    for folder in folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                return folder
    return None


class DiskCache(NullCache):
    """The entries of one function, behind the interface of Numba's own cache.

    Args:
        stamp: Returns a hash of the function's source and of all that it calls and reads.
        needs_runtime: Whether the code allocates memory. Loading such code requires importing all
            of Numba's compiler, which is slow, so other entries skip that import.
    """

    def __init__(
        self, function: Callable[..., Any], stamp: Callable[[], str], needs_runtime: bool
    ) -> None:
        self._prefix = f"{function.__module__}.{function.__name__}"
        self._stamp, self._needs_runtime = stamp, needs_runtime

    def name(self, signature: Any, context: Any) -> str:
        """Return the name of the file for these argument types on this kind of machine."""
        settings = numba.config.BOUNDSCHECK, int(numba.config.OPT), sys.implementation.cache_tag
        variant = _digest(str(signature), context.codegen().magic_tuple(), settings)
        return f"{self._prefix}.{variant}.{_digest(self._stamp(), _compiler_stamp())}"

    def holds(self, signature: Any, context: Any) -> bool:
        """Whether there is an entry, which may yet prove damaged."""
        name = self.name(signature, context)
        return any(os.path.exists(folder / name) for folder in folders())

    def load_overload(self, signature: Any, context: Any) -> Any:
        name = self.name(signature, context)
        for folder in folders():
            with suppress(Exception):  # Whatever is wrong with an entry, it is compiled again.
                whole = (folder / name).read_bytes()
                checksum, entry = whole[:_CHECKSUM_BYTES], whole[_CHECKSUM_BYTES:]
                if checksum == _checksum(name, entry):
                    with suppress(OSError):  # The folder may be read-only.
                        os.utime(folder / name)
                    if self._needs_runtime:
                        context.refresh()
                    return CompileResult._rebuild(context, *pickle.loads(entry))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals or not (folder := writable_folder()):
            return  # Dynamic globals are addresses that are valid only in this process.
        name, entry = self.name(signature, compiled.target_context), compiled._reduce()
        data = serialize.dumps(entry)
        with suppress(OSError):  # On a full disk, the next process compiles again.
            with replacing(folder / name) as file:
                file.write(_checksum(name, data) + data)
            for other in folder.glob(f"{self._prefix}.*"):
                is_current = other.suffix == Path(name).suffix
                if not is_current and time.time() - other.stat().st_mtime > _STALE_SECONDS:
                    other.unlink()


@cache
def _compiler_stamp() -> str:
    """Return a hash of Numba's version and of our changes to its compiler."""
    return _digest(numba.__version__, Path(__file__).with_name("kernel_compiler.py").read_bytes())


def _digest(*facts: Any) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:24]


def _checksum(name: str, entry: bytes) -> bytes:
    return hashlib.sha256(name.encode() + entry).digest()
