"""Games in which every action has probability at least ε.

At an infoset with `n` actions, a player that intends `b` plays `ε + (1 - n ε) b`.
"""

from nbsolve.kernels.jit import Array, Vector, kernel, strict_kernel
from nbsolve.kernels.regret import Learner, RegretStep, observe
from nbsolve.kernels.spaces import Space, block_of, reach


@strict_kernel
def trembling_plan(space: Space, intended: Vector, tremble: float, out: Vector) -> None:
    """Set `out` to the plan that results from the `intended` behaviour. They may be one array."""
    if space.rooted:
        out[0] = 1.0
    for block in range(len(space.blocks)):
        first, start, width, count = block_of(space, block)
        for i in range(width):
            mass = reach(space, out, first + i)
            for s in range(start + i, start + width * count, width):
                out[s] = mass * (tremble + (1 - count * tremble) * intended[s])


@kernel
def observe_trembling(
    space: Space, learner: Learner, utility: Vector, sign: float, step: RegretStep, tremble: float
) -> None:
    """As `observe`, where `learner.behaviour` is intended and `learner.plan` is what is played."""
    # Give each action the utility of intending it. That leaves every infoset's value as it is
    # under the actual strategy, which `observe` adds to the parent again, so it is taken back out.
    for block in range(len(space.blocks) - 1, -1, -1):
        first, start, width, count = block_of(space, block)
        for i in range(width):
            actions = range(start + i, start + width * count, width)
            total = value = 0.0
            for s in actions:
                total += utility[s]
            for s in actions:
                utility[s] += tremble * (total - count * utility[s])
                value += learner.behaviour[s] * utility[s]
            if space.rooted:
                utility[space.parent[first + i]] += value
    for block in range(len(space.blocks) if space.rooted else 0):
        first, start, width, count = block_of(space, block)
        for i in range(width):
            for s in range(start + i, start + width * count, width):
                utility[space.parent[first + i]] -= learner.behaviour[s] * utility[s]
    observe(space, learner, utility, sign, step)
    trembling_plan(space, learner.behaviour, tremble, learner.plan)


@strict_kernel
def best_trembling_value(
    space: Space, utilities: Array, sign: float, roundoff: float, tremble: float
) -> tuple[float, float]:
    """As `bounds.best_value`, for a best response that trembles too."""
    plain, error = utilities[0], utilities[1]
    value = error_bound = 0.0
    for block in range(len(space.blocks) - 1, -1, -1):
        first, start, width, count = block_of(space, block)
        for i in range(width):
            best, total, error_bound, size = sign * plain[start + i], 0.0, 0.0, 0.0
            for s in range(start + i, start + width * count, width):
                best, total = max(best, sign * plain[s]), total + sign * plain[s]
                error_bound, size = max(error_bound, error[s]), max(size, abs(plain[s]))
            value = tremble * total + (1 - count * tremble) * best
            error_bound += (4 + count * count * tremble) * size
            if space.rooted:
                parent = space.parent[first + i]
                plain[parent] += sign * value
                error[parent] += error_bound + abs(plain[parent])
    if space.rooted:
        value, error_bound = sign * plain[0], error[0]
    return value, value + roundoff * (error_bound + abs(value))
