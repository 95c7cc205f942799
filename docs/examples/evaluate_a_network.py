"""Compute the exact exploitability of a neural network in one of OpenSpiel's phantom games.

Give the game as an argument, as in `python evaluate_a_network.py phantom_ttt`. The default is
abrupt Dark Hex on a small board.
"""

import sys

import numpy as np

import efg
import nbsolve

name = sys.argv[1] if len(sys.argv) > 1 else "dark_hex(num_rows=2,num_cols=3,gameversion=adh)"
game = efg.load(name, builtin=True)  # Load once, outside any training loop.

# One row is enough to learn the sizes. All the rows of phantom_ttt would take gigabytes.
sample = nbsolve.network_inputs(game, rows=slice(1))
features, actions, hidden = sample.tensors.shape[1], sample.masks.shape[1], 32

# Random weights stand in for those of a trained network.
generator = np.random.default_rng(0)
first = generator.normal(0, features**-0.5, (features, hidden)).astype(np.float32)
second = generator.normal(0, 1, (hidden, actions)).astype(np.float32)


def network(tensors, masks):
    """Return the probabilities of the legal actions, for a batch of infosets."""
    logits = np.maximum(tensors @ first, 0) @ second
    scores = np.exp(logits - logits.max(axis=1, keepdims=True)) * masks
    return scores / scores.sum(axis=1, keepdims=True)


result = nbsolve.evaluate(game, network)
print(f"In self-play, player 0 wins {result.value:.4f}.")
print(f"A best response to the network's player 1 wins {result.upper:.4f}.")
print(f"A best response to the network's player 0 wins {-result.lower:.4f}.")
print(f"The network's exploitability is {result.exploitability:.4f}.")
assert -1 <= result.lower < result.value < result.upper <= 1 + 1e-9
