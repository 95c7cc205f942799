"""The command line's grammar."""

import argparse
import json
from typing import Any

import nbsolve
from efg import formats
from efg.formats.tables.grid import LAYOUTS
from efg.walk.size import MAX_NODES
from efg.walk.states.size import MAX_STATES
from nbsolve.cli import commands

_ON_OR_OFF = argparse.BooleanOptionalAction
"""Adds --no-NAME beside --NAME. With neither, the value is None."""


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. Each command sets `run` to the function that carries it out."""
    parser = argparse.ArgumentParser(
        prog="nbsolve",
        description="Solve two-player zero-sum games, with bounds that prove the answer.",
        epilog="Exit status: 0 converged, 1 stopped short, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"nbsolve {nbsolve.__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Any) -> argparse.ArgumentParser:
        added = subparsers.add_parser(name, help=run.__doc__, description=run.__doc__)
        added.add_argument("--json", action="store_true", help="print one JSON object")
        added.set_defaults(run=run)
        return added

    solve = command("solve", commands.solve)
    _add_game(solve)
    solve.add_argument("-m", "--method", default="auto", help="see `nbsolve list` (default: auto)")
    solve.add_argument(
        "-o",
        "--option",
        action="append",
        type=_option,
        default=[],
        metavar="NAME=VALUE",
        help="an option of the method; may be repeated",
    )
    _add_limits(solve)
    solve.add_argument("--exact", action="store_true", help="prove an equilibrium in fractions")
    solve.add_argument(
        "--tremble", type=float, default=0.0, metavar="P", help="every action's least probability"
    )
    solve.add_argument("--temperature", type=float, metavar="T", help="find the logit equilibrium")
    solve.add_argument(
        "--lock", metavar="FILE", help="fix the infosets of this policy (.json or .csv)"
    )
    solve.add_argument("--start", metavar="FILE", help="resume a saved run, or start from a policy")
    solve.add_argument(
        "--out", metavar="FILE", help="save the solution (.npz or .json), or its policy (.csv)"
    )
    solve.add_argument("--checkpoint", metavar="FILE", help="save the run as it goes")
    solve.add_argument(
        "--checkpoint-every", type=float, default=60.0, metavar="SECONDS", help="default: 60"
    )
    solve.add_argument(
        "--shard", action="store_true", help="keep the payoff, or walk it, on the cluster too"
    )

    check = command("check", commands.check)
    _add_game(check)
    check.add_argument("strategies", metavar="POLICY", help="a saved solution, or JSON or CSV")
    check.add_argument("--tol", type=float, help="exit with 1 if the gap is larger")
    for each in solve, check:
        each.add_argument(
            "--policy", action=_ON_OR_OFF, help="print the strategies (default: for small games)"
        )
        each.add_argument(
            "--values", action="store_true", help="print them with reach and each action's value"
        )
        each.add_argument(
            "--node", metavar="LINE", help="in poker, print one decision: 'bet 50, call, 4c', or ''"
        )
        each.add_argument("--grid", metavar="FILE", help="draw it as 13 x 13 hands (.png or .svg)")

    compare = command("compare", commands.compare)
    _add_game(compare)
    compare.add_argument(
        "--methods",
        type=lambda text: [name.strip() for name in text.split(",")],
        default=commands.COMPARED,
        metavar="A,B,C",
        help="default: auto,cfr+,dcfr,pcfr+,pdhg, or the methods for a Markov game. "
        "Without a limit, each gets "
        f"{commands.COMPARE_TIME_LIMIT:g} seconds",
    )
    _add_limits(compare)

    for each in solve, compare:
        each.add_argument("--plot", metavar="FILE", help="draw the gap, as .png or .svg")

    _add_game(command("info", commands.info))

    convert = command("convert", commands.convert)
    _add_game(convert)
    convert.add_argument("out", metavar="FILE", help="its extension names the format")
    convert.add_argument(
        "--dialect", choices=list(formats.DIALECTS), help="write the .nfg that OpenSpiel reads"
    )

    compiling = command("compile", commands.compile_kernels)
    compiling.add_argument("methods", nargs="*", metavar="METHOD", help="default: all")

    cache = command("cache", commands.cache)
    cache.add_argument("--clear", action="store_true", help="delete every cached game")

    listing = command("list", commands.list_names)
    listing.add_argument("what", nargs="?", choices=["methods", "games"], help="default: both")
    return parser


def _add_game(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("game", metavar="GAME", help="a file, or a name such as 'kuhn(cards=13)'")
    trees = parser.add_argument_group("walking a tree")
    trees.add_argument(
        "--normal-form", action="store_true", help="work on the game's reduced normal form"
    )
    trees.add_argument(
        "--max-nodes",
        type=count,
        default=MAX_NODES,
        metavar="N",
        help=f"the largest tree to walk (default: {MAX_NODES:,})",
    )
    trees.add_argument("--processes", type=count, metavar="N", help="default: the cores, up to 8")
    trees.add_argument("--cluster", metavar="ADDRESS", help="walk on this Dask scheduler's workers")
    trees.add_argument("--no-cache", dest="cache", action="store_false", help="always walk afresh")
    trees.add_argument(
        "--stored",
        action=_ON_OR_OFF,
        help="store compiled rules' payoff, or walk for each product (default: if it fits)",
    )

    states = parser.add_argument_group("going by states")
    states.add_argument(
        "--markov",
        action=_ON_OR_OFF,
        help="solve by states (default: if nothing is hidden and the tree is past --max-nodes)",
    )
    states.add_argument(
        "--max-states",
        type=count,
        default=MAX_STATES,
        metavar="N",
        help=f"the most states to walk (default: {MAX_STATES:,})",
    )
    states.add_argument(
        "--discount", type=float, metavar="G", help="from 0 to 1, for each move; implies --markov"
    )
    states.add_argument(
        "--horizon", type=count, metavar="N", help="end after so many moves; implies --markov"
    )

    files = parser.add_argument_group("reading a file")
    files.add_argument("--header", action=_ON_OR_OFF, help="the first row holds labels")
    files.add_argument("--row-labels", action=_ON_OR_OFF, help="the first column holds labels")
    files.add_argument(
        "--delimiter", metavar="CHAR", help="what separates the cells; ' ' for blanks"
    )
    files.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    files.add_argument("--encoding", metavar="NAME", help="such as cp1251")
    files.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    files.add_argument(
        "--layout",
        choices=LAYOUTS,
        help="one payoff for each cell, both players' payoffs, or one row for each pair of moves",
    )
    files.add_argument("--summaries", action=_ON_OR_OFF, help="'Total' or 'Max' is not a strategy")


def _add_limits(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tol", type=float, help="the gap to reach (default: 1e-9 of the payoffs' spread)"
    )
    parser.add_argument("--max-iter", type=count, metavar="N", help="the most iterations")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="the most time")
    parser.add_argument("--threads", type=count, metavar="N", help="the most threads")


def count(text: str) -> int:
    """Read a whole number, which may be written as 1e6. argparse quotes this name in its errors."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    spelling = {"none": "null", "inf": "Infinity", "-inf": "-Infinity"}
    try:
        return name.replace("-", "_"), json.loads(spelling.get(value.lower(), value.lower()))
    except RecursionError:
        raise argparse.ArgumentTypeError(f"{name} has brackets nested too deeply") from None
    except ValueError:
        return name.replace("-", "_"), value
