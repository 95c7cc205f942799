"""The methods, one file a family. Importing a family registers its names in `METHODS`."""

from nbsolve.solvers import (  # noqa: F401
    auto,
    dohmatob,
    gap_descent,
    interior_point,
    lp,
    newton,
    pdhg,
    projected,
    regret,
    smoothed_regret,
)
from nbsolve.solvers.base import METHODS, Method, Solver, find_method, register

__all__ = ["METHODS", "Method", "Solver", "find_method", "register"]
