"""OpenSpiel's games that the catalogue also has, on compiled rules."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pyspiel

_MOST_BIDS = 22
"""The most distinct bids that the catalogue's `dice` takes."""

_MOST_CELLS = 9
"""The largest board that its `blind_hex` takes."""

_MOST_CARDS = {"descending": 8, "ascending": 8, "random": 6}
"""The most cards that its `bidding` takes, for each order of the prizes."""

_MOVE_COUNT = (
    " Its players do not learn how many moves have been made, which OpenSpiel's strings tell them."
)


def twin_of(game: "pyspiel.Game") -> str | None:
    """Return the catalogue's name for a `pyspiel.Game` with just these parameters, if any."""
    find = _FINDERS.get(game.get_type().short_name)
    return find(game.get_parameters()) if find else None


def advice_for(game: "pyspiel.Game") -> str:
    """Return sentences that point to the game's equivalent in the catalogue, or ''."""
    if (twin := twin_of(game)) is None:
        return ""
    differs = twin.startswith("blind_hex") and "abrupt" not in twin
    return f'"{twin}" is this game on compiled rules, and loads far sooner.{_MOVE_COUNT * differs}'


def _liars_dice(given: dict[str, Any]) -> str | None:
    sides, dice = given["dice_sides"], given["numdice"]
    if given["bidding_rule"] == "reset-face" and 2 * dice * sides <= _MOST_BIDS:
        return f"dice(sides={sides},dice={dice})"
    return None


def _goofspiel(given: dict[str, Any]) -> str | None:
    cards, prizes = given["num_cards"], given["points_order"]
    is_usual = given["returns_type"] == "win_loss" and given["num_turns"] in (-1, cards)
    if is_usual and given["imp_info"] and cards <= _MOST_CARDS[prizes]:
        return f"bidding(cards={cards},prizes={prizes})"
    return None


def _dark_hex(given: dict[str, Any]) -> str | None:
    rows, columns = (given.get(side, given["board_size"]) for side in ("num_rows", "num_cols"))
    fits = min(rows, columns) > 1 and rows * columns <= _MOST_CELLS
    if fits and given["obstype"] == "reveal-nothing":
        abrupt = ",abrupt=true" * (given["gameversion"] == "adh")
        return f"blind_hex(rows={rows},columns={columns}{abrupt})"
    return None


def _phantom_ttt(given: dict[str, Any]) -> str | None:
    if given["obstype"] == "reveal-nothing":
        return "blind_tic_tac_toe" + "(abrupt=true)" * (given.get("gameversion") == "abrupt")
    return None


_FINDERS: dict[str, Callable[[dict[str, Any]], str | None]] = {
    "liars_dice": _liars_dice,
    "goofspiel": _goofspiel,
    "dark_hex": _dark_hex,
    "phantom_ttt": _phantom_ttt,
}
