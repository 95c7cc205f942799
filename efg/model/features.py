"""The features that some kinds of game support and others do not.

Each class of game lists its own in `features`. Every refusal, the table in the manual and the test
that crosses features with kinds come from those lists.
"""

from enum import Enum

_BILINEAR = "matrices and trees"


class Feature(Enum):
    """Something that a user can ask of a game.

    Attributes:
        subject: What a refusal and the manual call it.
        scope: The games that it is defined for.
        reason: Why other games lack it.
    """

    LOCK = "lock", "games whose play can be restricted", "it defines no restricted game"
    TREMBLE = "tremble", "games whose play can be restricted", "it defines no restricted game"
    RESUME = "Resuming", "games whose solvers can save their state", "its solvers cannot"
    SAVE = "Saving", "games with a file format", "it has none"
    ACTION_VALUES = "action_values", "games that can value each action", "it cannot"
    EXACT = "exact", _BILINEAR, "its value need not be a fraction"
    QUANTAL_RESPONSE = "quantal_response", _BILINEAR, "it has no payoff matrix"
    OPERATOR = "An operator, or sharding,", _BILINEAR, "it has no payoff matrix to replace"
    CONVERSION = (
        "Conversion to a normal form, a sequence form, a table or a Gambit file",
        _BILINEAR,
        "that needs every history of play; efg.save writes it as .npz",
    )
    MATRIX_METHODS = "A method for matrices", _BILINEAR, "it has no payoff matrix"
    MARKOV_METHODS = (
        "A method for Markov games",
        "games on a graph of states",
        "it has no states, which efg.markov_form gives",
    )
    NODES = (
        "node",
        "holdem, river, leduc and kuhn",
        "only those have nodes; for a saved solution, give load_solution the game as well",
    )

    def __init__(self, subject: str, scope: str, reason: str) -> None:
        self.subject, self.scope, self.reason = subject, scope, reason
