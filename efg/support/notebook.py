"""Progress bars in Jupyter. Rich's own display needs ipywidgets, which a kernel may not have."""

from IPython.display import DisplayHandle, display
from rich.console import Console
from rich.live import Live
from rich.progress import Progress


class NotebookDisplay(Live):
    """Draws a bar as one output of the cell, which is updated in place and stays at the end."""

    def __init__(self, bar: Progress) -> None:
        # A console in Jupyter mode would add an empty output when the bar stops.
        silent = Console(force_jupyter=False, force_terminal=False, quiet=True)
        super().__init__(console=silent, redirect_stdout=False, redirect_stderr=False)
        self._bar = bar
        self._output: DisplayHandle | None = None

    def refresh(self) -> None:
        table = self._bar.make_tasks_table(self._bar.tasks)
        if self._output is None:
            self._output = display(table, display_id=True)
        else:
            self._output.update(table)

    def stop(self) -> None:
        super().stop()
        self.refresh()
