"""A network as a policy: one function from all tensors and legal masks to probabilities."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from efg.model.arrays import Floats, Indices
from efg.model.game import Game
from efg.model.policies import Moves
from efg.model.source import ArrayPolicy, PolicySource, action_cells
from efg.policies.validation import FEASIBILITY, NO_ROWS, SUM_TOLERANCE, behaviour_of_array

Network: TypeAlias = Callable[[NDArray[np.float32], NDArray[np.bool_]], object]


class Batch(NamedTuple):
    """A network's inputs: a row for each infoset of some players, one player after the other.

    Attributes:
        tensors: (rows, features) the source's tensors.
        masks: (rows, actions) whether each action is legal.
        players: (rows,) who acts in each row.
        cells: For each of the players, where the flattened output holds each sequence's action.
    """

    tensors: NDArray[np.float32]
    masks: NDArray[np.bool_]
    players: Indices
    cells: dict[int, Indices]


def build_batch(
    game: Game, source: PolicySource[Any], moves: Sequence[Moves], players: tuple[int, ...]
) -> Batch:
    """Return the inputs for all the infosets of `players`."""
    parts = [source.tensors(game, player, slice(None)) for player in players]
    row_players = np.repeat(players, list(map(len, parts)))
    masks, cells = np.zeros((len(row_players), source.action_count), bool), {}
    for player in players:
        rows = np.flatnonzero(row_players == player)
        cells[player] = action_cells(game.spaces[player], moves[player], rows, masks.shape[1])
        masks.put(cells[player][1:], True)
    return Batch(np.concatenate(parts), masks, row_players, cells)


def read_network(game: Game, network: Network, batch: Batch) -> list[Floats]:
    """Call a network once, and return the behaviour vector of each player in the batch.

    Raises:
        ValueError: If it returns anything but probabilities of the legal actions.
    """
    if not len(batch.masks):
        return [np.ones(1) for _ in batch.cells]
    output = _as_array(_call(network, batch), batch.masks.shape)

    def row_of(player: int, infoset: int) -> int:
        return int(batch.players.searchsorted(player)) + infoset

    def subject(player: int, infoset: int) -> str:
        return (
            f"At infoset {game.spaces[player].infosets[infoset]!r} of player {player} "
            f"(row {row_of(player, infoset)}), the network gives the legal actions"
        )

    def advice(player: int, infoset: int) -> str:
        return _likely_cause(output, batch.masks, row_of(player, infoset))

    return [
        behaviour_of_array(
            game.spaces[player],
            ArrayPolicy(output, cells, NO_ROWS),
            partial(subject, player),
            partial(advice, player),
        )
        for player, cells in batch.cells.items()
    ]


def _call(network: Network, batch: Batch) -> object:
    try:
        # Copies, since PyTorch warns of a read-only array and then writes to it regardless.
        return network(batch.tensors.copy(), batch.masks.copy())
    except TypeError:
        if _takes_two_arguments(network):
            raise
        raise ValueError(
            "A function that is given as a policy must take (tensors, masks) for all infosets at "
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
    """Why a row of a network's output may hold no probabilities."""
    if not np.isfinite(output[row, masks[row]]).all():
        return "Has training diverged, or does the softmax overflow?"
    with np.errstate(all="ignore"):
        total = output[row].astype(float).sum()
    if output[masks].min() >= -FEASIBILITY and abs(total - 1) <= SUM_TOLERANCE:
        return "The rest went to illegal actions: apply the mask before the softmax."
    return "If these are logits, apply a softmax over the legal actions, in float32 or finer."
