"""Silences a library's warnings while it reads a file, and converts its errors to ours."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from efg.support.errors import GameError, GameFileError

_one_at_a_time = threading.RLock()
"""Warning filters are global. Without this lock, two threads could leave warnings disabled."""


@contextmanager
def reporting_damage(fault: str = "The file is damaged, or of another kind") -> Iterator[None]:
    """Turn whatever a damaged binary file makes a library raise into a `GameFileError`."""
    try:
        with _one_at_a_time, warnings.catch_warnings(action="ignore"):
            yield
    except (GameError, MemoryError):
        raise
    except Exception as error:
        raise GameFileError(f"{fault} ({error!r}).") from None
