"""A set scan that can stop storing the factors, and then only counts their nonzeros."""

from collections.abc import Callable
from typing import Any

from efg.walk.compiled.sets.buffer import SetBuffer
from efg.walk.compiled.sets.scan import SetScan


class _CountingBuffer(SetBuffer):
    """A buffer that frees its sets and blocks at the first flush after they cease to be wanted."""

    def __init__(self, is_wanted: Callable[[], bool]) -> None:
        super().__init__()
        self._is_wanted = is_wanted

    def flush(self, is_last: bool) -> None:
        if not self._is_wanted():
            self.stop_storing()
        super().flush(is_last)


class CountingScan(SetScan):
    """A `SetScan` that always numbers the infosets, but stores the factors only on request.

    Attributes:
        keeps_factors: Whether the factors are stored. Setting it to False frees those stored so
            far, and cannot be undone. `nonzeros` is then an upper bound.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # The buffers also record the order of the infosets, so the scan must never replace them.
        self.keeps_factors, self.keeps_leaves = self.keeps_leaves, True

    def new_buffer(self, is_wanted: bool) -> SetBuffer:
        return _CountingBuffer(lambda: self.keeps_factors)
