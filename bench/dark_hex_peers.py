"""Time a peer's exploitability of uniform play in 3 x 3 Dark Hex, and print it as JSON.

It imports nothing of ours, so that it can run in the peer's own environment:
`python dark_hex_peers.py exp-a-spiel` or `python dark_hex_peers.py nashbench`.
"""

import json
import resource
import sys
from collections.abc import Callable
from time import perf_counter
from typing import Any


def exp_a_spiel() -> Callable[[], float]:
    """Build the peer's tables, and return a function that computes the gap."""
    import eas

    traverser = eas.DhTraverser()
    strategies = traverser.construct_uniform_strategies()
    return lambda: sum(traverser.ev_and_exploitability(*strategies).expl)


def nashbench() -> Callable[[], float]:
    """The same for nashbench. One evaluation is made first, so that JAX has compiled."""
    import nashbench

    def uniform(observation: Any, legal: Any) -> Any:
        return legal / legal.sum()

    def gap() -> float:
        return 2 * float(nashbench.exploitability(game, uniform))

    game = nashbench.make("dark_hex3")
    gap()
    return gap


if __name__ == "__main__":
    began = perf_counter()
    compute_gap = {"exp-a-spiel": exp_a_spiel, "nashbench": nashbench}[sys.argv[1]]()
    loaded = perf_counter()
    figures = {"gap": compute_gap(), "load, s": loaded - began}
    figures["evaluate, s"] = perf_counter() - loaded
    figures["GiB"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(json.dumps(figures))
