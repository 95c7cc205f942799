import json
from fractions import Fraction

import pytest

import efg
import nbsolve


@pytest.mark.parametrize("folder", ["small", "public"])
def test_every_file_gives_its_value_or_its_refusal(shared_games, folder):
    expected = json.loads((shared_games / folder / "expected.json").read_text())
    assert len(expected) > 10
    for name, answer in expected.items():
        path = shared_games / folder / name
        if "refuse" in answer:
            with pytest.raises(efg.GameError, match=answer["refuse"]):
                efg.load(path)
            continue
        game, value = efg.load(path), Fraction(answer["value"])
        solution = nbsolve.solve(game)
        assert Fraction(solution.lower) <= value <= Fraction(solution.upper), name
        assert nbsolve.solve(game, exact=True).exact.value == value, name
