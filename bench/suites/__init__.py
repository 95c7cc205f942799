"""One module a suite. Each has a one-line docstring and `run(report, quick)`."""
