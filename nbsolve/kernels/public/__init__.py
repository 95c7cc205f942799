"""Depth-first passes over a poker game's public tree, for regrets, bounds and products."""
