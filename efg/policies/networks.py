"""A network as a policy: a function from a batch of tensors and action masks to probabilities.

A network's input has a row for each infoset of the players that it plays, player 0's first. A small
game's rows are one batch. A large game's are built, used and freed one batch at a time.
"""

import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from efg.model.arrays import Floats, Indices
from efg.model.game import Game
from efg.model.labels import last_actions
from efg.model.policies import Moves
from efg.model.source import TensorSource
from efg.model.spaces import StrategySpace
from efg.policies.validation import FEASIBILITY, NO_ROWS, SUM_TOLERANCE, check_probabilities
from efg.support.memory import remembered

Network: TypeAlias = Callable[[NDArray[np.float32], NDArray[np.bool_]], object]

MOST_BATCH_ROWS = 65_536
"""With this many rows, a hidden layer of 512 float32 units takes 128 MiB."""

_MOST_BATCH_BYTES = 2**26
"""Wide tensors get fewer rows, so that a batch takes at most this much memory."""

_MOST_KEPT_BYTES = 2**28
"""Inputs up to this size are kept with the game, since a training loop needs them at every step."""


class _Segment(NamedTuple):
    """Consecutive infosets of one player, which are consecutive rows of a batch.

    Attributes:
        player: 0 or 1.
        infosets: The infosets' positions in the player's strategy space.
        first_row: The batch's row for the first of these infosets.
        sequences: The sequences that end at these infosets.
        owners: For each of those sequences, the position of its infoset in `infosets`.
        cells: For each of those sequences, the position of its last action in the flattened output.
    """

    player: int
    infosets: range
    first_row: int
    sequences: Indices | slice
    owners: Indices
    cells: Indices


class Batch(NamedTuple):
    """The input of one call of a network.

    Attributes:
        rows: Which rows of the whole input these are.
        tensors: (rows, features) the source's tensors.
        masks: (rows, actions) whether each action is legal.
        segments: The rows' infosets, in one segment for each player that has any.
    """

    rows: range
    tensors: NDArray[np.float32]
    masks: NDArray[np.bool_]
    segments: list[_Segment]


class NetworkReader(NamedTuple):
    """Builds the inputs of a network for some players of a game, and reads its output.

    Attributes:
        game: The game.
        source: Gives the tensors.
        moves: Each player's actions, as columns of the network's output.
        players: The players that the network acts for.
    """

    game: Game
    source: TensorSource[Any]
    moves: Sequence[Moves]
    players: tuple[int, ...]

    @property
    def rows(self) -> range:
        """All rows of the input."""
        return range(sum(len(self.game.spaces[player].parent) for player in self.players))

    def behaviours(self, network: Network) -> list[Floats]:
        """Call a network on every batch, and return the behaviour vector of each of `players`.

        Raises:
            ValueError: If it returns anything but probabilities of the legal actions.
        """
        vectors = {player: np.empty(self.game.spaces[player].size) for player in self.players}
        for vector in vectors.values():
            vector[0] = 1.0
        # PyTorch warns of a read-only array and then writes to it regardless, so it gets copies.
        for batch, tensors in self._batches():
            output = _as_array(_call(network, tensors, batch.masks.copy()), batch.masks.shape)
            for segment in batch.segments:
                vectors[segment.player][segment.sequences] = self._checked(output, batch, segment)
        return list(vectors.values())

    def batch(self, rows: range) -> Batch:
        """Build the input for consecutive rows."""
        masks = np.zeros((len(rows), self.source.action_count), bool)
        tensors: list[NDArray[np.float32]] = []
        segments, rows_before = [], 0
        for player in self.players:
            count = len(self.game.spaces[player].parent)
            within = slice(max(rows.start - rows_before, 0), max(rows.stop - rows_before, 0))
            first_row = sum(map(len, tensors))
            tensors.append(self.source.tensors(self.game, player, within))
            if infosets := range(count)[within]:
                segments.append(self._segment(player, infosets, first_row, masks.shape[1]))
                masks.put(segments[-1].cells, True)
            rows_before += count
        # Most batches belong to one player, and then the tensors need not be copied.
        whole = [part for part in tensors if len(part) == len(rows)]
        return Batch(rows, whole[0] if whole else np.concatenate(tensors), masks, segments)

    def _batches(self) -> Iterator[tuple[Batch, NDArray[np.float32]]]:
        """Yield each batch, with tensors that the network is free to change."""
        kept = remembered(self.game, (NetworkReader, self.players), self._batches_to_keep)
        if kept is not None:
            return ((batch, batch.tensors.copy()) for batch in kept)
        return ((batch, batch.tensors) for batch in map(self.batch, self._batch_rows()))

    def _batches_to_keep(self) -> list[Batch] | None:
        if len(self.rows) * self._row_bytes() > _MOST_KEPT_BYTES:
            return None
        return list(map(self.batch, self._batch_rows()))

    def _batch_rows(self) -> list[range]:
        """Return each batch's rows. All but the last have one size: JAX compiles per shape."""
        size = min(MOST_BATCH_ROWS, max(_MOST_BATCH_BYTES // self._row_bytes(), 1))
        return [self.rows[first : first + size] for first in self.rows[::size]]

    def _row_bytes(self) -> int:
        empty = self.batch(range(0))
        return empty.tensors.shape[1] * empty.tensors.itemsize + empty.masks.shape[1]

    def _segment(self, player: int, infosets: range, first_row: int, width: int) -> _Segment:
        space = self.game.spaces[player]
        actions = remembered(
            self.game, (last_actions, player), lambda: last_actions(space, self.moves[player])
        )
        sequences, owners = _sequences_at(space, infosets)
        cells = (first_row + owners) * width + actions[sequences]
        return _Segment(player, infosets, first_row, sequences, owners, cells)

    def _checked(self, output: NDArray[np.number], batch: Batch, segment: _Segment) -> Floats:
        """Return the probability of each of a segment's sequences, or raise a `ValueError`."""

        def subject(owner: int) -> str:
            label = self.game.spaces[segment.player].infosets[segment.infosets[owner]]
            row = batch.rows[segment.first_row + owner]
            return (
                f"At infoset {label!r} of player {segment.player} (row {row}), the network gives "
                "the legal actions"
            )

        def advice(owner: int) -> str:
            return _likely_cause(output, batch.masks, segment.first_row + owner)

        probabilities = output.take(segment.cells).astype(float, copy=False)
        check_probabilities(probabilities, segment.owners, subject, NO_ROWS, advice)
        return probabilities


def _sequences_at(space: StrategySpace, infosets: range) -> tuple[Indices | slice, Indices]:
    """Return the sequences that end at some infosets, and the position of each one's infoset."""
    if len(infosets) == len(space.parent):
        return slice(1, None), space.owner[1:]
    sequences, owners = [], []
    # A block has `width` infosets with `count` actions each, and is stored action by action.
    for first, start, width, count in space.blocks.tolist():
        in_block = np.arange(max(first, infosets.start), min(first + width, infosets.stop))
        if len(in_block):
            first_sequences = start + in_block - first
            sequences.append((first_sequences + width * np.arange(count)[:, None]).ravel())
            owners.append(np.tile(in_block - infosets.start, count))
    return np.concatenate(sequences), np.concatenate(owners)


def _call(network: Network, tensors: NDArray[np.float32], masks: NDArray[np.bool_]) -> object:
    try:
        return network(tensors, masks)
    except TypeError:
        if _takes_two_arguments(network):
            raise
        raise ValueError(
            "A function that is given as a policy must take (tensors, masks) for many infosets at "
            "once. For a function of one state, subclass OpenSpiel's Policy."
        ) from None


def _takes_two_arguments(function: Network) -> bool:
    try:
        inspect.signature(function).bind(None, None)
    except TypeError:
        return False
    except ValueError:  # A compiled function may have no signature.
        pass
    return True


def _as_array(output: Any, shape: tuple[int, ...]) -> NDArray[np.number]:
    wanted = f"A network must return one array of probabilities, of the masks' shape {shape}"
    if hasattr(output, "detach"):  # NumPy cannot read PyTorch's gradients, devices or bfloat16.
        output = output.detach().cpu()
        output = output.float() if output.element_size() < 4 else output
    try:
        array = np.asarray(output)
        if array.dtype.kind not in "fiub":
            array = array.astype(float, casting="same_kind")
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{wanted}, not this {type(output).__name__}.") from error
    if array.shape != shape:
        raise ValueError(f"{wanted}, not {array.shape}.")
    return array


def _likely_cause(output: NDArray[np.number], masks: NDArray[np.bool_], row: int) -> str:
    """Return advice on why a row of a network's output is not a probability distribution."""
    if not np.isfinite(output[row, masks[row]]).all():
        return "Has training diverged, or does the softmax overflow?"
    with np.errstate(all="ignore"):
        total = output[row].astype(float).sum()
    if output[masks].min() >= -FEASIBILITY and abs(total - 1) <= SUM_TOLERANCE:
        return "The rest went to illegal actions: apply the mask before the softmax."
    return "If these are logits, apply a softmax over the legal actions, in float32 or finer."
