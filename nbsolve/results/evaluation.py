"""What any pair of strategies proves."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import efg
from efg.model.locks.reading import stated_rows
from efg.model.locks.restriction import Restriction
from efg.model.markov.schedule import Schedule
from efg.model.play import Play
from efg.model.policies import Policy
from efg.support.optional import require
from nbsolve.certify.values import ActionValues
from nbsolve.kernels.jit import Pair, Vector
from nbsolve.kinds import kind_of
from nbsolve.results.labels import one_line
from nbsolve.results.nodes import Node

_COLUMNS = ["player", "infoset", "action", "probability", "reach", "value"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evaluation:
    """A pair of strategies and what they prove, in player 0's payoff.

    Attributes:
        x: Player 0's mixed strategy in a matrix, or realisation plan in a tree, (m,). In a
            Markov game, the probabilities of its actions with the whole horizon left.
        y: Player 1's, (n,).
        value: The payoff when `x` meets `y`.
        lower: What `x` is sure to get. The game's value is at least this.
        upper: The most that `y` can concede. The game's value is at most this.
        gap: `upper - lower`, which is OpenSpiel's NashConv. It is taken before any common part
            of the payoffs is added back, so it keeps digits that the bounds have no room for.
        game: The game that they are played in.
        values: In a Markov game, (states,) the payoff when `x` meets `y` from each of
            `game.states`, with the whole horizon left; otherwise None. They are the states' values
            only if both strategies are optimal from every state, of which the gap says nothing.
            `solve` goes on until they are so to within `tol`, unless a limit or rounding stops it.
        schedules: How each player departs from `x` and `y` near a Markov game's horizon; None if
            neither does. The value and the bounds are those of the play with these exceptions.
        given_behaviour: For each player, the probability of each sequence's last action as a policy
            stated it, (m,) and (n,). It is NaN at an infoset that the policy left out, and None
            for a player whose strategy came as a plan, which says nothing of where it never leads.
    """

    x: Vector
    y: Vector
    value: float
    lower: float
    upper: float
    gap: float
    game: efg.Game
    values: Vector | None = None
    schedules: tuple[Schedule, Schedule] | None = None
    given_behaviour: tuple[Vector | None, Vector | None] | None = None

    @property
    def exploitability(self) -> float:
        """Half the gap, as OpenSpiel defines it."""
        return self.gap / 2

    @property
    def gains(self) -> tuple[float, float]:
        """What player 0, and player 1, would gain by a best response. They add up to the gap."""
        return self.upper - self.value, self.value - self.lower

    @cached_property
    def behaviour(self) -> Pair:
        """The probability of each sequence's last action, (m,) and (n,).

        Where a player's own strategy never leads, it is as given, or else a best reply.
        """
        return kind_of(self.game).behaviour((self.x, self.y), self._tremble, self.given_behaviour)

    @property
    def plays(self) -> tuple[Play, Play]:
        """`x` and `y`, each with its schedule if it has one."""
        first, second = self.schedules or (None, None)
        return Play(self.x, first, self.values), Play(self.y, second, self.values)

    @property
    def _tremble(self) -> float:
        return 0.0

    def policy(self, player: int, moves_left: int | None = None) -> Policy:
        """Return `{infoset: {action: probability}}` for player 0 or 1, with every infoset.

        Where the player's own strategy never leads, it gives a best reply to the opponent, unless
        a policy that was evaluated says otherwise.
        A matrix game has one infoset a player, named "row" or "column". In a Markov game, the
        infosets are the states where the player acts. Where play changes near the horizon, there
        are further keys such as "low [at most 3 moves left]"; of those that hold, the one with the
        fewest moves is played.

        Args:
            player: 0 or 1.
            moves_left: In a Markov game with a horizon, gives the plain table of one moment. It
                counts the move being made.

        Raises:
            ValueError: If `player` is neither, or the game has no such moment.
        """
        player, kind = checked_player(player), kind_of(self.game)
        if moves_left is not None:
            kind.check_moves_left(moves_left)
        play = self.plays[player]._replace(strategy=self.behaviour[player])
        return kind.policy(player, play, moves_left)

    def reach(self, player: int, moves_left: int | None = None) -> dict[str, float]:
        """Return `{infoset: the probability that play gets there}`, with the keys of `policy`.

        In a Markov game it is the expected number of visits, where one after `k` moves counts
        `discount**k`. That is the probability if there is no discount and the state cannot recur.

        Args:
            player: 0 or 1.
            moves_left: In a Markov game with a horizon, counts the visits of that moment alone.

        Raises:
            ValueError: If `player` is neither, or the game has no such moment.
            efg.GameError: If the game came from a file that lacks its payoffs or chance's weights.
        """
        player = checked_player(player)
        table = self._labelled(player, self._worths_at(player, moves_left).reach)
        return {infoset: next(iter(row.values())) for infoset, row in table.items()}

    def action_values(self, player: int, moves_left: int | None = None) -> Policy:
        """Return `{infoset: {action: the player's own expected payoff}}`, once play is there.

        Later play is as in `policy`. Where the opponent never leads, it is taken to have made as
        few mistakes as possible, all equally likely. Where chance never leads, values are NaN.
        In a Markov game they count the rewards from that state on, with the most moves left
        that the key allows.

        Args:
            player: 0 or 1.
            moves_left: In a Markov game with a horizon, gives the values of that moment.

        Raises:
            ValueError: If `player` is neither, or the game has no such moment.
            efg.GameError: If the game came from a file that lacks its payoffs or chance's weights.
        """
        player = checked_player(player)
        return self._labelled(player, self._worths_at(player, moves_left).values)

    def to_frame(self, player: int | None = None) -> Any:
        """Return `policy`, `reach` and `action_values` as a pandas DataFrame.

        Args:
            player: 0 or 1; by default both.

        Returns:
            A row for each action, with the columns player, infoset, action, probability, reach
                and value.

        Raises:
            ImportError: If pandas is not installed.
            ValueError: If `player` is no player.
            efg.GameError: If the game came from a file that lacks its payoffs or chance's weights.
        """
        pandas, rows = require("pandas", "frames"), []
        for p in (0, 1) if player is None else (player,):
            reach, values = self.reach(p), self.action_values(p)
            rows += [
                (p, infoset, action, share, reach[infoset], values[infoset][action])
                for infoset, shares in self.policy(p).items()
                for action, share in shares.items()
            ]
        return pandas.DataFrame(rows, columns=_COLUMNS)

    def node(self, line: str = "") -> Node:
        """Return one decision of a poker game, for all hands. No other is looked at or named.

        Args:
            line: The actions and the cards that lead there, as in "bet 50, call, 4c, check".

        Raises:
            ValueError: If nobody acts after `line`. The message says what could come next.
            efg.GameError: If the game is none of `holdem`, `river`, `leduc` and `kuhn`.
        """
        values, behaviour = lambda player: self._worths[player].values, lambda: self.behaviour
        return Node(self.game, line, (self.x, self.y), values, behaviour)

    @cached_property
    def _worths(self) -> Sequence[ActionValues]:
        return kind_of(self.game).action_values(self, None)

    def _worths_at(self, player: int, moves_left: int | None) -> ActionValues:
        if moves_left is None:
            return self._worths[player]
        kind = kind_of(self.game)
        kind.check_moves_left(moves_left)
        return kind.action_values(self, int(moves_left))[player]

    def _labelled(self, player: int, numbers: Vector) -> Policy:
        return kind_of(self.game).labelled(player, self.plays[player], numbers)

    @cached_property
    def best_responses(self) -> Pair:
        """Pure strategies: player 0's best response to `y`, (m,), and player 1's to `x`, (n,)."""
        return self._best_plays[0].strategy, self._best_plays[1].strategy

    @cached_property
    def _best_plays(self) -> tuple[Play, Play]:
        return kind_of(self.game).best_responses(self.plays)

    def best_response(self, player: int) -> Policy:
        """Return `best_responses[player]` as `{infoset: {action: 1.0}}`, where it leads.

        In a Markov game it has every state, and exceptions near a horizon as a `policy` does.

        Args:
            player: 0 or 1.

        Raises:
            ValueError: If `player` is neither.
        """
        player = checked_player(player)
        policy = kind_of(self.game).policy(player, self._best_plays[player])
        played = {
            infoset: {action: share for action, share in shares.items() if share}
            for infoset, shares in policy.items()
        }
        return {infoset: shares for infoset, shares in played.items() if shares}

    def __repr__(self) -> str:
        return (
            f"<Evaluation in {one_line(self.game.name)}: value {self.value:.9g}, bounds "
            f"[{self.lower:.9g}, {self.upper:.9g}], gap {self.gap:.3g}>"
        )


def restriction_of(result: Evaluation, game: efg.Game) -> Restriction[efg.Game]:
    """Return `game` under the lock and the tremble that a result was found with, if any."""
    locked: Any = result.given_behaviour if getattr(result, "lock", None) else ()
    rows = list(map(stated_rows, game.spaces, locked)) or [{}, {}]
    return kind_of(game).restricted(rows, result._tremble)


def checked_player(player: int) -> int:
    """Return `player` if it is 0 or 1."""
    if player not in (0, 1):
        raise ValueError(f"The players are 0 and 1, not {player!r}.")
    return int(player)
