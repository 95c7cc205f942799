"""The progress bar of a long walk."""

from typing import Any, Self


class WalkBar:
    """Appears on standard error once a walk has turned out to be long."""

    def __init__(self, name: str, wanted: bool) -> None:
        self._name, self._wanted = name.partition("(")[0], wanted
        self._bar: Any = None

    def show(self, nodes: int, estimate: float) -> None:
        """Bring the bar up to date."""
        if not self._wanted or nodes < 100_000:
            return
        if self._bar is None:
            self._bar = new_bar()
            self._bar.add_task(f"walking {self._name}", total=1.0, state="")
            self._bar.start()
        total = max(estimate, 1.05 * nodes)
        self._bar.update(0, completed=nodes / total, state=f"{nodes:,} of about {total:.1e} nodes")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()


def new_bar() -> Any:
    """Return a Rich bar whose tasks have a description and a field `state`."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=24),
        TextColumn("{task.fields[state]}", markup=False),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
