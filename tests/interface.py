"""The public interface as plain data. Run as a script, it prints that of the importable version."""

import argparse
import enum
import inspect
import json
import re

import efg
import nbsolve
from efg import catalogue
from nbsolve import cluster, kernels, smooth
from nbsolve.cli.arguments import build_parser

CLUSTER_NAMES = ["Cluster", "ShardedPayoff", "connect", "shard"]
MATRIX_ATTRIBUTES = (
    *("A", "shifted", "payoff", "shifted_payoff", "offset", "rounding", "fine_rounding"),
    *("chance", "fractions", "exact_payoffs"),
)
"""A Markov game has these only as stand-ins, for programs that read them from every game."""


def answers(game, attribute):
    try:
        return hasattr(game, attribute)
    except efg.UnsupportedGameError:
        return True


def public_objects():
    """Every exported object, by its dotted name."""
    modules = {module: module.__all__ for module in (efg, nbsolve, kernels, smooth)}
    return {
        f"{module.__name__}.{name}": getattr(module, name)
        for module, names in (modules | {cluster: CLUSTER_NAMES}).items()
        for name in names
    }


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").partition(".")[0] in ("efg", "nbsolve")


def public_attributes(cls):
    """The names that our own classes define, declare or assign to `self`."""
    names = set()
    for base in filter(is_ours, cls.__mro__):
        names |= {*vars(base), *inspect.get_annotations(base)}
        names |= set(re.findall(r"\bself\.(\w+)", inspect.getsource(base)))
    return sorted(name for name in names if not name.startswith("_"))


def public_methods(cls):
    members = {name: getattr(cls, name, None) for name in public_attributes(cls)}
    return {name: it for name, it in members.items() if inspect.isroutine(it) and is_ours(it)}


def parameters(thing):
    """The parameters that a caller passes; none for data, or where Python supplies the call."""
    if not (callable(thing) and is_ours(thing)) or isinstance(thing, enum.EnumType):
        return []
    try:
        signature = inspect.signature(getattr(thing, "py_func", thing))
    except ValueError:  # An exception with no constructor of its own.
        return []
    return [it for it in signature.parameters.values() if it.name != "self"]


def call_facts(name, thing):
    """What a caller can rely on: each parameter's position, its keyword and its default."""
    yield name
    for position, it in enumerate(parameters(thing)):
        if it.kind in (it.VAR_POSITIONAL, it.VAR_KEYWORD):
            yield f"{name} takes {it.kind.description} arguments"
            continue
        if it.kind is not it.KEYWORD_ONLY:
            yield f"{name} takes {it.name} at {position}"
        if it.kind is not it.POSITIONAL_ONLY:
            yield f"{name} takes {it.name}="
        if it.default is it.empty:
            yield f"{name} requires {it.name}"
        else:
            default = re.sub(r" at 0x\w+", "", repr(it.default))
            yield f"{name} defaults {it.name} to {default}"


def command_facts(name, parser):
    yield name
    for position, action in enumerate(it for it in parser._actions if not it.option_strings):
        if isinstance(action, argparse._SubParsersAction):
            for command, subparser in action.choices.items():
                yield from command_facts(f"{name} {command}", subparser)
        else:
            yield f"{name} takes {action.metavar or action.dest} at {position}"
    for action in parser._actions:
        for flag in action.option_strings:
            yield f"{name} {flag} has nargs={action.nargs} and default={action.default!r}"
            yield from (f"{name} {flag} {choice}" for choice in action.choices or ())
        if action.required:
            yield f"{name} requires {action.metavar}"


def facts():
    """Sentences that hold of the interface. A compatible version keeps each of them true."""
    for name, thing in public_objects().items():
        if thing is efg.Game:  # Calling it, or deriving from it, gives a game with a matrix.
            thing = type(efg.Game.__new__(efg.Game))
        if thing is efg.MarkovGame:
            game = efg.MarkovGame([[[1]]], [[[[1]]]], 0.5)
            yield from (f"{name}.{it}" for it in MATRIX_ATTRIBUTES if answers(game, it))
        yield from call_facts(name, thing)
        if inspect.isclass(thing) and is_ours(thing):
            yield from (f"{name}.{attribute}" for attribute in public_attributes(thing))
            for attribute, method in public_methods(thing).items():
                yield from call_facts(f"{name}.{attribute}", method)
            if issubclass(thing, BaseException):
                yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:-2])
        if isinstance(thing, enum.EnumType):
            yield from (f"{name}.{it.name} is {it.value!r}" for it in thing)
    for name, method in nbsolve.METHODS.items():
        yield f"method {name}"
        yield from (f"method {name} defaults {key} to {it!r}" for key, it in method.options.items())
    for name, method in smooth.METHODS.items():
        yield f"smooth method {name}"
        for it in parameters(method):
            if it.default is not it.empty:
                yield f"smooth method {name} defaults {it.name} to {it.default!r}"
    for name, factory in catalogue.GAMES.items():
        if is_ours(factory):
            yield from call_facts(f"game {name}", factory)
    yield from command_facts("$ nbsolve", build_parser())


if __name__ == "__main__":
    print(json.dumps(sorted(set(facts())), indent=0))
