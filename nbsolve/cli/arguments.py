"""The command line's grammar."""

import argparse
import json
from typing import Any

import nbsolve
from efg.size import MAX_NODES
from nbsolve.cli import commands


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
    solve.add_argument(
        "--policy",
        action=argparse.BooleanOptionalAction,
        help="print the strategies (default: for small games)",
    )

    compare = command("compare", commands.compare)
    _add_game(compare)
    compare.add_argument(
        "--methods",
        type=lambda text: [name.strip() for name in text.split(",")],
        default=["auto", "cfr+", "dcfr", "pcfr+", "pdhg"],
        metavar="A,B,C",
        help="default: auto,cfr+,dcfr,pcfr+,pdhg. Without a limit, each gets 5 seconds",
    )
    _add_limits(compare)

    _add_game(command("info", commands.info))

    listing = command("list", commands.list_names)
    listing.add_argument("what", nargs="?", choices=["methods", "games"], help="default: both")
    return parser


def _add_game(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("game", metavar="GAME", help="a name such as 'liars_dice(dice_sides=4)'")
    parser.add_argument(
        "--normal-form", action="store_true", help="work on the game's reduced normal form"
    )
    parser.add_argument(
        "--max-nodes",
        type=count,
        default=MAX_NODES,
        metavar="N",
        help=f"the largest tree to walk (default: {MAX_NODES:,})",
    )


def _add_limits(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--tol", type=float, help="the gap to reach (default: 1e-9 of the payoffs' spread)"
    )
    parser.add_argument("--max-iter", type=count, metavar="N", help="the most iterations")
    parser.add_argument("--time-limit", type=float, metavar="SECONDS", help="the most time")
    parser.add_argument("--threads", type=count, metavar="N", help="the most threads")


def count(text: str) -> int:
    """Read a whole number, which may be written as 1e6. The name appears in argparse's errors."""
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
    except ValueError:
        return name.replace("-", "_"), value
