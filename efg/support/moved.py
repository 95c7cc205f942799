"""Former module paths, for programs and pickles that still name them."""

import sys
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_HOMES = {
    "efg.model": "game matrix rationals reduced sequences spaces structured",
    "efg.support": "errors",
    "efg.walk": "builder",
    "nbsolve.results": "evaluation plots solution strategies",
}
MOVED = {
    f"{home.partition('.')[0]}.{module}": f"{home}.{module}"
    for home, modules in _HOMES.items()
    for module in modules.split()
} | {
    "efg.operators": "efg.model.payoffs",
    "nbsolve.storage": "nbsolve.results.files",
    "nbsolve.storage.solutions": "nbsolve.results.files.solutions",
}
"""Maps the former path of each module that defined a public name to its current path."""


def _look_up(old: str, name: str) -> Any:
    """Look up a name of a former module: in the package's exports, or else in the new module."""
    package = import_module(old.partition(".")[0])
    return getattr(package if name in package.__all__ else import_module(MOVED[old]), name)


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:  # type: ignore[override]
        return ModuleSpec(name, self, is_package=True) if name in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        module.__getattr__ = partial(_look_up, module.__name__)  # type: ignore[method-assign]


sys.meta_path.append(_Forwarder())


def former_module(package: str, name: str) -> ModuleType:
    """Serve as a package's `__getattr__`, so that `efg.errors` needs no import of its own."""
    if f"{package}.{name}" not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return import_module(f"{package}.{name}")
