"""Euclidean projection on the simplex."""

import numpy as np

from nbsolve.kernels.jit import Vector, check_input, check_output, kernel, strict_kernel


@strict_kernel
def project_simplex(point: Vector, out: Vector) -> None:
    """Set `out` (n,) to the mixed strategy nearest to `point` (n,). They may be one array.

    The result is `max(point - threshold, 0)`. Newton's method finds the threshold from below
    without a sort (Michelot's iteration), and each of its few passes is one vector loop.
    """
    check_input(point, len(out))
    check_output(out, len(point))
    if len(point) == 0:
        raise ValueError("a simplex needs at least one entry")
    # Measured from the largest entry, the threshold is in [-1, 0) however large the entries are.
    largest = _largest(point)
    for i in range(len(out)):
        out[i] = point[i] - largest
    threshold, kept = -1.0, len(out) + 1.0
    while True:
        total, count = _above(out, threshold)
        if not 0 < count < kept:
            break
        threshold, kept = (total - 1.0) / count, count
    for i in range(len(out)):
        out[i] = 0.0 if out[i] <= threshold else out[i] - threshold


@strict_kernel
def _largest(values: Vector) -> float:
    # Four running maxima, because one is a chain that waits on every comparison.
    a = b = c = d = np.float64(values[0])
    quarter = len(values) // 4
    for i in range(quarter):
        a, b = max(a, values[4 * i]), max(b, values[4 * i + 1])
        c, d = max(c, values[4 * i + 2]), max(d, values[4 * i + 3])
    for i in range(4 * quarter, len(values)):
        a = max(a, values[i])
    return max(max(a, b), max(c, d))


@kernel
def _above(values: Vector, threshold: float) -> tuple[float, float]:
    """The sum and the number of the values above `threshold`."""
    total = count = 0.0
    for i in range(len(values)):
        above = values[i] > threshold
        total += values[i] if above else 0.0
        count += 1.0 if above else 0.0
    return total, count
