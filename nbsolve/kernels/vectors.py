"""Whole-vector steps that allocate nothing, so that an update rule reads as it is printed.

These are for the solvers' own arrays, and do not check lengths.
"""

from nbsolve.kernels.jit import Vector, kernel


@kernel
def assign(out: Vector, source: Vector) -> None:
    """`out = source`."""
    for i in range(len(out)):
        out[i] = source[i]


@kernel
def combine(out: Vector, a: float, u: Vector, b: float, v: Vector) -> None:
    """`out = a u + b v`. `out` may be `u` or `v`."""
    for i in range(len(out)):
        out[i] = a * u[i] + b * v[i]


@kernel
def clip_below(values: Vector) -> None:
    """`values = max(values, 0)`."""
    for i in range(len(values)):
        values[i] = values[i] if values[i] > 0 else 0.0


@kernel
def distance(u: Vector, v: Vector) -> float:
    """`‖u - v‖₂`."""
    total = 0.0
    for i in range(len(u)):
        total += (u[i] - v[i]) ** 2
    return total**0.5
