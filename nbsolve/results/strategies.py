"""Anyone's strategies, in whatever form they come, and `evaluate`."""

import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import efg
from efg.model.layouts import read_table
from efg.model.locks.reading import by_player
from efg.model.markov.policies import play_of_policy, split_scheduled, strategy_of_array
from efg.model.play import Play
from efg.model.policies import behaviour_of_policy, checked_strategy, names_no_infoset, split_policy
from efg.openspiel.origin import OpenSpielStates, is_from_openspiel
from efg.support import validation
from efg.support.memory import remembered
from efg.support.progress import share_bar
from efg.support.supervision import supervised
from nbsolve import kernels
from nbsolve.certify.certificate import Certifier, Guarantee
from nbsolve.kernels.jit import Vector
from nbsolve.kernels.vectors import distance
from nbsolve.kinds import kind_of
from nbsolve.results.evaluation import Evaluation
from nbsolve.results.files.identity import check_belongs
from nbsolve.results.files.policies import is_policy_frame, policies_of_frame, read_strategies
from nbsolve.results.networks import with_tensors
from nbsolve.results.solution import load_solution

_UNMOVED = 1e-12
"""A repair that moves a vector by less than this has only rounded it."""


class _Strategy(NamedTuple):
    """One player's play. If it was made from a behaviour, it needs no repair."""

    play: Play
    behaviour: Vector | None = None


def evaluate(
    game: Any, x: Any, y: Any = None, *, threads: int | None = None, progress: bool = False
) -> Evaluation:
    """Return the value, bounds, gains and best responses of any pair of strategies.

    In a loop, load the game once: what is learnt of a policy's infosets is kept with that object.

    Args:
        game: Anything that `efg.load` takes.
        x: Player 0's mixed strategy or realisation plan, (m,), a policy
            `{infoset: {action: probability}}`, an OpenSpiel policy, which need know only that
            player, a network, or that player's part of a result, its `to_frame()` or a file.
            Without `y`, it is both players' play: such a pair, one table of all infosets, or any
            of the forms that hold both. In a Markov game, a player's policy may also be a
            (states, actions) array of probabilities.
            A network is a function `f(tensors, masks)` of the arrays of `network_inputs`. It is
            called once, and returns probabilities of the masks' shape, (infosets, actions).
        y: Player 1's strategy, (n,), or policy, in the same forms.
        threads: How many walk a payoff that is not stored; by default as many as loaded it.
        progress: Whether a long walk shows a bar on standard error.

    Returns:
        The strategies as vectors, with what they prove.

    Raises:
        efg.GameError: If the game cannot be loaded, or a file cannot be read.
        ValueError: If these are not strategies of this game.
    """
    if threads is None and not progress:
        return _evaluation(efg.load(game), x, y)
    threads = None if threads is None else validation.whole("threads", threads, 1)
    game = efg.load(game, progress=progress)
    with share_bar(game.name) as show, supervised(threads, show if progress else None):
        return _evaluation(game, x, y, threads)


def _evaluation(game: efg.Game, x: Any, y: Any, threads: int | None = None) -> Evaluation:
    certifier = kind_of(game).certifier(threads=threads)
    if pair := _if_feasible(certifier, x, y):
        return Evaluation(**certifier.account(*pair))
    first, second = _read_both(game, x if y is None else (x, y), "Without y, x")
    is_repaired = first.behaviour is not None and second.behaviour is not None
    certify = certifier.guarantees if is_repaired else certifier.certify
    pair = certify(certifier.argument(first.play), certifier.argument(second.play))
    stated = x.given_behaviour if isinstance(x, Evaluation) else (first.behaviour, second.behaviour)
    return Evaluation(**certifier.account(*pair), given_behaviour=stated)


def _if_feasible(certifier: Certifier, x: Any, y: Any) -> tuple[Guarantee, Guarantee] | None:
    """A shortcut for arrays: if a repair leaves them as they were, they need no other check."""
    for vector, size in zip((x, y), certifier.game.shape, strict=True):
        if type(vector) is not np.ndarray or vector.shape != (size,) or vector.dtype != float:
            return None
    first, second = certifier.repair(0, x), certifier.repair(1, y)
    is_unchanged = distance(first, x) < _UNMOVED and distance(second, y) < _UNMOVED
    return certifier.guarantees(first, second) if is_unchanged else None


def load_strategies(path: str | PathLike[str], encoding: str | None = None) -> Any:
    """Return what a file holds: a `Solution`, a pair of policies or vectors, or one joint table."""
    found = read_strategies(path, encoding)
    return load_solution(path) if found is None else found


def as_strategies(game: efg.Game, given: Any, name: str) -> tuple[Play, Play]:
    """Return `x` and `y` from both players' play, in any form that `evaluate` takes.

    `name` is what an error calls `given`.
    """
    first, second = _read_both(game, given, name)
    return first.play, second.play


def _read_both(game: efg.Game, given: Any, name: str) -> list[_Strategy]:
    if isinstance(given, str | PathLike):
        given = load_strategies(given)
    elif is_policy_frame(given):
        given = policies_of_frame(given)
    if both := _in_bulk(game, given, (0, 1)):
        return both
    if isinstance(given, Evaluation):
        check_belongs(given, game)
        given = given.plays if isinstance(game, efg.MarkovGame) else (given.x, given.y)
    elif _goes_by_states(game, given):
        given = given, given
    elif isinstance(given, Mapping):
        given = _split(game, given)
    try:
        first, second = given
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a Solution, a policy, or a pair (x, y) of strategies, "
            f"not this {type(given).__name__}."
        ) from None
    return [read_strategy(game, 0, first), read_strategy(game, 1, second)]


def _split(game: efg.Game, table: Mapping[Any, Any]) -> Any:
    if isinstance(game, efg.MarkovGame):
        return split_scheduled(game, table)
    if _has_unknown_blank(game, table):
        return _tabulated(game, table, 0), _tabulated(game, table, 1)
    return split_policy(game, table)


def _has_unknown_blank(game: efg.Game, table: Mapping[Any, Any]) -> bool:
    """If neither player has an infoset named '', only OpenSpiel's states can say whose it is."""
    return (
        "" in table and is_from_openspiel(game) and all("" not in s.infosets for s in game.spaces)
    )


def own_part(game: efg.Game, player: int, given: Any) -> Any:
    """Return what a file or a frame holds for one player. Anything else is returned as it is."""
    if isinstance(given, PathLike) or (isinstance(given, str) and Path(given).suffix):
        name, both = str(given), load_strategies(given)
    elif is_policy_frame(given):
        name, both = "The DataFrame", policies_of_frame(given)
    else:
        return given
    if isinstance(both, Evaluation):
        return both
    if isinstance(both, Mapping):
        is_markov = isinstance(game, efg.MarkovGame)
        both = _split(game, both) if is_markov else by_player(game, both)
    if len(both) != 2:
        raise ValueError(f"{name} must hold a policy, or a pair (x, y) of strategies.")
    if not both[player]:
        raise ValueError(f"{name} holds no play of player {player}.")
    return both[player]


def read_strategy(game: efg.Game, player: int, given: Any) -> _Strategy:
    """Return one player's play, from any form that `evaluate` takes."""
    given = own_part(game, player, given)
    if isinstance(given, Evaluation):
        check_belongs(given, game)
        if isinstance(game, efg.MarkovGame):
            return _Strategy(given.plays[player])
        return _from_behaviour(game, player, given.behaviour[player])
    if found := _in_bulk(game, given, (player,)):
        return found[0]
    if isinstance(game, efg.MarkovGame):
        return _Strategy(_play(game, player, given))
    if _goes_by_states(game, given):
        given = _tabulated(game, given, player)
        if found := _in_bulk(game, given, (player,)):
            return found[0]
    elif hasattr(given, "iloc") and _is_labelled(given.index, game.spaces[player]):
        given = given.to_dict()
    if isinstance(given, Mapping):
        return _from_behaviour(game, player, behaviour_of_policy(game, player, given))
    return _Strategy(Play(checked_strategy(game, player, given)))


def _is_labelled(index: Any, space: efg.StrategySpace) -> bool:
    """Whether a Series goes by its labels. pandas keeps labels such as 3, 2, 1 as a range."""
    if type(index).__name__ != "RangeIndex":
        return True
    is_default = list(index) == list(range(len(index)))
    return not (is_default or space.rooted) and set(map(str, index)) <= set(space.actions[0])


def _in_bulk(game: efg.Game, given: Any, players: tuple[int, ...]) -> list[_Strategy] | None:
    """Read a network, or a sound table of a tree, all at once. None leaves it to the slow way."""
    is_openspiels = hasattr(given, "action_probabilities")
    is_network = callable(given) and not is_openspiels
    if isinstance(game, efg.NormalForm) and (is_network or is_openspiels):
        tree = game.tree
        found = _in_bulk(tree, given, players) or [read_strategy(tree, p, given) for p in players]
        mixed = map(game.from_plan, players, (each.play.strategy for each in found))
        return [_Strategy(Play(strategy)) for strategy in mixed]
    behaviours: Any = None
    if is_network:
        walked = with_tensors(game)
        from efg.openspiel.networks import read_network

        behaviours = read_network(walked, given, players)
        if isinstance(game, efg.MarkovGame):
            return [_Strategy(Play(behaviour)) for behaviour in behaviours]
    elif is_openspiels and is_from_openspiel(game):
        from efg.openspiel.tabular import read_tabular

        behaviours = read_tabular(game, given, players)
    elif isinstance(given, Mapping) and isinstance(game, efg.SequenceFormGame):
        needs_states = _goes_by_states(game, given) or _has_unknown_blank(game, given)
        behaviours = None if needs_states else read_table(game, given, players)
    if behaviours is None or any(behaviour is None for behaviour in behaviours):
        return None
    return [_from_behaviour(game, *each) for each in zip(players, behaviours, strict=True)]


def _from_behaviour(game: efg.Game, player: int, given: Vector) -> _Strategy:
    """The two steps of `Certifier.repair`, keeping what lies between them."""
    own = game.spaces[player]
    space = remembered(own, kernels.as_space, lambda: kernels.as_space(own))
    behaviour, plan = np.empty(space.size), np.empty(space.size)
    kernels.regret_matching(space, given, behaviour)
    kernels.plan_from_behaviour(space, behaviour, plan)
    if math.isnan(given[given.argmin()]):
        behaviour[np.isnan(given)] = np.nan
    return _Strategy(Play(plan), behaviour)


def _play(game: efg.MarkovGame, player: int, given: Any) -> Play:
    if isinstance(given, Play):
        return given._replace(strategy=checked_strategy(game, player, given.strategy))
    if _goes_by_states(game, given):
        given = _tabulated(game, given, player)
    elif hasattr(given, "columns"):
        given = given.fillna(0).to_dict("index")  # A DataFrame goes by its labels.
    if isinstance(given, Mapping):
        return Play(*play_of_policy(game, player, given))
    if _is_table(given):
        return Play(strategy_of_array(game, player, given))
    return Play(checked_strategy(game, player, given))


def _is_table(given: Any) -> bool:
    try:
        return np.asarray(given, np.float64).ndim == 2
    except (TypeError, ValueError):
        return False


def _goes_by_states(game: efg.Game, given: Any) -> bool:
    """Whether it is an OpenSpiel policy, or a table by strings that are not the game's infosets."""
    is_tree = is_from_openspiel(game) and not isinstance(game, efg.MarkovGame)
    if isinstance(given, Mapping) and is_tree and game.source.by_history:
        return names_no_infoset(game, given)
    return hasattr(given, "action_probabilities")


def _tabulated(game: efg.Game, policy: Any, player: int) -> Any:
    if isinstance(game, efg.MarkovGame) and isinstance(game.source, OpenSpielStates):
        from efg.openspiel import markov_policy

        return markov_policy.tabulate(game, policy, player)
    if not is_from_openspiel(game):
        raise ValueError(f"An OpenSpiel policy needs an OpenSpiel game, not {game.name!r}.")
    from efg.openspiel.policy import tabulate

    return tabulate(game, policy, player)
