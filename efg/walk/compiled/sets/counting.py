"""A set scan that can stop storing the factors, and then only counts their nonzeros."""

from collections.abc import Callable
from typing import Any

from efg.walk.compiled.sets.buffer import SetBuffer
from efg.walk.compiled.sets.scan import SetScan

_SCRATCH_LENGTH = 2**18
"""A page that is only scratch space grows to about this length, so that it is seldom full."""


class _CountingBuffer(SetBuffer):
    """A buffer that overwrites its page once the factors are not wanted.

    The kernel goes on filling the page, so one compiled kernel serves both kinds of scan.
    """

    def __init__(self, is_wanted: Callable[[], bool]) -> None:
        super().__init__()
        self._is_wanted, self._discarded, self._is_scratch = is_wanted, 0, False

    @property
    def nonzeros(self) -> int:
        return self._discarded + super().nonzeros

    def flush(self, is_last: bool) -> None:
        if not self._is_wanted() and (is_last or super().nonzeros > _SCRATCH_LENGTH):
            self._discard()
        super().flush(is_last)

    def _discard(self) -> None:
        self._discarded, counts = self.nonzeros, self.counts
        # With no subtree, the kernel compares no new set with a discarded one.
        counts["entries"] = counts["sets"] = counts["blocks"] = counts["subtree"] = 0
        if not self._is_scratch:
            names, self._is_scratch = ("sequences", "weights", "sets", "blocks"), True
            arrays = {name: getattr(self.page, name)[:_SCRATCH_LENGTH] for name in names}
            self.page = self.page._replace(**{k: a.copy() for k, a in arrays.items()})


class CountingScan(SetScan):
    """A `SetScan` that always numbers the infosets, but stores the factors only on request.

    Attributes:
        keeps_factors: Whether the factors are stored. Setting it to False frees those stored so
            far, and cannot be undone.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # The buffers also record the order of the infosets, so the scan must never replace them.
        self.keeps_factors, self.keeps_leaves = self.keeps_leaves, True

    def new_buffer(self, is_wanted: bool) -> SetBuffer:
        return _CountingBuffer(lambda: self.keeps_factors)
