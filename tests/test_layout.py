import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import efg
import nbsolve

ROOT = Path(__file__).parents[1]


def imported_by(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("efg", r"nbsolve|numba"),
        ("nbsolve/kernels", r"efg|nbsolve\.(?!kernels)"),
        ("nbsolve/solvers", r"nbsolve\.(api|driver|storage|cli)"),
        ("nbsolve", r"bench|tests"),
    ],
)
def test_imports_run_one_way(folder, forbidden):
    names = list(imported_by(folder))
    assert names
    assert [name for name in names if re.match(forbidden, name)] == []


@pytest.mark.parametrize("module", [efg, nbsolve, nbsolve.kernels, nbsolve.smooth])
def test_every_public_name_has_a_docstring(module):
    things = {name: getattr(module, name) for name in module.__all__}
    assert [name for name, thing in things.items() if not inspect.getdoc(thing)] == []


def test_importing_loads_nothing_optional():
    optional = "pyspiel highspy matplotlib flint distributed openpyxl treys sympy jax pandas"
    script = f"import nbsolve.cli, sys; print(*set({optional.split()}) & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""
