"""The one look of every progress bar."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

_WORTH_A_BAR = 100_000
"""A smaller tree is walked before anyone could read the bar."""


def new_bar() -> Any:
    """Return a Rich bar whose tasks have a description and a field `state`."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    bar = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=24),
        TextColumn("{task.fields[state]}", markup=False),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    if bar.console.is_jupyter:
        from efg.support.notebook import NotebookDisplay

        bar.live = NotebookDisplay(bar)
    return bar


@contextmanager
def share_bar(name: str) -> Iterator[Callable[..., None]]:
    """Yield a function of the share of a walk that is done. Its first call shows the bar."""
    with ExitStack() as until_done:

        @cache
        def bar() -> Any:
            started = until_done.enter_context(new_bar())
            started.add_task(f"walking {name.partition('(')[0]}", total=1.0, state="")
            return started

        yield lambda share, state="": bar().update(
            0, completed=share, state=state or f"{share:.0%}"
        )


@contextmanager
def walk_bar(name: str, is_wanted: bool) -> Iterator[Callable[[int, float], None]]:
    """Yield a function that shows the nodes walked so far, against an estimate of them all."""
    with share_bar(name) as show_share:

        def show(nodes: int, estimate: float) -> None:
            if is_wanted and nodes >= _WORTH_A_BAR:
                total = max(estimate, 1.05 * nodes)  # The bar never fills before the end.
                show_share(nodes / total, f"{nodes:,} of about {total:.1e} nodes")

        yield show
