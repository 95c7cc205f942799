"""Solve two-player zero-sum games on Numba kernels, with bounds that prove the answer."""

from importlib import import_module
from typing import Any

from nbsolve import kernels
from nbsolve.api import solve
from nbsolve.certificate import Evaluation, evaluate
from nbsolve.problem import Problem
from nbsolve.solution import Check, ConvergenceWarning, Solution, Status
from nbsolve.solvers import METHODS, Method, Solver, register

__version__ = "0.1.0"

__all__ = [
    "METHODS",
    "Check",
    "ConvergenceWarning",
    "Evaluation",
    "Method",
    "Problem",
    "Solution",
    "Solver",
    "Status",
    "evaluate",
    "kernels",
    "register",
    "solve",
]


def __getattr__(name: str) -> Any:
    """`nbsolve.smooth` is imported on first use."""
    if name == "smooth":
        return import_module("nbsolve.smooth")
    raise AttributeError(f"module 'nbsolve' has no attribute {name!r}")
