"""Progress bars, in one style for walks and for solvers."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

_MIN_NODES_FOR_BAR = 100_000
"""The bar appears after this many nodes. A smaller walk ends before anyone could read it."""


def new_bar() -> "Progress":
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
    """Yield a function that shows the completed fraction of a walk, opening the bar if needed."""
    with ExitStack() as until_done:

        @cache
        def bar() -> "Progress":
            started = until_done.enter_context(new_bar())
            started.add_task(f"walking {name.partition('(')[0]}", total=1.0, state="")
            return started

        yield lambda fraction, state="": bar().update(
            bar().task_ids[0], completed=fraction, state=state or f"{fraction:.0%}"
        )


@contextmanager
def walk_bar(name: str, is_wanted: bool) -> Iterator[Callable[[int, float], None]]:
    """Yield a function that shows the number of nodes walked, out of an estimated total."""
    with share_bar(name) as show_fraction:

        def show(nodes: int, estimate: float) -> None:
            if is_wanted and nodes >= _MIN_NODES_FOR_BAR:
                total = max(estimate, 1.05 * nodes)  # The bar never fills before the end.
                show_fraction(nodes / total, f"{nodes:,} of about {total:.1e} nodes")

        yield show
