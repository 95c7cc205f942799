"""The state-space walk, on games of a user's own."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import efg
from efg.walk.rules import CHANCE, SIMULTANEOUS
from efg.walk.states import builder, search, size
from tests.markov import Arrays, backward_induction, matrix_value, random_arrays
from tests.support import leaf, move


@dataclass
class Played:
    """Plays `arrays` as a user would write it, with a chance node after each pair of actions."""

    arrays: Arrays = field(repr=False)
    at: int = 0
    pair: tuple | None = None
    paid: float = 0.0
    made: int = 0
    lasts: float = math.inf
    share: float = 0.0

    def is_terminal(self):
        return self.made >= self.lasts

    def current_player(self):
        return CHANCE if self.pair else SIMULTANEOUS

    def legal_actions(self, player):
        return range(self.arrays.rewards[self.at].shape[player])

    def chance_outcomes(self):
        return list(enumerate(self.arrays.transitions[self.at][self.pair]))

    def clone(self):
        return replace(self)

    def apply_actions(self, pair):
        self.pair = tuple(pair)
        self.paid += self.arrays.rewards[self.at][self.pair]

    def child(self, outcome):
        return replace(self, at=outcome, pair=None, made=self.made + 1)

    def returns(self):
        return [self.paid, self.share * self.made - self.paid]


class Table:
    """`nodes[name]` is a pair of payoffs, or a mover and `{action: next name}`; for chance, a
    probability is the action. A key is a name's first letter."""

    def __init__(self, nodes, at="root"):
        self.nodes, self.at, self.node = nodes, at, nodes[at]

    def __str__(self):
        return self.at[0]

    def is_terminal(self):
        return not isinstance(self.node[-1], dict)

    def current_player(self):
        return self.node[0]

    def legal_actions(self):
        return list(self.node[1])

    def chance_outcomes(self):
        return [(share, share) for share in self.node[1]]

    def child(self, action):
        return type(self)(self.nodes, self.node[1][action])

    def returns(self):
        assert self.is_terminal()
        return self.node


def fork(first, second, **more):
    """Two histories that reach states with one key."""
    ends = {"win": (1, -1), "loss": (-1, 1), "x": (0, {"go": "win"}), "y": (0, {"go": "loss"})}
    nodes = {"root": (0, {"left": "a1", "right": "a2"}), "a1": first, "a2": second}
    return Table(nodes | ends | more)


def graph_value(game):
    """Plain backward induction on the graph, which must have a horizon or no loop."""
    graph, values = game.graph, game.graph.final
    for _ in range(game.horizon or len(graph)):
        cells = graph.rewards + game.discount * graph.transitions @ values
        parts = zip(np.split(cells, graph.first_pair[1:-1]), graph.counts, strict=True)
        values = np.array([matrix_value(part.reshape(shape)) for part, shape in parts])
    return graph.opening + graph.start @ values


def position(state):
    return state.at


@pytest.fixture
def short_plays(monkeypatch):
    monkeypatch.setattr(builder, "_ROLLOUTS", 2)
    monkeypatch.setattr(builder, "_REVISIT_ROLLOUT_LENGTH", 2)


@settings(max_examples=5)
@given(st.sampled_from(["discounted", "turns", "ties", "parts"]), st.integers(0, 10**6))
def test_the_graph_is_the_arrays_that_were_played(kind, seed):
    arrays = random_arrays(kind, seed, states=4, actions=2)
    game = efg.markov_form(Played(arrays), key=position, discount=0.8, horizon=4)
    order, graph = list(map(int, game.states)), game.graph
    assert graph.rewards == pytest.approx(
        np.concatenate([arrays.rewards[s].ravel() for s in order])
    )
    rows = np.concatenate([arrays.transitions[s].reshape(-1, 4) for s in order])
    assert graph.transitions.toarray() == pytest.approx(rows[:, order])


def test_a_horizon_cuts_a_game_that_has_no_end_of_states(short_plays):
    arrays = random_arrays("discounted", states=3, actions=2)
    game = efg.markov_form(Played(arrays), key=lambda s: (s.at, s.made), discount=0.8, horizon=3)
    assert graph_value(game) == pytest.approx(backward_induction(arrays._replace(horizon=3))[-1, 0])


def test_endless_play_needs_a_discount(monkeypatch):
    monkeypatch.setattr(builder.Auditor, "run_rollouts", lambda *_: None)
    root = Played(random_arrays("discounted", states=2, actions=1))
    with pytest.raises(efg.UnsupportedGameError, match=r"never end.*state '0', actions '0' and"):
        efg.markov_form(root, key=position)


def test_a_clock_that_the_key_omits_is_found_far_away(short_plays):
    root = Played(random_arrays("discounted", states=2, actions=1), lasts=1000)
    with pytest.raises(efg.GameError, match=r"histories \[.* more\).*only the second ends"):
        efg.markov_form(root, key=position, discount=0.9)


def test_plays_are_steered_to_a_clock_that_random_play_misses():
    nodes = {f"a{n}": (0, {"stop": "win", "go": f"a{n + 1}"}) for n in range(100)}
    root = Table(nodes | {"win": (1, -1), "a100": (0, 0)}, "a0")
    with pytest.raises(efg.GameError, match="action 'go' only the second ends"):
        efg.markov_form(root, discount=0.9)


@pytest.mark.parametrize(
    ("second", "fault"),
    [
        ((1, {"go": "x"}), "player 0 chooses.* second player 1 chooses"),
        ((0, {"go": "x", "stay": "x"}), r"second player 0 chooses from \['go', 'stay'\]"),
        ((0, {"go": "y"}), "action 'go' only the second can lead to 'y'"),
        ((0, {"go": "win"}), "only the second ends"),
    ],
)
def test_a_key_that_merges_states_is_refused_with_both_histories(second, fault):
    with pytest.raises(
        efg.GameError, match=rf"\[left\] and \[right\] both reach state 'a'.*{fault}"
    ):
        efg.markov_form(fork((0, {"go": "x"}), second))


def test_merged_states_may_differ_in_payoffs_or_odds_alone():
    with pytest.raises(efg.GameError, match=r"paid \(1, -1\) and the second \(-1, 1\)"):
        efg.markov_form(fork((0, {"go": "win"}), (0, {"go": "loss"})))
    dice = {"c": (CHANCE, {0.4: "x", 0.6: "y"}), "d": (CHANCE, {0.4: "y", 0.6: "x"})}
    with pytest.raises(efg.GameError, match="different probabilities"):
        efg.markov_form(fork((0, {"go": "c"}), (0, {"go": "d"}), **dice))


def test_a_difference_that_shows_only_later_is_found_by_play(monkeypatch):
    monkeypatch.setattr(search.StateSearch, "_compare", lambda *_: None)
    later = {"b1": (CHANCE, {1.0: "x"}), "b2": (CHANCE, {1.0: "x2"}), "x2": (0, {"go": "loss"})}
    with pytest.raises(efg.GameError, match=r"\[left, go, chance: 1.0\] and \[right, go, chance"):
        efg.markov_form(fork((0, {"go": "b1"}), (0, {"go": "b2"}), **later))


def test_a_third_history_with_another_mover_is_caught_in_a_large_game(monkeypatch):
    monkeypatch.setattr(search, "_PAIRS_TESTING_EVERY_REVISIT", 0)
    monkeypatch.setattr(builder.Auditor, "run_rollouts", lambda *_: None)
    root = fork((0, {"go": "x"}), (0, {"go": "x"}), a3=(1, {"go": "x"}))
    root.node[1]["third"] = "a3"
    with pytest.raises(efg.GameError, match=r"\[left\] and \[third\]"):
        efg.markov_form(root)


def test_the_order_of_actions_and_outcomes_is_no_difference():
    dice = {"c": (CHANCE, {0.4: "x", 0.6: "y"}), "d": (CHANCE, {0.6: "y", 0.4: "x", 0.0: "root"})}
    root = fork((0, {"roll": "c", "quit": "loss"}), (0, {"quit": "loss", "roll": "d"}), **dice)
    game = efg.markov_form(root)
    assert list(game.states) == ["r", "a", "x", "y"]
    assert graph_value(game) == pytest.approx(-0.2)
    assert graph_value(efg.markov_form(root, discount=0.5)) == pytest.approx(-0.05)


@pytest.mark.parametrize(
    ("node", "message"),
    [
        ((CHANCE, {0.5: "win", 0.4: "loss"}), r"after state 'r', action 'right' has.*sum to 0\.9"),
        ((CHANCE, {1.5: "win", -0.5: "loss"}), "non-negative"),
        ((CHANCE, {math.nan: "win"}), "sum to nan"),
        ((CHANCE, {}), "sum to 0"),
        ((CHANCE, {0.5: "b", 0.50001: "win"}), "chance has too many moves after state 'r'"),
        ((math.nan, 0), r"pays \(nan, 0\) after state 'r', action 'right'"),
        ((1, -1, 0), "two payoffs"),
        ((1, 1), "not constant-sum.* 0 to 2.*action 'left' with state 'r', action 'right'"),
        ((1, {}), "state 'b' is not terminal, but has no legal action"),
        ((2, {"go": "win"}), "player 2 after state 'r', action 'right'"),
    ],
)
def test_a_faulty_game_is_refused_by_state_and_action(node, message):
    nodes = {"root": (0, {"left": "win", "right": "b"}), "b": node, "win": (1, -1), "loss": (-1, 1)}
    with pytest.raises(efg.GameError, match=message):
        efg.markov_form(Table(nodes))


def test_a_constant_sum_is_kept_unless_a_discount_spoils_it(short_plays):
    root = fork((0, {"go": "x", "now": "loss"}), (0, {"go": "x", "now": "loss"}))
    root.nodes |= {"win": (3, 0), "loss": (1, 2)}
    game = efg.markov_form(root)
    assert (game.payoff_sum, game.payoff_range, graph_value(game)) == (3, (1, 3), 3)
    with pytest.raises(efg.UnsupportedGameError, match="not constant-sum with this discount"):
        efg.markov_form(root, discount=0.9)
    shared = Played(random_arrays("discounted", states=2, actions=2), share=2.0)
    game = efg.markov_form(shared, key=position, discount=0.5, horizon=3)
    assert game.payoff_sum == pytest.approx(2 + 1 + 0.5)


def test_hidden_information_is_refused():
    class Blind(Table):
        def information_state_string(self, player):
            return "nothing"

    nodes = {"root": (0, {"left": "a", "right": "b"}), "win": (1, -1)}
    with pytest.raises(efg.UnsupportedGameError, match=r"hidden.*state 'a' and in state 'b'"):
        efg.markov_form(Blind(nodes | dict.fromkeys("ab", (1, {"go": "win"}))))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"key": lambda state: [state.at]}, "hashable"),
        ({"key": "at"}, "function of a state"),
        ({"discount": 1.5}, "discount"),
        ({"horizon": 0}, "horizon"),
        ({"max_states": 2}, "more than 2 states.*max_states"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        efg.markov_form(fork((0, {"go": "x"}), (0, {"go": "x"})), **options)


def test_a_root_without_text_needs_a_key():
    class Mute(Table):
        __str__ = object.__str__

    with pytest.raises(efg.GameError, match="Give key="):
        efg.markov_form(Mute({"root": (0, {"go": "win"}), "win": (1, -1)}))


def test_a_markov_game_takes_another_discount_or_an_earlier_horizon():
    arrays = random_arrays("horizon", states=3, actions=2)
    game = arrays.game()
    assert efg.markov_form(game) is efg.markov_form(game, horizon=9) is game
    cut = arrays._replace(discount=0.5, horizon=2, final=None)
    value = graph_value(efg.markov_form(game, discount=0.5, horizon=2))
    assert value == pytest.approx(backward_induction(cut)[-1, 0])
    for form in efg.sequence_form, efg.normal_form:
        with pytest.raises(efg.UnsupportedGameError, match="is a Markov game"):
            form(game)
    with pytest.raises(efg.UnsupportedGameError, match="which has no states"):
        efg.markov_form([[1, 2], [3, 4]])


@pytest.mark.parametrize("walk", [efg.markov_form, efg.from_tree])
@pytest.mark.parametrize("method", ["clone", "apply_actions", "chance_outcomes"])
def test_a_missing_method_is_named(walk, method, monkeypatch):
    monkeypatch.delattr(Played, method)
    monkeypatch.setattr(Played, "information_state_string", lambda s, _: str(s), raising=False)
    with pytest.raises(efg.GameError, match=f"A Played has a .*{method}"):
        walk(Played(random_arrays("discounted"), lasts=1))


def test_a_state_may_hand_its_methods_on_to_another():
    class Wrapped:
        def __init__(self, state):
            self.state = state

        def __getattr__(self, name):
            return getattr(self.state, name)

    root = Played(arrays := random_arrays("discounted"), lasts=1)
    game = efg.markov_form(Wrapped(root), key=lambda state: state.at)
    assert game.graph.rewards == pytest.approx(arrays.rewards[0].ravel())


def test_the_walk_stops_before_it_fills_the_usable_memory(monkeypatch):
    monkeypatch.setenv("NBSOLVE_MEMORY", "1GiB")
    monkeypatch.setattr(size, "_MIN_STATES_TO_SAMPLE", 1)
    monkeypatch.setattr(size, "memory_in_use", iter([0, 800 * 2**20]).__next__)
    with pytest.raises(efg.GameTooLargeError, match=r"800 MiB of the 1\.0 GiB"):
        efg.markov_form(move(0, "a", leaf(0), leaf(1)), key=repr)
