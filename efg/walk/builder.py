"""Build the sequence form of a game tree (von Stengel 1996) in one depth-first walk."""

from concurrent.futures import Executor
from typing import Any, Literal, NamedTuple, Self

from efg.model.sequences import SequenceFormGame
from efg.support.errors import warn
from efg.support.progress import walk_bar
from efg.support.validation import flag, number, whole
from efg.walk.exact_entries import with_source
from efg.walk.leaves import payoff_fields
from efg.walk.parallel import usable_processes, walk_on_executor, walk_paths, walk_with_workers
from efg.walk.result import WalkResult
from efg.walk.rules import Rooted, Source
from efg.walk.sample import OtherGameError
from efg.walk.size import MAX_NODES, SizeGuard

_MIN_PARALLEL_NODES = 100_000
"""A smaller tree is walked in about the time that another process takes to start."""

_SLOW = 1_000_000
"""A tree with this many nodes takes seconds to walk, so a faster alternative is suggested."""


class WalkOptions(NamedTuple):
    """The options of a tree walk. `efg.load` describes the fields."""

    max_nodes: int = MAX_NODES
    processes: int | None = 1
    executor: Executor | None = None
    progress: bool = False
    stored: bool | Literal["factors"] | None = None

    def checked(self) -> Self:
        """Return the options as plain Python values, or raise a `ValueError` for an invalid one."""
        number("max_nodes", self.max_nodes, 1)
        is_factored = isinstance(self.stored, str) and self.stored == "factors"
        if not (self.stored is None or isinstance(self.stored, bool) or is_factored):
            return self._replace(stored=flag("stored", self.stored)).checked()
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise ValueError(f"executor must be from concurrent.futures, not {self.executor!r}.")
        if self.processes is None:
            return self
        return self._replace(processes=whole("processes", self.processes, 1))

    def alone(self) -> Self:
        """Return the options for a tree that cannot be sent to another process."""
        return self._replace(processes=1, executor=None)


def from_tree(
    root: Any, *, name: str = "tree", max_nodes: int = MAX_NODES, executor: Executor | None = None
) -> SequenceFormGame:
    """Build the sequence form of the tree below `root`.

    A state needs these methods of an OpenSpiel state: `is_terminal()`, `returns()`,
    `current_player()`, `legal_actions()`, `child(action)` and `information_state_string(player)`.
    A game with chance adds `is_chance_node()` and `chance_outcomes()`. One with simultaneous
    moves adds `is_simultaneous_node()`, `legal_actions(player)`, `clone()` and
    `apply_actions(pair)`. `action_to_string(player, action)` is optional.

    Args:
        root: The state before any move. It is left unchanged.
        name: The game's name in output.
        max_nodes: The largest tree to walk.
        executor: Walks parts of the tree in parallel. `root` must be sendable to its workers.

    Returns:
        The game. Its `A` is a CSR array of shape (player 0's sequences, player 1's sequences).

    Raises:
        GameError: If `root` lacks a method, or an action, probability or payoff is invalid.
        UnsupportedGameError: If the game is not two-player, constant-sum and of perfect recall.
        GameTooLargeError: If the tree has more than `max_nodes` nodes, or a history seems endless.
        ValueError: If `max_nodes` or `executor` is invalid.
    """
    return build(Rooted.checked(root), name, WalkOptions(max_nodes, executor=executor).checked())


def build(source: Source, name: str, options: WalkOptions, advice: str = "") -> SequenceFormGame:
    """Walk a tree, and return its sequence form. If that is slow, warn with any `advice`."""
    try:
        result = _walk(source, name, options, advice)
    except OtherGameError as error:
        warn(f"{name!r} is walked in this process alone. {error}", RuntimeWarning)
        # One worker's copy of the game differs from the original. The other copies were compared
        # with it only on sampled rollouts and may differ too, so discard every worker's result.
        result = _walk(source, name, options.alone())
    (first, first_moves, rows), (second, second_moves, columns) = (
        player.finish() for player in result.players
    )
    leaves = result.leaves.all()
    leaves = leaves._replace(rows=rows[leaves.rows], columns=columns[leaves.columns])
    # A chance move rounds four times: its probability, the sum and the division that normalise
    # it, and the product with the earlier probabilities.
    roundings = 4 * result.chance_depth + result.leaves.merged
    nodes, total = result.nodes, float(result.greatest.total)
    is_rounded = result.has_rounded_payoffs
    del result  # Free its terminal nodes, which take as much memory as the matrices built below.
    game = SequenceFormGame(
        name=name,
        spaces=(first, second),
        nodes=nodes,
        moves=(first_moves, second_moves),
        payoff_sum=total,
        **payoff_fields(leaves, (first.size, second.size), roundings, is_rounded),
    )
    return with_source(game, source)


def _walk(source: Source, name: str, options: WalkOptions, advice: str = "") -> WalkResult:
    """Walk the whole tree, in parallel if that is allowed and the tree is large enough."""
    result, guard = WalkResult(name), SizeGuard(source, name, options.max_nodes)
    guard.check(0)
    with walk_bar(name, options.progress) as show:

        def watch(nodes: int) -> int:
            nonlocal advice
            show(nodes, guard.estimate)
            next_check = guard.check(nodes)
            if advice and _SLOW <= max(nodes, guard.estimate / 2) <= guard.limit:
                warn(f"{name} is slow to walk. {advice}")
                advice = ""
            return next_check

        is_large = guard.estimate > _MIN_PARALLEL_NODES
        if options.executor is not None:
            walk_on_executor(source, result, guard.limit, watch, options.executor)
        elif is_large and (processes := usable_processes(options.processes)) > 1:
            walk_with_workers(source, result, guard.limit, watch, processes)
        else:
            walk_paths(source, [()], result, watch)  # The empty path leads to the root.
    guard.count(result.nodes)
    return result
