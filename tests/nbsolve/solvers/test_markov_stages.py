"""The pieces of the Markov methods: one state's matrix game, and the order of the states."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import efg
from nbsolve.core.clock import Clock
from nbsolve.kernels.jit import read_only
from nbsolve.solvers.markov.arrays import arrays_of
from nbsolve.solvers.markov.components import find_components
from nbsolve.solvers.markov.stage import solve_stage, workspace_for
from nbsolve.solvers.markov.supports import solve_from_supports
from nbsolve.solvers.markov.sweep import Sweeper


def awkward_matrices(rng, count):
    for _ in range(count):
        m, n = rng.integers(1, 14, 2)
        ties = rng.integers(-1, 2, (m, n)).astype(float)
        yield ties
        yield ties + 10.0 ** rng.integers(-16, -6) * rng.normal(size=(m, n))
        yield rng.normal(size=(m, 2)) @ rng.normal(size=(2, n))
        yield rng.normal(size=(3, 3))[rng.integers(3, size=m)][:, rng.integers(3, size=n)]
        yield 10.0 ** rng.choice([-100, 100]) * rng.normal(size=(m, n))


def sweep_twice(matrices):
    """Each matrix as a state of its own. The second sweep starts from other games' supports."""
    count, cells = len(matrices), sum(A.size for A in matrices)
    links = sparse.csr_array((np.ones(cells), np.zeros(cells, int), np.arange(cells + 1)))
    links.resize(cells, count)
    stay = np.split(np.arange(cells), np.cumsum([A.size for A in matrices])[:-1])
    sweeper = Sweeper(efg.MarkovGame(matrices, [links[rows] for rows in stay], 0.0), Clock())
    values = np.zeros(count)
    arrays = sweeper.arrays
    for sign in -1, 1:
        sweeper.arrays = arrays._replace(rewards=read_only(sign * arrays.rewards))
        sweeper.sweep(np.arange(count), np.zeros(count), values, 0.0)
    return (
        values,
        np.split(arrays.x, arrays.first_x[1:-1]),
        np.split(arrays.y, arrays.first_y[1:-1]),
    )


def test_degenerate_and_large_matrices_are_solved():
    rng = np.random.default_rng(0)
    matrices = [*awkward_matrices(rng, 200), rng.normal(size=(210, 200))]
    for A, value, x, y in zip(matrices, *sweep_twice(matrices), strict=True):
        assert min(x.min(), y.min()) >= 0
        assert [x.sum(), y.sum()] == pytest.approx([1, 1], abs=1e-14)
        error = 1e-11 * np.abs(A).max()
        assert (A @ y).max() - error <= value <= (x @ A).min() + error


@pytest.mark.parametrize("drift", [0, 1e-6, 0.03, 1])
def test_large_stage_games_are_solved_from_the_previous_supports(drift):
    rng, count, shape = np.random.default_rng(0), 50, (12, 15)
    before = rng.normal(size=(count, *shape))
    after = before + drift * rng.normal(size=before.shape)
    game = efg.MarkovGame(before, np.full((count, *shape, count), 1 / count), 0.0)
    sweeper, values, tol = Sweeper(game, Clock()), np.zeros(count), 1e-12
    sweeper.sweep(np.arange(count), values, np.zeros(count), tol)
    arrays = sweeper.arrays._replace(rewards=read_only(after.ravel()))
    workspace, solved = sweeper.workspaces[0], 0
    for state, A in enumerate(after):
        x, y = arrays.x.reshape(count, -1)[state], arrays.y.reshape(count, -1)[state]
        old_x, old_y = x.copy(), y.copy()
        value = solve_from_supports(arrays, state, values, tol, workspace)
        has_changed = [(x != old_x).any(), (y != old_y).any()]
        if np.isnan(value):
            assert not any(has_changed)
            continue
        solved += 1
        assert (A @ y).max() - 2 * tol <= value <= (x @ A).min() + 2 * tol
        assert workspace.replaced.tolist() == has_changed
        assert drift or not any(has_changed)
    assert solved == count if drift < 1 else 0 < solved < count


def test_a_strategy_that_is_still_optimal_is_kept():
    A, workspace = np.array([[1.0, 0.0], [2.0, 0.0]]), workspace_for(np.array([[2, 2]]))
    x, y = np.array([0.25, 0.75]), np.array([1.0, 0.0])
    assert solve_stage(A, x, y, 0.0, workspace) == 0
    assert (x.tolist(), y.tolist()) == ([0.25, 0.75], [0, 1])
    assert workspace.replaced.tolist() == [False, True]


@pytest.mark.parametrize("seed", range(10))
def test_components_are_scipys_and_follow_what_they_lead_to(seed):
    rng, count = np.random.default_rng(seed), 60
    following = np.clip(np.arange(count).repeat(2) + rng.integers(-2, 6, 2 * count), 0, count - 1)
    links = np.eye(count)[following].reshape(count, 2, 1, count)
    components = find_components(
        arrays_of(efg.MarkovGame(rng.normal(size=(count, 2, 1)), links, 0.5))
    )
    ours = np.empty(count, int)
    ours[components.order] = np.cumsum(components.is_last) - components.is_last
    leads = links.sum(axis=(1, 2)) > 0
    theirs = connected_components(leads, connection="strong")[1]
    assert np.array_equal(ours[:, None] == ours, theirs[:, None] == theirs)
    assert (ours.repeat(2) >= ours[following]).all()
    assert np.array_equal(components.is_on_cycle, (leads & (theirs[:, None] == theirs)).any(axis=1))
