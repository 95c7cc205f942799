"""The last test of a state key: a result's own strategies, played in the user's game."""

import efg
from efg.loading import keyed_source
from efg.model.markov.policies import TimedPolicy
from efg.model.stakes import RELATIVE_TOL
from efg.walk.states.replay import replay
from nbsolve.certify.markov import MarkovCertifier
from nbsolve.results.evaluation import Evaluation, plays_of


def check_in_source(result: Evaluation) -> None:
    """Replay the strategies against each other and against their best responses.

    It does nothing unless a key merged the game's histories and their source is at hand. Inside a
    run, it stops soon after the time limit or Ctrl-C.

    Raises:
        efg.GameError: If a history of the source differs from its state in the Markov game.
    """
    game = result.game
    if not isinstance(game, efg.MarkovGame) or (source := keyed_source(game)) is None:
        return
    certifier, plays = MarkovCertifier(game, RELATIVE_TOL * game.relevant_spread), plays_of(result)
    responses = [certifier.rollout_reply(player, plays[1 - player]) for player in (0, 1)]
    (x, y), (best_x, best_y) = (
        [TimedPolicy.of(game, p, play.strategy, play.schedule) for p, play in enumerate(pair)]
        for pair in (plays, responses)
    )
    replay(game, source, [(x, y), (best_x, y), (x, best_y)], certifier.effort.is_spent)
