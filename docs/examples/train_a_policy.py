"""Train a small network at Leduc poker, and plot its exploitability. Writes training.png.

The method is exploitability descent: each player follows its policy gradient against the best
response to its current policy.
"""

import numpy as np
from matplotlib.figure import Figure

import efg
import nbsolve

STEPS = 200
HIDDEN_UNITS = 32
LEARNING_RATE = 0.05

# Load the game outside the loop, so that its infosets are matched to the network's only once.
game = efg.load("leduc_poker(suit_isomorphism=true)")
inputs = nbsolve.network_inputs(game)

rng = np.random.default_rng(0)
inner = rng.normal(size=(inputs.tensors.shape[1], HIDDEN_UNITS)) / 2
outer = np.zeros((HIDDEN_UNITS, inputs.masks.shape[1]))


def network(tensors, masks):
    logits = np.where(masks, np.tanh(tensors @ inner) @ outer, -np.inf)
    weights = np.exp(logits - logits.max(axis=1, keepdims=True))
    return weights / weights.sum(axis=1, keepdims=True)


def gradients(result):
    """Return, for each layer, the gradient of the players' payoffs against best responses."""
    response_0, response_1 = result.best_responses
    matches = (
        nbsolve.evaluate(game, network, response_1),
        nbsolve.evaluate(game, response_0, network),
    )
    weighted_values = []
    for player, match in enumerate(matches):
        reach = match.reach(player)
        for infoset, values in match.action_values(player).items():
            weighted_values += [reach[infoset] * value for value in values.values()]
    action_gradient = np.zeros(inputs.masks.shape)
    action_gradient[inputs.masks] = (
        weighted_values  # Rows and legal actions come in the same order.
    )

    policy, hidden = network(inputs.tensors, inputs.masks), np.tanh(inputs.tensors @ inner)
    logit_gradient = policy * (
        action_gradient - (policy * action_gradient).sum(axis=1, keepdims=True)
    )
    hidden_gradient = logit_gradient @ outer.T * (1 - hidden**2)
    return inputs.tensors.T @ hidden_gradient, hidden.T @ logit_gradient


curve, mean_squares = [], [0.0, 0.0]
for step in range(STEPS):
    result = nbsolve.evaluate(game, network)
    curve.append(result.exploitability)
    rate = LEARNING_RATE * (1 - step / STEPS)
    for layer, (weights, gradient) in enumerate(
        zip((inner, outer), gradients(result), strict=True)
    ):
        mean_squares[layer] = 0.9 * mean_squares[layer] + 0.1 * gradient**2  # RMSProp
        weights += rate * gradient / np.sqrt(mean_squares[layer] + 1e-12)

print(f"Exploitability fell from {curve[0]:.2f} to {curve[-1]:.2f} chips a hand.")
assert curve[-1] < curve[0] / 5

axes = Figure(layout="constrained").add_subplot()
axes.plot(curve)
axes.set_ylim(bottom=0)
axes.set(title="A network learns Leduc poker", xlabel="step", ylabel="exploitability, chips a hand")
axes.figure.savefig("training.png")
