"""The interface between the regret methods and a regret engine."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from nbsolve.kernels.jit import Array, Pair

MIN_FLOAT32_GAP = 2e-6
"""float32 is precise enough until the gap is this fraction of the payoffs' spread."""

MAX_FLOAT32_ITERATIONS = 5000
"""Later iterations would change a float32 average by less than its rounding error."""


class Learners(ABC):
    """A regret minimiser at every infoset of both players, updated by one `Rule`."""

    def prepare(self) -> None:  # noqa: B027
        """Adapt to the latest check of the gap, before the next iterations."""

    def interval(self, done: int) -> int | None:
        """Return the iterations until the next check of the gap, or None for the usual number."""
        return None

    @abstractmethod
    def advance(self, count: int) -> None:
        """Run some iterations."""

    @abstractmethod
    def averages(self) -> Pair:
        """Return the average strategies."""

    @abstractmethod
    def latest(self) -> Pair:
        """Return the current strategies, or weights that a certifier's repair turns into them."""

    @abstractmethod
    def state(self) -> dict[str, Array]:
        """Return the live arrays that decide all later iterations."""

    @abstractmethod
    def make_ready_for(self, saved: Mapping[str, Array]) -> Mapping[str, Array]:
        """Return a saved state, perhaps another engine's, with all the arrays of `state`."""
