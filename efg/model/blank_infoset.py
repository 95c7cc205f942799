"""Recover the infoset named '' from old files, which replaced that name with a number.

In OpenSpiel, '' is the first decision of most board games. Files of version 1 may name it by its
position among the player's infosets in the order of the walk, which is nearly always '0'. If
another infoset has that name, the later of the two is '0 (2)'.
"""

from collections.abc import Collection, Sequence


def positions_in(names: Collection[str]) -> list[int]:
    """Return the positions that appear as numbers in `names`, and so may have replaced ''."""
    digits = len(str(len(names)))
    numbers = (int(name) for name in names if name.isdecimal() and len(name) <= digits)
    return [number for number in numbers if number < len(names)]


def restored(names: Sequence[str], met: Sequence[str]) -> Sequence[str]:
    """Return `names` with '' restored, given the true names of the first infosets in the walk."""
    if "" not in met:
        return names
    number = str(position := met.index(""))
    repeat = f"{number} (2)"
    true = {repeat: ""} if number in met[:position] else {number: "", repeat: number}
    return [true.get(name, name) for name in names]


def true_names(numbered: Collection[str], true: Collection[str]) -> dict[str, str]:
    """Map each name in `numbered` that the numbering of '' has changed to its name in `true`."""
    if "" in numbered or "" not in true:
        return {}
    strays = [name for name in numbered if name not in true]
    if strays == ["0 (2)"] and "0" in true:
        return {"0": "", "0 (2)": "0"}
    return {strays[0]: ""} if len(strays) == 1 and strays[0].isdecimal() else {}
