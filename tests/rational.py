"""Best responses in exact fractions, by a plain walk that shares no code with the packages."""

from collections import defaultdict
from fractions import Fraction

from tests.support import leaf, move


def matrix_tree(A):
    """A matrix game as a tree, under the names that a matrix game's policies have."""
    return move(0, "row", *(move(1, "column", *map(leaf, row)) for row in A))


def named_move(player, infoset, children):
    """A decision with `{action's label: child}`."""
    node, labels = move(player, infoset, *children.values()), list(children)
    node.action_to_string = lambda _, action: labels[action]
    return node


def normalised(weights):
    """`{key: weight}` as probabilities that sum to exactly 1."""
    weights = {key: Fraction(weight) for key, weight in weights.items()}
    total = sum(weights.values())
    return {key: weight / total for key, weight in weights.items()}


def _moves(state):
    label = getattr(state, "action_to_string", lambda _, action: str(action))
    return {label(state.current_player(), a): state.child(a) for a in state.legal_actions()}


def best_response_value(root, player, opponent, lock=None, tremble=0):
    """Player 0's payoff when `player` best responds to the policy `opponent`.

    The response keeps to the policy `lock` where that has the infoset, and elsewhere gives every
    action a probability of at least `tremble`.
    """
    utilities, infosets_after = defaultdict(Fraction), defaultdict(dict)
    sign, tremble = 1 - 2 * player, Fraction(tremble)

    def visit(state, reach, sequence):
        if state.is_terminal():
            utilities[sequence] += sign * reach * Fraction(state.returns()[0])
        elif state.is_chance_node():
            for outcome, probability in normalised(dict(state.chance_outcomes())).items():
                visit(state.child(outcome), reach * probability, sequence)
        elif state.current_player() == player:
            infoset, moves = state.information_state_string(player), _moves(state)
            infosets_after[sequence][infoset] = list(moves)
            for action, child in moves.items():
                visit(child, reach, (infoset, action))
        else:
            policy = normalised(opponent[state.information_state_string(1 - player)])
            for action, child in _moves(state).items():
                if policy[action]:
                    visit(child, reach * policy[action], sequence)

    def value(sequence):
        total = utilities[sequence]
        for infoset, actions in infosets_after[sequence].items():
            values = {action: value((infoset, action)) for action in actions}
            if infoset in (lock or {}):
                total += sum(p * values[a] for a, p in normalised(lock[infoset]).items())
            else:
                total += tremble * sum(values.values())
                total += (1 - len(actions) * tremble) * max(values.values())
        return total

    visit(root, Fraction(1), None)
    return sign * value(None)


def exact_bounds(root, policies, lock=None, tremble=0):
    """The `lower` and `upper` that a pair of policies truly proves."""
    lock = lock or {}
    return tuple(
        best_response_value(root, player, policies[1 - player], lock.get(player), tremble)
        for player in (1, 0)
    )
