"""Games whose payoff is an operator, and their conversion to stored entries."""

from scipy import sparse

from efg.model.arrays import Entries, frozen
from efg.model.features import Feature
from efg.model.game import AnyGame, BilinearGame, as_bilinear, copy_with
from efg.model.payoffs import PayoffMatrix, is_operator, payoff_of
from efg.model.payoffs.base import Operator
from efg.support.errors import GameError, GameTooLargeError

MAX_EXPLICIT_ENTRIES = 30_000_000
"""An operator is converted to an explicit matrix only up to this size, to limit memory."""


def explicit(game: AnyGame, max_entries: float = MAX_EXPLICIT_ENTRIES) -> AnyGame:
    """Return `game` with its payoff as a dense or CSR array, computing an operator's entries.

    Args:
        game: Any game. One that already has entries is returned as it is, as is a Markov game.
        max_entries: The most entries to make.

    Raises:
        GameTooLargeError: If that could take more than `max_entries` entries.
    """
    if not isinstance(game, BilinearGame) or game.payoff.is_explicit:
        return game
    if (count := game.payoff.size) > max_entries:
        kind = "not stored, and has" if game.payoff.is_walked else "an operator with"
        raise GameTooLargeError(
            f"This needs the entries of {game.name}, whose payoff is {kind} up to "
            f"{count:,} of them; the limit is {max_entries:,.0f}. Choose a method that needs only "
            "products, such as dcfr, or call efg.explicit(game, max_entries=N) first."
        )

    def stored(payoff: PayoffMatrix) -> Entries:
        entries = payoff.entries()
        return frozen(sparse.csr_array(entries) if game.spaces[0].rooted else entries)

    if fields := game.payoff.stored_fields():
        return copy_with(game, **fields)
    A = stored(game.payoff)
    return copy_with(game, A=A, shifted=stored(game.shifted_payoff) if game.offset else A)


def explicit_for_file(game: AnyGame) -> AnyGame:
    """Return `explicit(game)`, with an error that is worded for someone who is saving the game."""
    try:
        return explicit(game)
    except GameTooLargeError as error:
        raise GameTooLargeError(
            f"{game.name} is too large to save: a file lists the entries of its payoff matrix, and "
            f"the limit is {MAX_EXPLICIT_ENTRIES:,}. Load it again from its name or its rules "
            "when you need it. To save it anyway, call efg.explicit(game, max_entries=N) first."
        ) from error


def with_operator(game: AnyGame, operator: Operator) -> AnyGame:
    """Return `game` with an operator in place of `game.A`, such as one that lives on a cluster.

    The strategies, labels and payoff range stay. The operator is trusted to round no worse than
    sums of `m + n` terms do.

    Args:
        game: A game of shape (m, n).
        operator: The same (m, n) payoff, with `matvec` and `rmatvec`.

    Raises:
        GameError: If `operator` lacks those products, or has another shape.
    """
    own_rounding = as_bilinear(game, Feature.OPERATOR).rounding
    if not is_operator(operator) or tuple(operator.shape) != game.shape:
        raise GameError(f"{game.name} needs a LinearOperator of shape {game.shape}.")
    largest = max(map(abs, game.payoff_range))
    rounding = own_rounding + payoff_of(operator).product_rounding(largest)
    unshifted = {"A": operator, "shifted": operator, "offset": 0.0, "rounding": rounding}
    return copy_with(game, **unshifted, fine_rounding=None, fractions=None, source=None)
