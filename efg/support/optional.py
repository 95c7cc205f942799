"""Imports of optional dependencies, with an error that names the extra to install."""

from importlib import import_module
from typing import Any


def require(module: str, extra: str) -> Any:
    """Import and return `module`, or raise an `ImportError` that names the extra to install."""
    package = module.partition(".")[0]
    try:
        import_module(package)
    except ModuleNotFoundError as error:
        if error.name != package:
            raise
        raise ImportError(
            f"This needs {package}: install nbsolve with the extra '{extra}', "
            f'as in pip install ".[{extra}]".'
        ) from None
    return import_module(module)
