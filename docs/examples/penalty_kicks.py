"""Where should a penalty be aimed? The payoffs are made-up probabilities of scoring."""

import efg
import nbsolve

game = efg.MatrixGame(
    [[0.5, 0.9], [0.8, 0.6]], rows=["kick left", "kick right"], columns=["dive left", "dive right"]
)
solution = nbsolve.solve(game)
print(solution)
assert abs(solution.value - 0.7) < 1e-9

# `lower` is what the kicker scores against a keeper who knows the habit.
habit = nbsolve.evaluate(game, {"kick right": 1}, solution.y)
print(f"Always kicking right scores {habit.lower:.0%}, and mixing scores {solution.value:.0%}.")
assert abs(habit.lower - 0.6) < 1e-9
