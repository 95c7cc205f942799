"""Write the reference pages from the code: `python docs/reference/generate.py`.

A page of names starts with a table that serves in a plain file. When the site is built,
mkdocstrings turns each `:::` line below it into the whole docstring.
"""

import argparse
import inspect
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import griffe

import efg
import nbsolve
from nbsolve import cluster, kernels, smooth
from nbsolve.cli.arguments import build_parser

NOTICE = "<!-- Written by generate.py. Change the code, and run that again. -->"
CLUSTER_NAMES = ["Cluster", "ShardedPayoff", "connect", "shard"]


def table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(it.replace('|', '&#124;') for it in row)} |" for row in lines)


def summary(thing: Any) -> str:
    return " ".join((inspect.getdoc(thing) or "").partition("\n\n")[0].split())


def name_row(module: ModuleType, name: str) -> list[str]:
    thing = getattr(module, name)
    if isinstance(thing, dict):
        return [f"`{name}`", "The [methods](options.md), by name."]
    if isinstance(thing, int):
        source = griffe.load(module.__name__, search_paths=[Path(__file__).parents[2]])
        return [f"`{name}`", source[name].docstring.value]
    if not thing.__module__.startswith(("efg", "nbsolve")):
        return [f"`{name}`", "A type, for annotations."]
    if inspect.isclass(thing):
        return [f"`{name}`", summary(thing)]
    signature = inspect.signature(getattr(thing, "py_func", thing))
    bare = [it.replace(annotation=it.empty) for it in signature.parameters.values()]
    return [f"`{name}{inspect.Signature(bare)}`", summary(thing)]


def names_page(module: ModuleType, exported: list[str]) -> Iterator[str]:
    names = [name for name in exported if not inspect.ismodule(getattr(module, name))]
    names.sort(key=lambda name: (name[0].isupper(), name))
    yield f"# `{module.__name__}`"
    yield summary(module)
    yield table(["Name", "Summary"], (name_row(module, name) for name in names))
    yield f"Python's `help` prints a full entry too, as in `help({module.__name__}.{names[0]})`."
    yield from (f"::: {module.__name__}.{name}" for name in names)


def defaults(options: Iterable[tuple[str, Any]]) -> str:
    return ", ".join(f"`{name}={value!r}`" for name, value in options) or "None"


def options_page() -> Iterator[str]:
    yield "# Methods and their options"
    yield (
        "Pass an option as a keyword of `nbsolve.solve`, or as `--option NAME=VALUE`.\n"
        "[The methods](../index.md#methods) explains each, and what a default of `None` chooses."
    )
    yield table(
        ["Method", "What it is", "Options and defaults", "Source"],
        (
            [f"`{name}`", it.description, defaults(it.options.items()), it.source]
            for name, it in sorted(nbsolve.METHODS.items())
        ),
    )
    yield "## Smooth games"
    yield "These are keywords of `smooth.solve`. [Smooth methods](../methods/smooth.md) has more."
    rows = []
    for name, method in smooth.METHODS.items():
        given = inspect.signature(method).parameters.values()
        options = [(it.name, it.default) for it in given if it.default is not it.empty]
        rows.append([f"`{name}`", summary(method), defaults(options)])
    yield table(["Method", "What it is", "Options and defaults"], rows)


def flag_row(action: argparse.Action) -> list[str]:
    value = "{" + ",".join(action.choices) + "}" if action.choices else action.metavar
    value = "" if action.nargs == 0 else value or action.dest.upper()
    usage = f"{', '.join(action.option_strings)} {value}".strip()
    return [f"`{usage}`", (action.help or "").removesuffix(" (default: %(default)s)")]


def command_page() -> Iterator[str]:
    parser = build_parser()
    (commands,) = (it for it in parser._actions if isinstance(it, argparse._SubParsersAction))
    yield "# The command"
    yield f"{parser.description}\n{parser.epilog}"
    yield "`nbsolve --version` prints the version, and `nbsolve COMMAND --help` a command's flags."
    shared: dict[str, list[argparse.Action]] = {}
    for name, command in commands.choices.items():
        positional, optional, *groups = command._action_groups
        own = [*positional._group_actions, *optional._group_actions]
        yield f"## `nbsolve {name}`"
        yield command.description
        yield table(["Argument", "Meaning"], (flag_row(it) for it in own if it.dest != "help"))
        if groups:
            titles = " and for ".join(group.title for group in groups)
            yield f"It also takes the flags for {titles}, below."
        shared |= {group.title: group._group_actions for group in groups}
    for title, actions in shared.items():
        yield f"## Flags for {title}"
        yield table(["Flag", "Meaning"], map(flag_row, actions))


def features_page() -> Iterator[str]:
    kinds = efg.MatrixGame, efg.SequenceFormGame, efg.PublicTreeGame, efg.MarkovGame
    yield "# Features by kind of game"
    yield (
        "Every kind of game can be solved and evaluated. The table shows what else it supports,\n"
        "which is also in `game.features`. Anything else raises `UnsupportedGameError`."
    )
    rows = (
        [
            feature.subject.rstrip(","),
            *("yes" if feature in kind.features else "no" for kind in kinds),
            "" if all(feature in kind.features for kind in kinds) else feature.reason.capitalize(),
        ]
        for feature in efg.Feature
    )
    names = (kind.kind_name.removeprefix("a ").capitalize() for kind in kinds)
    yield table(["Feature", *names, "Why a game may lack it"], rows)


def pages() -> dict[str, str]:
    """Return the text of each page, by its file's name."""
    paragraphs = {
        "efg.md": names_page(efg, efg.__all__),
        "nbsolve.md": names_page(nbsolve, nbsolve.__all__),
        "kernels.md": names_page(kernels, kernels.__all__),
        "smooth.md": names_page(smooth, smooth.__all__),
        "cluster.md": names_page(cluster, CLUSTER_NAMES),
        "features.md": features_page(),
        "options.md": options_page(),
        "command.md": command_page(),
    }
    return {name: "\n\n".join([*parts, NOTICE]) + "\n" for name, parts in paragraphs.items()}


if __name__ == "__main__":
    for file_name, text in pages().items():
        Path(__file__).with_name(file_name).write_text(text, encoding="utf-8")
