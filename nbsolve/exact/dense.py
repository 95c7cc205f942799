"""Dense linear systems over the rationals, by FLINT.

FLINT holds the GIL for a whole solve, so no other thread could enforce a time limit. A long solve
therefore runs in a process of its own, which can be killed.
"""

import math
import os
import pickle
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from tempfile import TemporaryFile
from typing import Any, TypeAlias

from nbsolve.core.clock import Clock
from nbsolve.core.waiting import GLANCE_SECONDS

Rational: TypeAlias = Any
"""A `flint.fmpq`, or an integer. FLINT is an optional dependency, so its types cannot be named."""

_LONG_WORK = 1e9
"""A solve gets its own process if its size cubed, times the bits of an entry, exceeds this. That
much work takes FLINT about half a second."""

# It imports nothing of ours, so it starts in a few hundredths of a second.
_PROGRAM = """
import pickle, sys
from flint import fmpq_mat

sides = pickle.load(sys.stdin.buffer)
matrix = fmpq_mat([pickle.load(sys.stdin.buffer) for _ in sides])
try:
    solution = matrix.solve(fmpq_mat(len(sides), 1, sides)).entries()
except ZeroDivisionError:
    solution = None
pickle.dump(solution, sys.stdout.buffer)
"""


def solve_dense(rows: list[list[Rational]], rhs: list[Rational], clock: Clock) -> list[Rational]:
    """Solve a square system, given by its rows.

    Raises:
        ZeroDivisionError: If the system is singular.
    """
    from flint import fmpq_mat

    # In a frozen application, `sys.executable` is not Python.
    if len(rows) ** 3 * _bits(rows[0]) > _LONG_WORK and not getattr(sys, "frozen", False):
        with suppress(OSError, subprocess.CalledProcessError):
            return _solve_in_a_process(rows, rhs, clock)
    clock.poll()
    return fmpq_mat(rows).solve(fmpq_mat(len(rhs), 1, rhs)).entries()


def _bits(row: Sequence[Rational]) -> int:
    """Estimate the bit length of the row's entries, once their denominators are cleared."""
    denominator = math.lcm(*{int(entry.denominator) for entry in row})
    return denominator.bit_length() + int(max(map(abs, row))).bit_length()


def _solve_in_a_process(
    rows: list[list[Rational]], rhs: list[Rational], clock: Clock
) -> list[Rational]:
    command = [sys.executable, "-P", "-c", _PROGRAM]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    with TemporaryFile() as question, TemporaryFile() as answer:
        for part in rhs, *rows:
            clock.poll()
            pickle.dump(part, question)
        question.seek(0)
        with subprocess.Popen(
            command, stdin=question, stdout=answer, stderr=subprocess.DEVNULL, env=environment
        ) as process:
            try:
                while process.returncode is None:
                    with suppress(subprocess.TimeoutExpired):
                        process.wait(GLANCE_SECONDS)
                    clock.poll()
            finally:
                process.kill()
        if process.returncode:
            raise subprocess.CalledProcessError(process.returncode, command)
        answer.seek(0)
        if (solution := pickle.load(answer)) is None:
            raise ZeroDivisionError("singular system")
        return solution
