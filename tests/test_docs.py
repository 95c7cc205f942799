import re
from pathlib import Path

import pytest

import nbsolve

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", list(filter(code_blocks, PAGES)), ids=lambda page: page.name)
def test_code_blocks_run(page, tmp_path, monkeypatch):
    """A page's blocks share one namespace, and carry their own assertions."""
    monkeypatch.chdir(tmp_path)
    methods, namespace = dict(nbsolve.METHODS), {"__name__": "manual"}
    try:
        for block in code_blocks(page):
            exec(compile(block, page.name, "exec"), namespace)
    finally:
        nbsolve.METHODS.clear()
        nbsolve.METHODS.update(methods)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
