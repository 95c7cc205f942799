"""What each command does. The docstrings are its help."""

import sys
import warnings
from argparse import Namespace
from typing import Any

import efg
import nbsolve
from nbsolve.cli import comparison, output
from nbsolve.solvers import find_method

_COMPARE_SECONDS = 5.0
_SMALL_GAME = 120
"""Up to this many sequences in all, strategies are printed unasked."""


def solve(arguments: Namespace) -> int:
    """Solve a game, and print its value with the bounds that prove it."""
    options = dict(arguments.option)
    find_method(arguments.method).settings(options)  # A slip should not wait for a long walk.
    game = _load(arguments)
    solution = nbsolve.solve(
        game, arguments.method, progress=sys.stderr.isatty(), **_limits(arguments), **options
    )
    if arguments.json:
        output.print_json(output.solution_fields(solution, policy=arguments.policy))
    else:
        output.print_solution(solution)
        if sum(game.shape) <= _SMALL_GAME if arguments.policy is None else arguments.policy:
            output.print_policies(solution)
    return 0 if solution.converged else 1


def compare(arguments: Namespace) -> int:
    """Run several methods on one game, and print their time, iterations and passes to each gap."""
    methods = [find_method(name).name for name in dict.fromkeys(arguments.methods)]
    game, limits = _load(arguments), _limits(arguments)
    if limits["max_iter"] is None and limits["time_limit"] is None:
        limits["time_limit"] = _COMPARE_SECONDS
    solutions, refusals = [], {}
    for method in methods:
        try:
            with warnings.catch_warnings(action="ignore", category=nbsolve.ConvergenceWarning):
                solutions.append(
                    nbsolve.solve(game, method, progress=sys.stderr.isatty(), **limits)
                )
        except efg.GameTooLargeError as error:
            refusals[method] = str(error)
            print(f"nbsolve: {method} cannot run: {error}", file=sys.stderr)
        else:
            if solutions[-1].status is nbsolve.Status.INTERRUPTED:
                break
    if not solutions:
        raise efg.GameTooLargeError("None of these methods can take this game.")
    fields = comparison.comparison_fields(solutions) | {"refused": refusals}
    (output.print_json if arguments.json else comparison.print_comparison)(fields)
    return 0 if all(solution.converged for solution in solutions) and not refusals else 1


def info(arguments: Namespace) -> int:
    """Print a game's size and payoffs without solving it."""
    fields = output.game_fields(_load(arguments))
    (output.print_json if arguments.json else output.print_game)(fields)
    return 0


def list_names(arguments: Namespace) -> int:
    """List the methods and the games that can be named."""
    fields: dict[str, Any] = {}
    if arguments.what != "games":
        fields["methods"] = {
            name: {
                "description": method.description,
                "options": dict(method.options),
                "source": method.source,
            }
            for name, method in sorted(nbsolve.METHODS.items())
        }
    if arguments.what != "methods":
        from efg import openspiel

        fields["games"] = openspiel.two_player_names()
    (output.print_json if arguments.json else output.print_names)(fields)
    return 0


def _load(arguments: Namespace) -> efg.Game:
    load = efg.normal_form if arguments.normal_form else efg.load
    return load(arguments.game, max_nodes=arguments.max_nodes)


def _limits(arguments: Namespace) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in ("tol", "max_iter", "time_limit", "threads")}
