"""The kernels' entries in the disk cache, which are stamped with a hash of their source files."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from efg.support import kernel_cache
from efg.support.kernel_cache import writable_folder

__all__ = ["DiskCache", "writable_folder"]

_PACKAGE = Path(__file__).parents[2]


@cache
def _content(folder: Path) -> str:
    sources = (path.read_bytes() for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(sources)).hexdigest()


@cache
def _source_stamp(file: str) -> str:
    """Compiled code contains what it calls: the kernels, and its neighbours in a subpackage."""
    path = Path(file)
    own = next((folder for folder in path.parents if folder.parent == _PACKAGE), path.parent)
    return _content(_PACKAGE / "kernels") + _content(own)


class DiskCache(kernel_cache.DiskCache):
    """The entries of one function of this package."""

    def __init__(self, function: Callable[..., Any], needs_runtime: bool) -> None:
        super().__init__(function, lambda: _source_stamp(inspect.getfile(function)), needs_runtime)
