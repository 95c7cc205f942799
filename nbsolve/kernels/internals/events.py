"""Hearing when Numba compiles, so that clocks leave that time out and the command can say so."""

from collections.abc import Callable
from typing import Any

from numba.core import event

from nbsolve.core.clock import running_clocks


class _ClockStopper(event.Listener):
    def on_start(self, _: Any) -> None:
        for clock in running_clocks():
            clock.pause()

    def on_end(self, _: Any) -> None:
        for clock in running_clocks():
            clock.resume()


class _Notice(event.Listener):
    announce: Callable[[], None] | None = None

    def on_start(self, _: Any) -> None:
        announce, self.announce = self.announce, None
        if announce:
            announce()

    def on_end(self, _: Any) -> None:
        pass


NOTICE = _Notice()

# Numba holds its lock both to compile and to load from the cache.
event.register("numba:compiler_lock", _ClockStopper())
event.register("numba:compile", NOTICE)
