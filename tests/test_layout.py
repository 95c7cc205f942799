"""The layout's rules that import-linter, set up in pyproject.toml, does not cover."""

import graphlib
import re
import subprocess
import sys
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]
MAX_LOOSE_MODULES = 6


@pytest.mark.parametrize("package", ["efg", "nbsolve"])
def test_few_modules_lie_outside_folders(package):
    assert 0 < len(list((ROOT / package).glob("*.py"))) <= MAX_LOOSE_MODULES


def test_no_file_imports_itself_through_others():
    """Unlike import-linter's check of siblings, this sees cycles through an `__init__.py`."""
    graph = grimp.build_graph("efg", "nbsolve", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(graphlib.TopologicalSorter(imports).static_order())  # Raises on a cycle.
    assert order.index("efg") < order.index("nbsolve")


def test_numbas_internals_are_used_in_few_places():
    internal = re.compile(r"^\s*(from|import) (numba\.(core|np|cpython)|llvmlite)\b", re.M)
    sources = [*(ROOT / "nbsolve").rglob("*.py"), *(ROOT / "efg").rglob("*.py")]
    users = {path for path in sources if internal.search(path.read_text(encoding="utf-8"))}
    assert {path for path in users if path.parent != ROOT / "nbsolve/kernels/internals"} == {
        ROOT / "efg/support/kernel_cache.py",
        ROOT / "efg/support/kernel_compiler.py",
        ROOT / "efg/walk/compiled/arithmetic.py",
    }


def test_importing_efg_does_not_import_numba():
    script = "import efg, sys; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_importing_loads_nothing_optional():
    optional = "pyspiel highspy matplotlib flint distributed openpyxl treys sympy jax pandas"
    script = f"import nbsolve.cli, sys; print(*set({optional.split()}) & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
