"""Payoff matrices from tables: delimited text, Excel workbooks and pandas DataFrames.

The rules look at a table's structure (which cells are empty, numbers or text, which labels
repeat, and what the numbers add up to), and not at what a label means. Every cell becomes a payoff
or a label, or is listed in the game's `left_out`. If a table has two plausible interpretations,
a warning names the option that selects the other one. The manual's page on files lists the rules.
"""

from efg.formats.tables.grid import TableOptions

__all__ = ["TableOptions"]
