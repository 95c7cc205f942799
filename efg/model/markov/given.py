"""A user's rewards and transitions in any of their shapes, laid end to end. None is changed."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from efg.model.arrays import Floats, Indices
from efg.support.cores import spell_bytes, usable_memory
from efg.support.errors import GameError, GameTooLargeError

_BYTES_PER_CELL = 24
"""The least that a pair of actions takes: a reward, a row start and one transition."""


def floats(name: str, given: Any) -> Floats:
    """Return an argument as a dense array of float64, which may share the user's memory."""
    if np.ma.is_masked(given):
        raise GameError(f"{name} has masked entries. Fill them in, and rule actions out by legal=.")
    try:
        array = np.asarray(given.toarray() if sparse.issparse(given) else given)
        if array.dtype.kind not in "biufO" or given is None:
            raise TypeError
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise GameError(
            f"{name} must be an array of real numbers, with rows of one length."
        ) from None


def shaped(name: str, given: Any) -> Any:
    """Return an argument whose shape can be checked: as `floats` does, unless it is sparse."""
    return given if sparse.issparse(given) else floats(name, given)


def reward_arrays(rewards: Any) -> tuple[list[Any], Indices]:
    """Return the rewards in one array or several, and (states, 2) the shape of each state's matrix.

    Sparse rewards stay sparse, so that a wrong shape is refused before it costs any memory.
    """
    if not _is_listed(rewards):
        whole = shaped("rewards", rewards)
        if whole.ndim != 3 or 0 in whole.shape:
            raise GameError(
                f"rewards has shape {whole.shape}, but needs (states, actions of player 0, "
                "actions of player 1), none of them 0."
            )
        _check_room([whole])
        return [whole], np.tile(whole.shape[1:], (whole.shape[0], 1))
    matrices = [shaped(f"rewards[{state}]", matrix) for state, matrix in enumerate(rewards)]
    if not matrices:
        raise GameError("rewards is empty, but needs a matrix for each state.")
    for state, matrix in enumerate(matrices):
        if matrix.ndim != 2 or 0 in matrix.shape:
            raise GameError(
                f"rewards[{state}] has shape {matrix.shape}, but must be a matrix, with a row for "
                "each action of player 0 and a column for each of player 1."
            )
    _check_room(matrices)
    return matrices, np.array([matrix.shape for matrix in matrices])


def _check_room(arrays: list[Any]) -> None:
    cells = sum(math.prod(array.shape) for array in arrays if sparse.issparse(array))
    if cells and _BYTES_PER_CELL * cells > usable_memory():
        raise GameTooLargeError(
            f"The shape of rewards gives {cells:,} pairs of actions. Each is stored, even if it "
            f"pays 0, which needs {spell_bytes(_BYTES_PER_CELL * cells)} of memory. Check the "
            "shape: it is (states, actions of player 0, actions of player 1)."
        )


def flat_transitions(transitions: Any, shapes: Indices) -> Any:
    """Return a copy of the transitions with one CSR row for each cell, and no stored zeros."""
    states, cells = len(shapes), int(shapes.prod(axis=1).sum())
    if not _is_listed(transitions) or (len(transitions) == cells and _is_row(transitions[0])):
        is_even = (shapes == shapes[0]).all()
        sides = (states, *shapes[0].tolist()) if is_even else (cells,)
        parts = [_rows("transitions", transitions, sides, states)]
    elif len(transitions) == states:
        pairs = enumerate(zip(transitions, shapes.tolist(), strict=True))
        parts = [_rows(f"transitions[{s}]", given, sides, states) for s, (given, sides) in pairs]
    else:
        raise GameError(
            f"There are rewards for {states:,} states, but transitions has {len(transitions):,} "
            "items. It is indexed [state, action of 0, action of 1, next state]."
        )
    chances, targets, lengths = zip(*parts, strict=True)
    index = sparse.get_index_dtype(maxval=max(cells, sum(map(len, targets))))
    if any(len(each) and not 0 <= each.min() <= each.max() < states for each in targets):
        raise GameError(f"transitions is damaged: it leads outside the {states:,} states.")
    starts = np.concatenate([[0], *lengths]).cumsum(dtype=index)
    entries = np.concatenate(chances, dtype=np.float64), np.concatenate(targets, dtype=index)
    rows = sparse.csr_array((*entries, starts), shape=(cells, states))
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return rows


def _is_listed(given: Any) -> bool:
    """Whether it has an item for each state, whose shapes may differ."""
    is_of_objects = isinstance(given, np.ndarray) and given.dtype == object and given.ndim == 1
    return is_of_objects or isinstance(given, list | tuple)


def _is_row(given: Any) -> bool:
    return not sparse.issparse(given) and floats("transitions[0]", given).ndim == 1


def _rows(name: str, given: Any, sides: Any, states: int) -> tuple[Any, Any, Any]:
    """The entries, their columns and the rows' lengths: a SciPy matrix for each state is slow."""
    if not sparse.issparse(given):
        given = floats(name, given)
    elif given.dtype.kind not in "biuf":
        raise GameError(f"{name} must be an array of real numbers.")
    full, flat = (*sides, states), (math.prod(sides), states)
    if given.shape not in (full, flat):
        wanted = " or ".join(map(str, dict.fromkeys([full, flat])))
        raise GameError(f"{name} has shape {given.shape}, but the rewards call for {wanted}.")
    if not sparse.issparse(given):
        rows, columns = (matrix := given.reshape(flat)).nonzero()
        return matrix[rows, columns], columns, np.bincount(rows, minlength=flat[0])
    csr = given.reshape(flat).tocsr()
    lengths = csr.indptr[1:] - csr.indptr[:-1]
    if lengths.min() < 0:
        raise GameError(f"{name} is damaged: its rows overlap.")
    return csr.data[: csr.indptr[-1]], csr.indices[: csr.indptr[-1]], lengths
