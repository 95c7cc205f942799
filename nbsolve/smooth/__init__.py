"""Local Nash equilibria of smooth games: `min over x, max over y of f(x, y)`.

A point `z` is `x` followed by `y`. The field is `ω = (∇ₓf, -∇ᵧf)`, and `J` is its Jacobian.
"""

from nbsolve.smooth.constraints import (
    Ball,
    Box,
    Constraint,
    HalfSpaces,
    Product,
    Projection,
    Simplex,
)
from nbsolve.smooth.game import SmoothGame
from nbsolve.smooth.methods import METHODS
from nbsolve.smooth.minibatch import Stepper
from nbsolve.smooth.plotting import plot
from nbsolve.smooth.search import critical_points, find_all
from nbsolve.smooth.solving import solve, solve_each
from nbsolve.smooth.verdict import Result, Status, classify

__all__ = [
    "METHODS",
    "Ball",
    "Box",
    "Constraint",
    "HalfSpaces",
    "Product",
    "Projection",
    "Result",
    "Simplex",
    "SmoothGame",
    "Status",
    "Stepper",
    "classify",
    "critical_points",
    "find_all",
    "plot",
    "solve",
    "solve_each",
]
