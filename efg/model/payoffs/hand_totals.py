"""A hand-against-hand matrix in sparse factored form, with strategically equal hands merged.

Card removal is handled by inclusion-exclusion. The opposing hands that are compatible with a hand
are all hands, minus those that contain its first card, minus those that contain its second card,
plus the identical hand, which was subtracted twice. So the matrix is a sum over groups of hands:
the group of all hands, and one group for each card.

At a fold, each group needs one auxiliary variable (a total, see `factored`). At a showdown, it
needs prefix sums in order of hand strength. See Farina and Sandholm, "Fast Payoff Matrix
Sparsification Techniques for Structured Extensive-Form Games".
"""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from scipy import sparse

from efg.model.arrays import Floats, Indices
from efg.model.payoffs.factored import Factored, membership
from efg.model.payoffs.hands import HandMatrix

_FEW_PAIRS = 4
"""A group with no more pairs of hands than this is cheaper as plain entries than with a total."""


EqualHands: TypeAlias = tuple[Indices, Indices]
"""For each player, the class of each hand. Classes are numbered in order of first occurrence."""


def equal_hands(matrices: Sequence[HandMatrix], labels: Indices | None = None) -> EqualHands | None:
    """Return the classes of hands that no matrix distinguishes, or None if all hands differ.

    This is colour refinement on the graph of hands and their cards. It finds more than suit
    isomorphism does: suits that can make no flush are equal even if the board's cards differ.

    Args:
        matrices: Matrices of one shape.
        labels: From `hand_labels`. Hands with different labels are never merged.
    """
    height, width = matrices[0].shape
    features = [np.repeat([0, 1], [height, width]), *([] if labels is None else [labels])]
    for matrix in matrices:
        sides = matrix.rows, matrix.columns
        features.append(np.concatenate([hands.weight for hands in sides]))
        if matrix.showdown:
            features.append(np.concatenate([hands.strength for hands in sides]))
    colours, known = _numbered(features), 0
    links = [(_cards(matrix), _identical_hands(matrix)) for matrix in matrices]
    while known < (known := colours.max() + 1) < len(colours):
        features = [colours]
        for cards, identical in links:
            features += [*np.sort(_card_classes(cards, colours)[cards]).T, colours[identical]]
        colours = _numbered(features)
    if colours.max() + 1 == len(colours):
        return None
    return colours[:height], colours[height:] - colours[height]


def hand_labels(marks: Sequence[Floats], hands: Sequence[int]) -> Indices:
    """Label both players' hands, so that hands share a label only if all their `marks` agree.

    Args:
        marks: For each player, the colour of each sequence, flattened from shape (rows, hands).
        hands: Each player's number of hands.
    """
    by_player = (
        np.unique(own.reshape(-1, count), axis=1, return_inverse=True)[1].ravel()
        for own, count in zip(marks, hands, strict=True)
    )
    return np.concatenate(list(by_player))


def sequence_classes(sequences: int, classes: Indices, rooted: bool) -> Indices:
    """Return a class for each of a player's sequences, given the classes of its hands.

    The sequences are laid out as a (rows, hands) array. Two sequences share a class if they are in
    the same row and their hands share a class.

    Args:
        sequences: The number of sequences.
        classes: The class of each hand.
        rooted: Whether the empty sequence comes first, in a class of its own.
    """
    rows = np.arange((sequences - rooted) // len(classes))
    in_rows = rooted + (classes.max() + 1) * rows[:, None] + classes
    return np.append(np.zeros(int(rooted), np.int64), in_rows)


def hand_totals(matrix: HandMatrix, rows: Indices, columns: Indices) -> Factored:
    """Return `matrix` with its rows and columns summed over classes that `equal_hands` gave."""
    height, cards = len(rows), _cards(matrix)
    groups = 1 + _card_classes(cards, np.concatenate([rows, rows.max() + 1 + columns]))
    # Cards of one class have equal totals, so a single variable holds their mean.
    coefficients = np.append(1.0, -1.0 / np.bincount(groups)[1:])
    in_group = np.column_stack([np.zeros(len(cards), int), groups[cards]])
    holders = sparse.csr_array(
        (np.ones(in_group.size), (np.arange(len(cards)).repeat(3), in_group.ravel()))
    )
    P = sparse.diags_array(matrix.rows.weight) @ membership(rows)
    Q = sparse.diags_array(matrix.columns.weight) @ membership(columns)
    row_weights = sparse.csc_array(P.T @ holders[:height] @ sparse.diags_array(coefficients))
    column_weights = sparse.csc_array(Q.T @ holders[height:])

    is_few = (
        np.diff(row_weights.indptr).astype(np.int64) * np.diff(column_weights.indptr) <= _FEW_PAIRS
    )
    R = sparse.coo_array(row_weights[:, is_few] @ column_weights[:, is_few].T)
    # Each total is scaled to a mean of probabilities, so that all are near 1.
    sizes = abs(column_weights[:, ~is_few]).sum(axis=0)
    sizes[sizes == 0] = 1.0
    U = sparse.coo_array(row_weights[:, ~is_few] * sizes)
    V = sparse.coo_array(column_weights[:, ~is_few] / sizes).T
    if not matrix.showdown:
        identical = _identical_hands(matrix)[:height] - height
        itself = P[identical >= 0].T @ Q[identical[identical >= 0]]
        return Factored(R + itself, U, sparse.eye_array(len(sizes)), V)
    ours, theirs = np.empty(P.shape[1], np.int64), np.empty(Q.shape[1], np.int64)
    ours[rows], theirs[columns] = matrix.rows.strength, matrix.columns.strength
    R.data *= np.sign(ours[R.row] - theirs[R.col])
    R.eliminate_zeros()
    return Factored(R, *_prefix_sums(U, V, ours, theirs))


def _prefix_sums(
    U: sparse.coo_array, V: sparse.coo_array, ours: Indices, theirs: Indices
) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
    """Return `U`, `M` and `V` for a showdown, from those of a fold and the hands' strengths.

    Each group's total is replaced by a chain of prefix sums, with one link for each distinct
    strength among the group's rows. A link equals the weight of the weaker columns minus the weight
    of the stronger columns. `ours` holds the strengths of the rows, and `theirs` those of the
    columns.
    """
    span = 1 + max(ours.max(), theirs.max())
    links, link_of = np.unique(U.col * span + ours[U.row], return_inverse=True)
    group, keys = links // span, V.row * span + theirs[V.col]
    # A column's coefficient is -1 at its group's first link. It rises to 0 at the link of equal
    # strength, and to +1 at the first stronger link.
    at = np.concatenate(
        [
            np.searchsorted(links, V.row * span),
            np.searchsorted(links, keys),
            np.searchsorted(links, keys, "right"),
        ]
    )
    kept = np.append(group, -1)[at] == np.tile(V.row, 3)
    values, columns = np.concatenate([-V.data, V.data, V.data]), np.tile(V.col, 3)
    count, later = len(links), 1 + np.flatnonzero(np.diff(group) == 0)
    steps = sparse.csr_array((values[kept], (at[kept], columns[kept])), (count, V.shape[1]))
    steps.eliminate_zeros()
    before = sparse.csr_array((np.ones(len(later)), (later, later - 1)), (count, count))
    row_weights = sparse.csr_array((U.data, (U.row, link_of)), (U.shape[0], count))
    return row_weights, sparse.eye_array(count) - before, steps


def _cards(matrix: HandMatrix) -> Indices:
    """(hands, 2) both players' cards, the lower first, numbered without gaps."""
    cards = np.sort(np.concatenate([matrix.rows.cards, matrix.columns.cards]))
    return np.unique(cards, return_inverse=True)[1].reshape(cards.shape)


def _identical_hands(matrix: HandMatrix) -> Indices:
    """For each hand of both players, the opponent's identical hand, or else itself."""
    height, cards = matrix.shape[0], _cards(matrix)
    keys, identical = cards @ [cards.max() + 1, 1], np.arange(len(cards))
    _, ours, theirs = np.intersect1d(keys[:height], keys[height:], return_indices=True)
    identical[ours], identical[height + theirs] = height + theirs, ours
    return identical


def _card_classes(cards: Indices, colours: Indices) -> Indices:
    """Classify the cards, by hashing the multiset of colours of the hands that hold each one."""
    hashes = np.random.default_rng(0).integers(2**64, size=colours.max() + 1, dtype=np.uint64)
    sums = np.zeros(cards.max() + 1, np.uint64)
    np.add.at(sums, cards, hashes[colours, None])
    return _numbered([sums])


def _numbered(features: Sequence[Indices | Floats]) -> Indices:
    """Number the distinct combinations of features from 0, in order of first occurrence."""
    order = np.lexsort(features)
    is_new = np.append(True, np.any([np.diff(feature[order]) != 0 for feature in features], axis=0))
    numbers = np.empty(len(order), np.int64)
    numbers[order] = np.argsort(np.argsort(order[is_new]))[np.cumsum(is_new) - 1]
    return numbers
