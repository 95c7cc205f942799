"""Run the `nbsolve` command, and log each check of the gap, with the wall time and the peak memory.

    python -m bench.logged_command LOG solve GAME --tol 1e-3

LOG gets one JSON object on each line, so a killed run leaves its checks.
"""

import json
import sys
import time
from functools import partial
from pathlib import Path
from unittest.mock import patch

import nbsolve
from bench.timing import peak_memory
from nbsolve.cli import main


def run(log: Path, arguments: list[str]) -> int:
    """Run the command with these arguments, and return its exit status."""
    with log.open("w", buffering=1) as file:

        def record(check: nbsolve.Check) -> None:
            measured = {"time": time.time(), "peak": peak_memory()}
            print(json.dumps(check._asdict() | measured), file=file)

        with patch.object(nbsolve, "solve", partial(nbsolve.solve, callback=record)):
            status = main(arguments)
        print(json.dumps({"time": time.time(), "peak": peak_memory()}), file=file)
    return status


if __name__ == "__main__":
    sys.exit(run(Path(sys.argv[1]), sys.argv[2:]))
