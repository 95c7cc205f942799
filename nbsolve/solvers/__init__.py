"""The methods, one file a family. Importing a family registers its names in `METHODS`."""

from nbsolve.solvers import auto, dohmatob, lp, newton, regret  # noqa: F401
from nbsolve.solvers.base import METHODS, Method, Solver, find_method, register

__all__ = ["METHODS", "Method", "Solver", "find_method", "register"]
