import pytest
from matplotlib.figure import Figure

import efg
import nbsolve
from tests.support import solve_quietly


def labels(solution):
    axes = nbsolve.plot_strategies(solution, Figure().subplots(1, 2))
    return [[label.get_text() for label in ax.get_yticklabels()] for ax in axes]


def test_labels_keep_what_tells_infosets_apart():
    for shown in labels(solve_quietly("leduc_poker", "dcfr", max_iter=20)):
        assert len(set(shown)) == len(shown) == 30
        assert all("Private: " in label and "…" not in label for label in shown)
        assert any("Public: " in label for label in shown)


@pytest.mark.parametrize("names", [[f"{'a' * 40}{k}{'z' * 40}" for k in "xy"], ["a\nb", "a b"]])
def test_labels_differ_however_alike_the_names_are(names):
    rows, _ = labels(nbsolve.solve(efg.MatrixGame([[1, 0], [0, 1]], names)))
    assert len(set(rows)) == 2
