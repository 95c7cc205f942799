"""A pointer from OpenSpiel's classical `dark_hex` to the catalogue's `blind_hex`.

OpenSpiel's strings tell a player how many moves have been made, and so reveal the opponent's failed
tries. That game differs from Dark Hex, so `blind_hex` is suggested but never substituted.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pyspiel

_MOST_CELLS = 9
"""The largest board that `blind_hex` takes."""


def blind_hex_for(game: "pyspiel.Game") -> str | None:
    """Return the catalogue's name for a classical `dark_hex`, or None for any other game."""
    if game.get_type().short_name != "dark_hex":
        return None
    given = game.get_parameters()
    rows, columns = (given.get(side, given["board_size"]) for side in ("num_rows", "num_cols"))
    fits = min(rows, columns) > 1 and rows * columns <= _MOST_CELLS
    if fits and (given["gameversion"], given["obstype"]) == ("cdh", "reveal-nothing"):
        return f"blind_hex(rows={rows},columns={columns})"
    return None


def advice_for(game: "pyspiel.Game") -> str:
    """Return sentences that point from a classical `dark_hex` to `blind_hex`, or else ''."""
    if (name := blind_hex_for(game)) is None:
        return ""
    return (
        f'"{name}" is this game on compiled rules, and loads far sooner. Its players do not learn '
        "how many moves have been made, which OpenSpiel's strings tell them."
    )
