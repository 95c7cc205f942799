"""The results of `solve` and `evaluate`, with their summaries, plots and file formats."""
