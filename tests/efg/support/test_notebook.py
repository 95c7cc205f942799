import sys
from unittest.mock import Mock

import pytest

import nbsolve
from efg.support.progress import share_bar


@pytest.fixture
def ipython(monkeypatch):
    """Stands for `IPython.display` in a kernel that has no ipywidgets."""
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    monkeypatch.setitem(sys.modules, "IPython", Mock())
    monkeypatch.setitem(sys.modules, "IPython.display", module := Mock())
    yield module
    sys.modules.pop("efg.support.notebook", None)


def walk():
    with share_bar("kuhn") as show:
        show(0.5)


def solve():
    nbsolve.solve("kuhn_poker", "cfr+", tol=1e-3, progress=True)


@pytest.mark.parametrize(("work", "text"), [(walk, "50%"), (solve, "gap ")])
def test_a_notebook_gets_one_bar_that_is_updated_in_place(ipython, recwarn, work, text):
    work()
    ipython.display.assert_called_once()
    (last,) = ipython.display.return_value.update.call_args.args
    assert text in last._repr_mimebundle_([], [])["text/html"]
    assert not [warning for warning in recwarn if "ipywidgets" in str(warning.message)]
