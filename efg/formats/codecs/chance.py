"""Chance's weights in an archive: one sparse matrix, or the factors of a Kronecker sum."""

from itertools import count, takewhile
from typing import Any

from efg.formats.bundles import pack_sparse, unpack_sparse
from efg.model.arrays import frozen
from efg.model.payoffs import payoff_of
from efg.model.payoffs.base import Matrix
from efg.model.payoffs.kronecker import KroneckerSum, entries_of
from efg.model.structured import MAX_EXPLICIT_ENTRIES


def pack(chance: Matrix) -> dict[str, Any]:
    """Return the arrays to store; none for an operator that is too large to write out."""
    if isinstance(chance, KroneckerSum) and chance.rooted:
        arrays: dict[str, Any] = {}
        for k, (outer, inner) in enumerate(chance.terms):
            arrays |= pack_sparse(f"chance_outer{k}_", outer)
            arrays |= pack_sparse(f"chance_inner{k}_", entries_of(inner))
        return arrays
    weights = payoff_of(chance)
    fits = weights.is_explicit or weights.size <= MAX_EXPLICIT_ENTRIES
    return pack_sparse("chance_", weights.entries()) if fits else {}


def unpack(arrays: dict[str, Any], shape: tuple[int, int]) -> Matrix | None:
    """Return the chance weights that `pack` stored, or None if absent. Raise if damaged."""

    def weights(prefix: str, shape: Any) -> Any:
        matrix = unpack_sparse(arrays, prefix, shape)
        if matrix.data.min(initial=0) < 0:
            raise ValueError("a probability is negative")
        return frozen(matrix)

    if "chance_data" in arrays:
        return weights("chance_", shape)
    if "chance_outer0_data" not in arrays:
        return None
    outer, inner = (tuple(map(int, arrays[f"chance_{part}0_shape"])) for part in ("outer", "inner"))
    if [1 + p * r for p, r in zip(outer, inner, strict=True)] != list(shape):
        raise ValueError("chance's probabilities do not fit the sequences")
    terms = [
        (weights(f"chance_outer{k}_", outer), weights(f"chance_inner{k}_", inner))
        for k in takewhile(lambda k: f"chance_outer{k}_data" in arrays, count())
    ]
    return KroneckerSum(terms, rooted=True)
