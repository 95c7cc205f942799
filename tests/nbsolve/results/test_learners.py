"""Repeated evaluation of policies that change, against OpenSpiel's own NashConv."""

import copy
import gc
import pickle
import weakref

import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import cfr
from open_spiel.python.policy import Policy, TabularPolicy

import efg
import nbsolve
from tests.support import loaded, solve_quietly

KUHN = "kuhn_poker"
DICE = "liars_dice(dice_sides=2)"  # Some actions are illegal.
BIDS = "goofspiel(num_cards=3,imp_info=true,points_order=descending)"  # Moves are simultaneous.
BOARD = "mnk(m=2,n=2,k=2)"  # It has observation tensors only, and an infoset named ''.


def noisy(name, seed=0):
    table = TabularPolicy(pyspiel.load_game_as_turn_based(name))
    return table.copy_with_noise(1.0, 1.0, np.random.RandomState(seed))


def nash_conv(policy):
    """OpenSpiel's figure, from what the policy answers at each state."""
    rows = {
        state.information_state_string(): list(policy.action_probabilities(state).items())
        for state in policy.states
    }
    return pytest.approx(pyspiel.nash_conv(policy.game, rows), abs=1e-6)


def as_dicts(policy):
    return {s.information_state_string(): policy.action_probabilities(s) for s in policy.states}


@pytest.fixture
def in_bulk_only(monkeypatch):
    """A fault in reading in bulk would otherwise hide behind the row-by-row fallback."""
    monkeypatch.delattr("efg.policies.tables.as_row")


def redraw_a_row(table, rng):
    row = table.action_probability_array[rng.integers(len(table.states))]
    row[row > 0] = rng.dirichlet(np.ones(np.count_nonzero(row > 0)))


def shuffle_rows(table, rng):
    order = rng.permutation(len(table.action_probability_array))
    table.action_probability_array[order] = table.action_probability_array.copy()
    table.state_lookup.update({key: order[row] for key, row in table.state_lookup.items()})


def swap_two_keys(table, rng):
    state = rng.choice(table.states)
    alike = [other for other in table.states if other.legal_actions() == state.legal_actions()]
    one, other = (each.information_state_string() for each in (state, rng.choice(alike)))
    lookup = table.state_lookup
    lookup[one], lookup[other] = lookup[other], lookup[one]


def move_a_key_last(table, rng):
    key = str(rng.choice(list(table.state_lookup)))
    table.state_lookup[key] = table.state_lookup.pop(key)


def add_a_row_and_a_column(table, rng):
    table.action_probability_array = np.pad(table.action_probability_array, ((0, 1), (0, 1)))


def change_precision_and_order(table, rng):
    dtype, order = rng.choice(["f4", "f8"]), rng.choice(["C", "F"])
    table.action_probability_array = table.action_probability_array.astype(dtype, order=order)


TABLE_CHANGES = [
    redraw_a_row,
    shuffle_rows,
    swap_two_keys,
    move_a_key_last,
    add_a_row_and_a_column,
    change_precision_and_order,
]


@pytest.mark.parametrize("name", [KUHN, DICE, BIDS])
def test_a_tabular_policy_is_followed_through_any_changes(name, in_bulk_only, monkeypatch):
    monkeypatch.delattr("efg.openspiel.policy.tabulate")
    table, rng = noisy(name), np.random.default_rng(1)
    for change in rng.choice(TABLE_CHANGES, 40):
        change(table, rng)
        given = [table, copy.copy(table), (table, table)][rng.integers(3)]
        assert nbsolve.evaluate(loaded(name), given).gap == nash_conv(table), change.__name__


@pytest.mark.parametrize("name", [KUHN, DICE, BIDS, BOARD])
def test_dictionaries_are_followed_through_any_changes(name, in_bulk_only):
    policy, rng = noisy(name), np.random.default_rng(2)
    table = as_dicts(policy)
    legal = {key: list(row) for key, row in table.items()}
    for _ in range(40):
        key = list(table)[rng.integers(len(table))]
        if rng.random() < 0.3:
            table[key] = table.pop(key)
        count = len(table[key]) if rng.random() < 0.7 else rng.integers(len(legal[key])) + 1
        actions = rng.permutation(legal[key])[:count].tolist()
        table[key].clear()
        table[key].update(zip(actions, rng.dirichlet(np.ones(count)), strict=True))
        pairs = {k: [(a, row.get(a, 0.0)) for a in legal[k]] for k, row in table.items()}
        gap = pytest.approx(pyspiel.nash_conv(policy.game, pairs))
        for given in table, pairs, pyspiel.TabularPolicy(pairs):
            assert nbsolve.evaluate(loaded(name), given).gap == gap


def test_a_solvers_average_policy_step_by_step(in_bulk_only):
    solver = cfr.CFRSolver(pyspiel.load_game(KUHN))
    for _ in range(3):
        solver.evaluate_and_update_policy()
        average = solver.average_policy()
        assert nbsolve.evaluate(loaded(KUHN), average).gap == nash_conv(average)


class Contrary(TabularPolicy):
    def action_probabilities(self, state, player_id=None):
        return {1 - action: p for action, p in super().action_probabilities(state).items()}


def test_a_table_that_answers_otherwise_than_its_array_is_asked():
    plain = noisy(KUHN)
    before = nbsolve.evaluate(loaded(KUHN), plain).gap
    subclassed, patched, borrowing = Contrary(plain.game), copy.copy(plain), copy.copy(plain)
    subclassed.action_probability_array = plain.action_probability_array
    patched.policy_for_key = lambda key: plain.policy_for_key(key)[::-1]
    borrowing.action_probabilities = noisy(KUHN, 1).action_probabilities
    for table in subclassed, patched, borrowing:
        assert nbsolve.evaluate(loaded(KUHN), table).gap == nash_conv(table) != before


def test_a_policy_may_play_on_in_the_state_that_it_is_given():
    class Impatient(Policy):
        def action_probabilities(self, state, player_id=None):
            answer = table.action_probabilities(state)
            state.apply_action(0)
            return answer

    table = noisy(KUHN)
    for _ in range(2):
        assert nbsolve.evaluate(loaded(KUHN), Impatient(table.game, [0, 1])).gap == nash_conv(table)


@pytest.mark.parametrize(
    ("row", "message"),
    [([np.nan, 1], "sum to nan"), ([0.5, 0.4], "sum to 0.9"), ([2, -1], "at least 0")],
)
def test_a_row_that_goes_bad_is_named(row, message):
    table = noisy(KUHN)
    rows = as_dicts(table)
    for given in table, rows:
        nbsolve.evaluate(loaded(KUHN), given)
    table.policy_for_key("1b")[:] = row
    rows["1b"].update(enumerate(row))
    for given in table, rows:
        with pytest.raises(ValueError, match=f"'1b' of player 1 .*{message}"):
            nbsolve.evaluate(loaded(KUHN), given)


def test_mass_on_an_illegal_action():
    table = noisy(DICE)
    rows, truth = table.to_dict(), nash_conv(table)
    assert nbsolve.evaluate(loaded(DICE), rows).gap == truth
    table.action_probability_array[table.legal_actions_mask == 0] = 0.5
    assert nbsolve.evaluate(loaded(DICE), table).gap == truth  # The policy never plays those.
    with pytest.raises(ValueError, match="There is no action"):
        nbsolve.evaluate(loaded(DICE), table.to_dict())


def test_a_removed_row_matters_only_once_it_is_reached():
    table = noisy(KUHN)
    table.policy_for_key("0")[:] = 0, 1
    rows, truth = as_dicts(table), nash_conv(table)
    del rows["0pb"], table.state_lookup["0pb"]
    space = loaded(KUHN).spaces[0]
    for given in table, rows:
        result = nbsolve.evaluate(loaded(KUHN), given)
        assert result.gap == truth
        unsaid = np.isnan(result.given_behaviour[0])
        assert np.array_equal(unsaid, space.owner == space.infosets.index("0pb"))
    table.policy_for_key("0")[:] = 1e-9, 1
    rows["0"][0] = 1e-9
    for given in table, rows:
        with pytest.raises(ValueError, match="reaches infoset '0pb' of player 0"):
            nbsolve.evaluate(loaded(KUHN), given)


def test_an_evaluation_keeps_its_own_copy_of_what_is_never_reached():
    game, table = loaded(KUHN), noisy(KUHN)
    table.policy_for_key("0")[:], table.policy_for_key("0pb")[:] = (0, 1), (0.25, 0.75)
    results = [nbsolve.evaluate(game, table), nbsolve.evaluate(game, as_dicts(table))]
    results += [nbsolve.evaluate(game, table, results[0].y), nbsolve.evaluate(game, results[0])]
    table.action_probability_array[:] = 0.5
    place = game.spaces[0].sequences(game.spaces[0].infosets.index("0pb"))
    assert [list(result.given_behaviour[0][place]) for result in results] == [[0.25, 0.75]] * 4
    assert results[2].given_behaviour[1] is None


def test_action_values_follow_the_policy_below_an_action_that_it_never_takes():
    table = noisy(KUHN)
    table.policy_for_key("0")[:], table.policy_for_key("0pb")[:] = (0, 1), (0.25, 0.75)
    bets = np.mean([table.policy_for_key(key)[1] for key in ("1p", "2p")])
    passing = -(1 - bets) - bets * (0.25 * 1 + 0.75 * 2)  # The lowest card always loses.
    assert nbsolve.evaluate(loaded(KUHN), table).action_values(0)["0"]["Pass"] == pytest.approx(
        passing
    )


def test_nothing_outlives_the_game_or_holds_the_policy():
    game, table = efg.load(KUHN), noisy(KUHN)
    for given in table, as_dicts(table), linear(KUHN), pyspiel.GetRandomPolicy(table.game, 1):
        nbsolve.evaluate(game, given)
    assert nbsolve.evaluate(pickle.loads(pickle.dumps(game)), table).gap == nash_conv(table)
    policy, tree = weakref.ref(table), weakref.ref(game)
    del table
    assert policy() is None
    del game
    gc.collect()
    assert tree() is None


def linear(game, seed=0):
    """A softmax of random weights."""
    inputs = nbsolve.network_inputs(game)
    weights = np.random.default_rng(seed).normal(
        size=(inputs.tensors.shape[1], inputs.masks.shape[1])
    )

    def network(tensors, masks):
        shares = np.exp(tensors @ weights) * masks
        return shares / shares.sum(axis=1, keepdims=True)

    return network


def asked_state_by_state(name, networks):
    """The table of networks that are shown OpenSpiel's own tensors, one state at a time."""
    table = TabularPolicy(pyspiel.load_game_as_turn_based(name))
    for row, state in zip(table.action_probability_array, table.states, strict=True):
        player = state.current_player()
        own = state.simultaneous_game_state() if name == BIDS else state
        tensor = (own.observation_tensor if name == BOARD else own.information_state_tensor)(player)
        row[:] = networks[player](np.array([tensor]), np.array([state.legal_actions_mask()]))[0]
    return table


@pytest.mark.parametrize("name", [KUHN, DICE, BIDS, BOARD])
def test_networks_get_openspiels_nash_conv(name):
    one, other = linear(name), linear(name, 1)
    shared, separate = (
        asked_state_by_state(name, [one] * 2),
        asked_state_by_state(name, [one, other]),
    )
    assert nbsolve.evaluate(loaded(name), one).gap == nash_conv(shared)
    assert nbsolve.evaluate(loaded(name), one, other).gap == nash_conv(separate)
    assert nbsolve.evaluate(loaded(name), one, separate).gap == nash_conv(separate)


@pytest.mark.parametrize("name", ["mnk(m=1,n=4,k=2)", "oshi_zumo(coins=3,size=1,horizon=2)"])
def test_a_game_that_goes_by_states_gives_its_observations(name):
    game, table = efg.markov_form(name), TabularPolicy(pyspiel.load_game_as_turn_based(name))
    network = linear(game)
    for row, state in zip(table.action_probability_array, table.states, strict=True):
        own = state if name.startswith("mnk") else state.simultaneous_game_state()
        tensor = own.observation_tensor(state.current_player())
        row[:] = network(np.array([tensor]), np.array([state.legal_actions_mask()]))[0]
    assert nbsolve.evaluate(game, network).gap == nash_conv(table)


def test_a_network_is_called_once_with_the_published_arrays_and_may_spoil_them():
    game, network, seen = loaded(DICE), linear(DICE), []

    def careless(tensors, masks):
        seen.append((tensors.tolist(), masks.tolist()))
        shares = network(tensors, masks)
        tensors[:], masks[:] = 7, False
        return shares

    gaps = {nbsolve.evaluate(game, given).gap for given in (careless, careless, [careless] * 2)}
    assert max(gaps) == pytest.approx(min(gaps))
    nbsolve.network_inputs(game).tensors[:] = 7
    inputs = [nbsolve.network_inputs(game, player) for player in (None, None, 0, 1)]
    assert seen == [(each.tensors.tolist(), each.masks.tolist()) for each in inputs]
    theirs = TabularPolicy(pyspiel.load_game(DICE))
    rows = [theirs.state_lookup[name] for name in inputs[0].infosets]
    assert np.array_equal(inputs[0].tensors, theirs.state_in[rows])
    assert np.array_equal(inputs[0].masks, theirs.legal_actions_mask[rows])
    assert list(inputs[0].players) == [theirs.states[row].current_player() for row in rows]


def test_what_else_takes_a_network():
    network = linear(KUHN)
    result = nbsolve.evaluate(loaded(KUHN), network)
    assert nbsolve.evaluate(efg.normal_form(KUHN), network).gap == pytest.approx(result.gap)
    started = solve_quietly(loaded(KUHN), "cfr+", start=network, max_iter=0)
    assert started.x == pytest.approx(result.x)


class NeedsDetaching:
    """NumPy cannot read this, as it cannot read a PyTorch tensor that records gradients."""

    def __init__(self, array, has_gradient=True):
        self.array, self.has_gradient = array, has_gradient

    def detach(self):
        return NeedsDetaching(self.array, False)

    def cpu(self):
        return self

    def element_size(self):
        return self.array.itemsize

    def __array__(self, dtype=None, copy=None):
        if self.has_gradient:
            raise RuntimeError("Can't call numpy() on Tensor that requires grad.")
        return self.array


@pytest.mark.parametrize("wrap", [np.float32, np.asfortranarray, np.ndarray.tolist, NeedsDetaching])
def test_outputs_of_other_types(wrap):
    network = linear(DICE)
    result = nbsolve.evaluate(loaded(DICE), lambda *inputs: wrap(network(*inputs)))
    assert result.gap == pytest.approx(nbsolve.evaluate(loaded(DICE), network).gap)


@pytest.mark.parametrize(
    ("network", "message"),
    [
        (lambda tensors, masks: np.where(masks, -0.3, -np.inf), "If these are logits"),
        (lambda tensors, masks: np.full(masks.shape, 1 / 5), "went to illegal actions"),
        (lambda tensors, masks: np.full(masks.shape, np.nan), "diverged"),
        (lambda tensors, masks: masks.T, r"shape \(32, 5\), not \(5, 32\)"),
        (lambda tensors, masks: (masks, masks[:, 0]), "one array .* not this tuple"),
        (lambda tensors, masks: [NeedsDetaching(masks)] * 2, "one array .* not this list"),
        (lambda tensors, masks: None, "not this NoneType"),
        (lambda state: {0: 1.0}, r"must take \(tensors, masks\)"),
    ],
)
def test_a_faulty_network_is_told_why(network, message):
    with pytest.raises(ValueError, match=message):
        nbsolve.evaluate(loaded(DICE), network)


def test_a_networks_own_error_is_not_hidden():
    with pytest.raises(TypeError, match="len"):
        nbsolve.evaluate(loaded(KUHN), lambda tensors, masks: len(1))


@pytest.mark.parametrize(
    ("load", "message"),
    [
        (lambda: efg.load("kuhn(cards=3)"), "Only OpenSpiel's games"),
        (lambda: efg.load([[1, 2]]), "Only OpenSpiel's games"),
        (lambda: efg.markov_form("dots_and_boxes(num_rows=1,num_cols=1)"), "more than the state"),
        (lambda: efg.load("coordinated_mp"), "has no tensors"),
    ],
)
def test_a_game_without_tensors(load, message):
    with pytest.raises(efg.UnsupportedGameError, match=message):
        nbsolve.evaluate(load(), lambda tensors, masks: masks)
