"""Walks that convert a game's rules to arrays, and check on the way that the game can be solved.

This package walks a tree depth first to build its sequence form. `builder` is the entry point,
`walker` has the loop, `result` collects what it finds, and `parallel` splits it over processes.
`rules` defines what a source of states must provide.

`states` visits each state once to build a Markov game. `compiled` does both walks in Numba.
"""
