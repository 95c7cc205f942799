"""What the driver, the results, the files and the command ask of a kind of game."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, NoReturn, Protocol, TypeAlias

import numpy as np

import efg
from efg.formats.bundles import Bundle
from efg.model.absent import Signature
from efg.model.arrays import Entries
from efg.model.locks.kinds import restricted
from efg.model.locks.restriction import LockedRows, Restriction
from efg.model.play import Play
from efg.model.policies import Policy, as_policy
from nbsolve.certify.certificate import Certifier, Incumbent
from nbsolve.certify.values import ActionValues
from nbsolve.kernels import Payoff
from nbsolve.kernels.jit import Array, Pair, Vector
from nbsolve.kinds.fingerprints import fingerprint_of_arrays
from nbsolve.learners.base import Learners
from nbsolve.learners.rule import Rule
from nbsolve.problem import Problem

Plays: TypeAlias = tuple[Play, Play]
StatedBehaviour: TypeAlias = tuple[Vector | None, Vector | None]
"""As `Evaluation.given_behaviour`."""

_BYTES_PER_NUMBER = 32
"""A solver keeps a few float64 copies of each payoff, and of each entry of a strategy."""


class Request(NamedTuple):
    """The arguments of `solve` that bear on how bounds are computed. None is the default."""

    tremble: float
    tol: float
    threads: int | None
    max_iter: int | None


class Profile(Protocol):
    """A pair of strategies, as an `Evaluation` holds them."""

    @property
    def plays(self) -> Plays:
        """Each player's strategy."""

    @property
    def behaviour(self) -> Pair:
        """The probability of each sequence's last action, at every infoset."""


class Kind(ABC):
    """All that nbsolve does differently for one kind of game, bound to one game of that kind.

    A new kind must define `certifier` and `best_responses`, and name its `own_methods`. The other
    members have defaults, or are called only for a feature that its game's class lists.

    Args:
        game: The game.

    Attributes:
        own_methods: The methods that `auto` tries in turn, of which it runs the first that applies.
            If there are none, it plans among the methods for matrices.
        infoset_noun: What tables call a point where a player decides.
    """

    own_methods: ClassVar[Sequence[str]] = ()
    infoset_noun: ClassVar[str] = "infoset"

    def __init__(self, game: efg.Game) -> None:
        self.game = game

    # Bounds

    @abstractmethod
    def certifier(self, tremble: float = 0.0, threads: int | None = None) -> Certifier:
        """Return the certifier of the game, in which every action has at least `tremble`."""

    def incumbent(self, start: Plays | None, request: Request, is_saved: bool) -> Incumbent:
        """Certify the strategies that a run starts from.

        Args:
            start: The user's strategies, or None for the kind's own choice.
            request: What the run is asked for.
            is_saved: Whether `start` comes from a run that is resumed, and must keep its bits.
        """
        certifier = self.certifier(request.tremble, request.threads)
        x, y = map(certifier.argument, start) if start else self._cold_start()
        return Incumbent(certifier, x, y, is_saved=is_saved)

    def _cold_start(self) -> tuple[Array, Array]:
        """Weights that normalise to uniform play over the moves that risk no huge penalty."""
        stakes, (m, n) = self.game.stakes, self.game.shape
        return stakes.safe if stakes else (np.zeros(m), np.zeros(n))

    def restricted(self, rows: LockedRows, tremble: float) -> Restriction[efg.Game]:
        """Return the game with the infosets of `rows` locked, and a tremble at all others."""
        return restricted(self.game, rows, tremble)

    def check_in_source(self, plays: Plays, restriction: Restriction[efg.Game]) -> None:  # noqa: B027
        """Raise a `GameError` if these strategies show that the game differs from its source."""

    # Solving

    def learners(self, problem: Problem, rule: Rule, payoff: Payoff | None) -> Learners:
        """Return the regret engine. `payoff`, if given, must take the place of the problem's."""
        self._lacks(efg.Feature.MATRIX_METHODS)

    @property
    def regret_method(self) -> str:
        """The regret method that is usually the fastest on such games."""
        return "sapdcfr+"

    @property
    def favours_averages(self) -> bool:
        """Whether, without a prediction, the last iterate is too far behind to be worth a check."""
        return False

    @property
    def has_costly_learners(self) -> bool:
        """Whether one regret engine may fill the memory, and run long enough to want resuming."""
        return False

    def iteration_cost(self) -> float:
        """Return the nanoseconds of one iteration on a core of a few GHz, from counts alone."""
        return float(self.game.stored_numbers)

    @property
    def factored_boards(self) -> int:
        """How many poker boards must be factored one by one, to give a direct method the payoff."""
        return 0

    def memory(self) -> int:
        """Return about the most bytes that a solve needs, by the methods that factor nothing."""
        return _BYTES_PER_NUMBER * (self.game.stored_numbers + sum(self.game.shape))

    @property
    def is_walked(self) -> bool:
        """Whether each pass over the payoffs walks the rules again, which may take minutes."""
        return False

    cuts_checks_short: ClassVar[bool] = False
    """Whether a time limit or Ctrl-C can end a check of the gap early, with looser bounds."""

    resumes_finished_runs: ClassVar[bool] = True
    """Whether a solver's state is worth keeping after it has converged or stalled."""

    @property
    def halts_within_iterations(self) -> bool:
        """Whether a limit can stop a solver midway, so that its state must be copied beforehand."""
        return self.is_walked

    @property
    def has_costly_checks(self) -> bool:
        """Whether a check of the gap costs so much that a resumed run should not repeat one."""
        return self.is_walked

    def packed_incumbent(self, pair: Sequence[Any]) -> dict[str, Array]:
        """Return what `restored_incumbent` needs of two guarantees, besides their strategies."""
        return {}

    def restored_incumbent(self, best: Incumbent, settled: Pair, state: Mapping[str, Array]) -> Any:
        """Return the guarantees of a saved run's `settled` strategies, as that run had them."""
        strategies = best.certifier.restored(*settled)
        if all(map(np.array_equal, strategies, best.strategies)):
            return best.pair
        return best.certifier.guarantees(*strategies)

    @property
    def may_run_aside(self) -> bool:
        """Whether a solver may work on another thread, which a user's operator might not allow."""
        return False

    @property
    def compared_methods(self) -> Sequence[str]:
        """What `nbsolve compare` runs by default."""
        return ["auto", *self.own_methods]

    # Reading a result

    def behaviour(self, plans: Pair, tremble: float, given: StatedBehaviour | None) -> Pair:
        """Return each action's probability at every infoset, even one that is never reached."""
        return plans

    @abstractmethod
    def best_responses(self, plays: Plays) -> Plays:
        """Return player 0's pure best response to player 1's play, and player 1's to player 0's."""

    def action_values(self, profile: Profile, moves_left: int | None) -> Sequence[ActionValues]:
        """Return each player's reach and action values, laid out as `labelled` takes them."""
        self._lacks(efg.Feature.ACTION_VALUES)

    @property
    def has_values_at_hand(self) -> bool:
        """Whether `action_values` needs no new walk nor a user's operator, and may run unasked."""
        return efg.Feature.ACTION_VALUES in self.game.features and not self.lacks_payoffs

    def check_moves_left(self, moves_left: int) -> None:
        """Raise a `ValueError` unless the game has a moment with so many moves left."""
        raise ValueError(f"moves_left needs a Markov game with a horizon, not {self.game.name}.")

    def policy(self, player: int, play: Play, moves_left: int | None = None) -> Policy:
        """Return a play, whose vector holds action probabilities, by infoset and action."""
        return self.labelled(player, play, play.strategy)

    def labelled(self, player: int, play: Play, numbers: Vector) -> Policy:
        """Return a number for each action of a play, by infoset and action."""
        return as_policy(self.game.spaces[player], numbers)

    def prominence(self, player: int, plan: Vector) -> Vector:
        """Return a score for each infoset. A plot that cannot show all takes the highest."""
        return plan[self.game.spaces[player].parent]

    @property
    def states(self) -> Sequence[str] | None:
        """The names that go with a result's `values`, or None if results have none."""
        return None

    # Describing the game

    @property
    def settings(self) -> Mapping[str, Any]:
        """What defines the game besides its strategies and payoffs, such as a discount."""
        return {}

    @property
    def size(self) -> str:
        """The game's size in a few words."""
        return "{:,} x {:,}".format(*self.game.shape)

    @property
    def title_parts(self) -> Sequence[str]:
        """What a summary adds to the game's name."""
        return ()

    @property
    def caveats(self) -> Mapping[str, str]:
        """What the bounds assume without proof, as lines of a summary by their headings."""
        return {}

    @property
    def provenance(self) -> Mapping[str, Any]:
        """The same for the command's JSON."""
        return {}

    def facts(self) -> dict[str, Any]:
        """Return the sizes that `nbsolve info` shows, by name."""
        infosets = [len(space.infosets) for space in self.game.spaces]
        return {"form": self.game.kind_name, "infosets": infosets, "shape": self.game.shape}

    @property
    def prints_plans(self) -> bool:
        """Whether `x` and `y` are short enough for the command's JSON to hold them unasked."""
        return True

    # Files

    def layout(self) -> list[Array]:
        """Return arrays that two games share just if their strategy vectors mean the same."""
        return [array for space in self.game.spaces for array in (space.blocks, space.parent)]

    @property
    def lacks_payoffs(self) -> bool:
        """Whether the game came from a solution's file that left its payoffs out."""
        return False

    def payoff_arrays(self) -> list[Entries] | None:
        """Return the matrices that define the payoffs, or None if they are not stored."""
        return None

    @property
    def rounding(self) -> float:
        """How far an entry of `payoff_arrays` may differ between two builds of the same game."""
        return 0.0

    def has_same_payoffs(self, other: efg.Game) -> bool:
        """Return whether `other`, with the same layout, is known to have exactly these payoffs."""
        return other is self.game

    def signature(self) -> Signature:
        """Return what a file keeps of the payoffs, to recognise the game by."""
        arrays = self.payoff_arrays()
        return Signature(None if arrays is None else fingerprint_of_arrays(arrays))

    def prepare_to_save(self) -> None:  # noqa: B027
        """Before a run, compute what saving its result needs from anything that may fail later."""

    def packed(self, record: Mapping[str, Any]) -> dict[str, Array]:
        """Return the arrays that a solution's file needs for this kind of game alone."""
        return {}

    def unpacked(self, bundle: Bundle) -> dict[str, Any]:
        """Return the fields of a solution that `packed` stored. Raise if they are damaged."""
        return {}

    def _lacks(self, feature: efg.Feature) -> NoReturn:
        self.game.require(feature)
        raise NotImplementedError(f"{type(self).__name__} does not implement {feature.name}.")
