"""The kinds of payoff, one in each file. A new kind only has to subclass `PayoffMatrix`."""

from scipy.sparse import issparse

from efg.model.arrays import Entries
from efg.model.payoffs.base import ExplicitPayoff, Matrix, PayoffMatrix
from efg.model.payoffs.dense import DensePayoff
from efg.model.payoffs.operator import OperatorPayoff, is_operator
from efg.model.payoffs.sparse import SparsePayoff

__all__ = ["PayoffMatrix", "array_payoff", "is_operator", "payoff_of"]


def payoff_of(matrix: Matrix) -> PayoffMatrix:
    """Return the payoff that holds an array or an operator, without copying or checking it."""
    if isinstance(matrix, PayoffMatrix) and not matrix.is_explicit:
        return matrix
    return OperatorPayoff(matrix) if is_operator(matrix) else array_payoff(matrix)


def array_payoff(array: Entries) -> ExplicitPayoff:
    """Return the payoff that holds a dense or CSR array."""
    return SparsePayoff(array) if issparse(array) else DensePayoff(array)
