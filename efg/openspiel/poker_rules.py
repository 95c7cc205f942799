"""The rules of a poker game, as the ACPC states them and `universal_poker` takes them."""

from typing import NamedTuple

MOST_CHIPS = 2**28
"""Pots and raises are computed in 32 bits, and reach several times a stack."""

MOST_RAISES = 61
"""A round holds 64 moves. With more raises than this, the ACPC's code prints warnings."""

UNCAPPED = 255
"""The number of raises that stands for no cap."""


class PokerRules(NamedTuple):
    """Heads-up poker. Tuples are indexed by player or round; no-limit has no `raise_sizes`."""

    blinds: tuple[int, ...]
    stacks: tuple[int, ...]
    raise_sizes: tuple[int, ...] | None
    max_raises: tuple[int, ...]
    first_players: tuple[int, ...]
    suits: int
    ranks: int
    hole_cards: int
    board_cards: tuple[int, ...]
    abstraction: str

    @property
    def cards_dealt(self) -> int:
        """How many cards a showdown needs."""
        return 2 * self.hole_cards + sum(self.board_cards)

    @property
    def has_every_bet(self) -> bool:
        """Whether any number of chips may be bet."""
        return self.raise_sizes is None and self.abstraction == "fullgame"

    @property
    def text(self) -> str:
        """OpenSpiel's string. It spells out all that matters, since OpenSpiel's defaults differ."""
        is_limit = self.raise_sizes is not None
        # In limit poker, "fcpa" allows every action, and "fullgame" misreads a raise as a fold.
        is_whole_limit_game = is_limit and self.abstraction == "fullgame"
        parameters = {
            "betting": "limit" if is_limit else "nolimit",
            "bettingAbstraction": "fcpa" if is_whole_limit_game else self.abstraction,
            "numPlayers": 2,
            "numRounds": len(self.board_cards),
            "blind": self.blinds,
            "raiseSize" if is_limit else "stack": self.raise_sizes or self.stacks,
            "firstPlayer": self.first_players,
            "maxRaises": self.max_raises,
            "numSuits": self.suits,
            "numRanks": self.ranks,
            "numHoleCards": self.hole_cards,
            "numBoardCards": self.board_cards,
        }
        pairs = (
            f"{name}={' '.join(map(str, value)) if isinstance(value, tuple) else value}"
            for name, value in parameters.items()
        )
        return f"universal_poker({','.join(pairs)})"
