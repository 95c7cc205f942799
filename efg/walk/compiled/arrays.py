"""The types of the arrays that the compiled walks use, and how those arrays grow."""

from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Record: TypeAlias = Any
"""One element of a structured array. Numba reads its fields as attributes, which have no type."""

Records: TypeAlias = NDArray[Any]
"""A structured array, whose fields are given by a `dtype` beside its use."""

Words: TypeAlias = NDArray[Any]
"""Integers of a fixed width. Kernels mix them with Python's `int`, which NumPy's stubs forbid."""

Word: TypeAlias = Any
"""One such integer, converted to a width and sign that decide which instructions Numba emits."""

_Scalar = TypeVar("_Scalar", bound=np.generic)


def resized(array: NDArray[_Scalar], length: int) -> NDArray[_Scalar]:
    """Return a copy with `length` rows, of which the new ones are zero."""
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
