"""A payoff that is a user's own operator."""

from typing import TypeGuard

from efg.model.arrays import Floats
from efg.model.payoffs.base import Operator, PayoffMatrix


def is_operator(source: object) -> TypeGuard[Operator]:
    """Whether something that a user gave has the products of an `Operator`."""
    return hasattr(source, "matvec") and hasattr(source, "rmatvec")


class OperatorPayoff(PayoffMatrix):
    """Wraps a user's operator, and uses only its `shape`, `matvec` and `rmatvec`."""

    def __init__(self, operator: Operator) -> None:
        self._operator, self.shape = operator, operator.shape

    def matvec(self, y: Floats) -> Floats:
        return self._operator.matvec(y)

    def rmatvec(self, x: Floats) -> Floats:
        return self._operator.rmatvec(x)
