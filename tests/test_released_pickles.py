"""Solutions that a release pickled, with their games, still open and can be worked with."""

import gzip
import pickle
from pathlib import Path

import pytest

import nbsolve

PICKLES = sorted((Path(__file__).parent / "samples" / "pickles_8968785").iterdir())


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: path.name)
def test_a_pickled_solution_opens_whole(path, tmp_path):
    solution, policy, values = pickle.loads(gzip.decompress(path.read_bytes()))
    assert solution.policy(0) == policy
    assert solution.action_values(0).keys() == values.keys()
    assert nbsolve.evaluate(solution.game, solution).gap <= 2e-6
    assert nbsolve.solve(solution.game, tol=1e-6).value == pytest.approx(solution.value, abs=2e-6)
    solution.save(tmp_path / "again.npz")
    assert nbsolve.load_solution(tmp_path / "again.npz").policy(0) == policy
