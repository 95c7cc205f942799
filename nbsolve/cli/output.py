"""What the commands print."""

import json
import math
import sys
import textwrap
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import Any

import numpy as np
from scipy import sparse

import efg
from nbsolve.solution import Solution

_SOLUTION_FIELDS = (
    *("value", "lower", "upper", "gap", "exploitability", "tol"),
    *("status", "converged", "method", "stages", "iterations", "seconds", "x", "y"),
)


def print_json(fields: dict[str, Any]) -> None:
    """Print one JSON object."""
    print(json.dumps(fields, default=lambda array: array.tolist()))


def solution_fields(solution: Solution, policy: bool | None) -> dict[str, Any]:
    """Return a solution's attributes by name."""
    fields = {"game": solution.game.name}
    fields |= {name: getattr(solution, name) for name in _SOLUTION_FIELDS}
    extra: dict[str, Any] = {"history": [check._asdict() for check in solution.history]}
    if policy:
        extra["policy"] = [solution.policy(0), solution.policy(1)]
    return fields | extra


def game_fields(game: efg.Game) -> dict[str, Any]:
    """Return a game's sizes by name."""
    is_tree = isinstance(game, efg.SequenceFormGame)
    return {
        "name": game.name,
        "form": "sequence" if is_tree else "matrix",
        **({"nodes": game.nodes} if isinstance(game, efg.SequenceFormGame) else {}),
        "infosets": [len(space.infosets) for space in game.spaces],
        "sequences" if is_tree else "strategies": game.shape,
        "shape": game.shape,
        "nonzeros": game.A.nnz if sparse.issparse(game.A) else int(np.count_nonzero(game.A)),
        "payoff_range": game.payoff_range,
    }


def print_game(fields: dict[str, Any]) -> None:
    """Print `game_fields` for a person."""

    def spelt(value: Any) -> str:
        if isinstance(value, list | tuple):
            return " and ".join(f"{part:,}" for part in value)
        return f"{value:,}" if isinstance(value, int) else value

    low, high = fields["payoff_range"]
    shown = {name: value for name, value in fields.items() if name not in ("shape", "payoff_range")}
    _print_pairs({name: spelt(value) for name, value in shown.items()})
    _print_pairs({"payoffs": f"{low:.15g} to {high:.15g} for player 0"})


def print_solution(solution: Solution) -> None:
    """Print the value, its bounds and how they were reached."""
    method = solution.method
    if solution.stages != (method,):
        method += f" ({', '.join(solution.stages)})"
    size = max(abs(solution.lower), abs(solution.upper))
    digits = (
        min(17, max(7, 3 + math.ceil(math.log10(size / solution.gap or 1)))) if solution.gap else 17
    )
    lower, upper = (
        # Outwards, so that the printed bounds are as true as the computed ones.
        f"{Context(digits, rounding).plus(Decimal(bound)).normalize():g}"
        for bound, rounding in ((solution.lower, ROUND_FLOOR), (solution.upper, ROUND_CEILING))
    )
    _print_pairs(
        {
            "game": solution.game.name,
            "value": _value(solution),
            "bounds": f"[{lower}, {upper}]",
            "gap": f"{solution.gap:.2g} (exploitability {solution.exploitability:.2g})",
            "status": solution.status,
            "method": f"{method}, {solution.iterations:,} iterations, {solution.seconds:.3g} s",
        }
    )


def _value(solution: Solution) -> str:
    """Six digits of the spread's size, and no residue of rounding where the value is zero."""
    if abs(solution.value) <= solution.gap <= 1e-6 * solution.game.spread:
        return "0"
    above_spread = abs(solution.value) / (solution.game.spread or abs(solution.value) * 1e-9 or 1)
    return f"{solution.value:.{min(17, 6 + int(math.log10(max(above_spread, 1))))}g}"


def print_policies(solution: Solution) -> None:
    """Print each player's strategy."""
    for player in (0, 1):
        policy = solution.policy(player)
        if not solution.game.spaces[player].rooted:
            ((side, shares),) = policy.items()
            played = [[action, f"{p:.6f}"] for action, p in shares.items() if p >= 5e-7]
            print_table([f"Player {player}: {side}", "probability"], played)
        elif policy:
            rows = [
                [infoset, "  ".join(f"{action} {p:.4f}" for action, p in shares.items())]
                for infoset, shares in sorted(policy.items())
            ]
            print_table([f"Player {player}: infoset", "probability of each action"], rows)


def print_names(fields: dict[str, Any]) -> None:
    """Print the methods and games of `nbsolve list`."""
    if "methods" in fields:
        rows = [
            [name, method["description"], ", ".join(method["options"])]
            for name, method in fields["methods"].items()
        ]
        print_table(["Method", "Description", "Options"], rows)
    if "games" in fields:
        print("\nOpenSpiel games for two players. Many need parameters that make them small:")
        print(textwrap.fill(", ".join(fields["games"]), 100))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print a table after a blank line. Cells are text, whatever markup they may resemble."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for title in header:
        table.add_column(Text(title), overflow="fold")
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    console = Console(width=None if sys.stdout.isatty() else 200)
    console.print()
    console.print(table)


def _print_pairs(pairs: dict[str, Any]) -> None:
    for name, text in pairs.items():
        print(f"{name:<11}{_printable(str(text))}")


def _printable(text: str) -> str:
    """One line, without control codes or characters that standard output cannot encode."""
    line = " | ".join(part.strip() for part in text.splitlines() if part.strip())
    line = "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)
    encoding = sys.stdout.encoding or "utf-8"
    return line.encode(encoding, "backslashreplace").decode(encoding)
