"""Our own functions are optimised and emitted once, as a whole, and give Numba's own results."""

import gc
import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError
from numba.core.runtime import _nrt_python, rtsys

from efg.support.numba_support import entry_point, implements, subroutine


def total(given): ...


@implements(total)
def _total(given):
    if isinstance(given, numba.types.BaseTuple):
        return lambda given: total(given[0]) + total(given[1])
    return (lambda given: given) if isinstance(given, numba.types.Number) else None


def nested_total():
    inner = subroutine(lambda given: total(given))
    return entry_point(lambda given: inner(given))((1, (2.5, 4)))


def test_an_implementation_may_call_the_same_function_with_other_types():
    assert nested_total() == 7.5
    assert gc.isenabled()


def test_types_without_an_implementation_are_refused():
    with pytest.raises(TypingError, match="total does not accept"):
        entry_point(lambda given: total(given))(None)


def test_a_subroutine_gets_no_machine_code_of_its_own():
    double = subroutine(lambda number: 2 * number)
    assert entry_point(lambda: double(1) + double(2))() == 6
    (result,) = double.overloads.values()
    assert not result.library.get_pointer_to_function(result.fndesc.llvm_func_name)


def test_what_a_users_function_allocates_is_freed():
    rule = numba.njit(lambda count: np.empty(count))
    length = subroutine(lambda count: len(rule(count)))
    kernel = entry_point(lambda count: length(count) + length(count + 1))
    assert kernel(3) == 7
    _nrt_python.memsys_enable_stats()
    try:
        before = rtsys.get_allocation_stats()
        kernel(3)
        after = rtsys.get_allocation_stats()
    finally:
        _nrt_python.memsys_disable_stats()
    assert after.alloc - before.alloc == after.free - before.free == 2


def test_plain_numba_gives_the_same_result():
    script = (
        "import sys; from tests.efg.support.test_kernel_compiler import nested_total\n"
        "print(nested_total(), 'efg.support.kernel_compiler' in sys.modules)"
    )
    variables = os.environ | {"NBSOLVE_PLAIN_NUMBA": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    said = subprocess.check_output([sys.executable, "-c", script], env=variables, text=True)
    assert said.split() == ["7.5", "False"]
