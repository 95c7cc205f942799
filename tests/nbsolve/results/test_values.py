import pickle
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations

import numpy as np
import pyspiel
import pytest
import treys
from scipy.sparse.linalg import aslinearoperator
from scipy.special import softmax

import efg
import nbsolve
from efg import cache
from efg.formats import archive
from tests.support import SAMPLES, chance, leaf, loaded, move, random_tree, solve_quietly

SIDES = "row", "column"
BIDDING = "goofspiel(num_cards=3,imp_info=true)"
RIVER = "river(range0=AsAh QQ:0.3 6h5h AdJd,range1=AsQs KhKd:0.7 JhTh 6h6d,bets=1,raises=2)"


def random_policies(game, seed, never=0.0):
    """No equilibrium. Each action but one of an infoset is left out with probability `never`."""
    rng = np.random.default_rng(seed)

    def row(actions):
        shares = rng.uniform(0.1, 1, len(actions)) * (rng.random(len(actions)) >= never)
        shares[rng.integers(len(actions))] += 0.1
        return dict(zip(actions, shares / shares.sum(), strict=True))

    return [dict(zip(s.infosets, map(row, s.actions), strict=True)) for s in game.spaces]


def evaluated(game, seed=0, never=0.0):
    return nbsolve.evaluate(game, *random_policies(game, seed, never))


def plain_walk(root, result, player, tremble=1e-40):
    """Reach and values by recursion. The opponent trembles on the way to an infoset, not after."""
    policies = [result.policy(0), result.policy(1)]
    reach, weights, sums = defaultdict(float), defaultdict(float), defaultdict(float)

    def decide(state, mover, after, true, belief):
        name = state.information_state_string(mover)
        actions = state.legal_actions(*[mover] * is_simultaneous(state))
        shares = np.array([*policies[mover][name].values()])
        values = np.array(
            [
                after(action, true * p, belief * (1 if mover == player else p or tremble))
                for action, p in zip(actions, shares, strict=True)
            ]
        )
        if mover == player:
            reach[name] += true
            weights[name] += belief
            sums[name] += belief * values
        return shares @ values

    def is_simultaneous(state):
        return state.current_player() == pyspiel.PlayerId.SIMULTANEOUS

    def walk(state, true, belief):
        def together(own, other, *odds):
            child = state.clone()
            child.apply_actions([other, own] if player else [own, other])
            return walk(child, *odds)

        def unseen(own, *odds):
            return decide(state, 1 - player, lambda *rest: together(own, *rest), *odds)

        def alone(action, *odds):
            return walk(state.child(action), *odds)

        if state.is_terminal():
            return state.returns()[player]
        if state.is_chance_node():
            return sum(p * alone(a, true * p, belief * p) for a, p in state.chance_outcomes())
        if is_simultaneous(state):
            return decide(state, player, unseen, true, belief)
        return decide(state, state.current_player(), alone, true, belief)

    walk(root, 1.0, 1.0)
    return reach, {name: sums[name] / (weights[name] or np.nan) for name in sums}


def assert_as_walked(root, result, atol=1e-11):
    for player in 0, 1:
        reach, values = plain_walk(root, result, player)
        ours = result.action_values(player)
        assert list(ours) == list(result.reach(player)) == list(result.policy(player))
        assert result.reach(player) == pytest.approx(reach, rel=1e-11, abs=1e-15)
        np.testing.assert_allclose(
            [value for row in ours.values() for value in row.values()],
            [value for name in ours for value in values[name]],
            rtol=0,
            atol=atol,
        )


@pytest.mark.parametrize(
    ("name", "never"),
    [("kuhn_poker", 0), ("kuhn_poker", 0.7), ("leduc_poker", 0.3), (BIDDING, 0), (BIDDING, 0.5)],
)
def test_values_are_those_of_openspiels_tree(name, never):
    root = pyspiel.load_game(name).new_initial_state()
    assert_as_walked(root, evaluated(loaded(name), never=never))


@pytest.mark.parametrize(
    "solve",
    [
        lambda game: nbsolve.solve(game, exact=True),
        lambda game: nbsolve.solve(game, tremble=0.05),
        lambda game: nbsolve.quantal_response(game, 0.02),
        lambda game: solve_quietly(game, "cfr+", max_iter=7),
    ],
)
def test_every_kind_of_solution_has_values(solve):
    assert_as_walked(pyspiel.load_game("kuhn_poker").new_initial_state(), solve("kuhn_poker"))


@pytest.mark.parametrize("seed", range(25))
def test_random_trees_with_branches_that_never_happen(seed):
    root = random_tree(np.random.default_rng(seed))
    assert_as_walked(root, evaluated(efg.from_tree(root), seed, never=0.5))


@pytest.mark.parametrize("common", [0, 1e9])
def test_each_player_of_a_constant_sum_game_gets_its_own_payoff(common):
    def end(payoff):
        return leaf(common + payoff, 10 - payoff)

    def deal(card, *payoffs):
        return move(0, card, end(4), move(1, "bet", *map(end, payoffs)))

    root = chance((0.3, deal("high", 6, 9)), (0.7, deal("low", 6, 1)))
    result = evaluated(efg.from_tree(root))
    assert_as_walked(root, result, atol=1e-14 + 4e-16 * common)
    values = [*result.action_values(1)["bet"].values()]
    np.testing.assert_allclose(values, plain_walk(root, result, 1)[1]["bet"], rtol=1e-14)


def test_a_belief_needs_no_tremble_that_could_underflow():
    root = move(0, "last", leaf(3), leaf(-5))
    for depth in range(60):
        root = move(1, str(depth), leaf(-9), root)
    game = efg.from_tree(root)
    stops = {name: {"0": 1} for name in game.spaces[1].infosets}
    result = nbsolve.evaluate(game, {"last": {"0": 1}}, stops)
    assert result.reach(0) == {"last": 0}
    assert result.action_values(0) == {"last": {"0": 3, "1": -5}}


def betting_tree(result, hands, sign, history="", stakes=(50, 50), player=0):
    """A river's betting after one deal, with a pot of 100, from the labels of its actions."""
    name, children = f"{hands[player]}: {history}".removesuffix(": "), []
    for action in result.policy(player)[name]:
        verb, _, size = action.partition(" ")
        if verb == "fold":
            children.append(leaf(stakes[1] if player else -stakes[0]))
        elif verb == "call" or (verb == "check" and player):
            children.append(leaf(sign * max(stakes)))
        else:
            after, line = list(stakes), f"{history}, {action}".removeprefix(", ")
            after[player] = 50 + float(size or 0)
            children.append(betting_tree(result, hands, sign, line, after, 1 - player))
    return move(player, name, *children)


@pytest.mark.parametrize("seed", range(6))
def test_a_river_against_every_deal(seed):
    def cards(text):
        return [treys.Card.new(text[k : k + 2]) for k in range(0, len(text), 2)]

    queens = {f"Q{a}Q{b}": 0.3 for a, b in combinations("shdc", 2)}
    first = {"AsAh": 1, "6h5h": 1, "AdJd": 1} | queens
    second = {"AsQs": 1, "KhKd": 0.7, "JhTh": 1, "6h6d": 1}
    rank = treys.Evaluator().evaluate
    rank = {hand: rank(cards(hand), cards("Ks9h7d4c2s")) for hand in first | second}
    result = evaluated(loaded(RIVER), seed, never=seed / 6)
    deals = [
        (p * q, betting_tree(result, (a, b), np.sign(rank[b] - rank[a])))
        for a, p in first.items()
        for b, q in second.items()
        if len(set(cards(a + b))) == 4
    ]
    total = sum(p for p, _ in deals)
    assert_as_walked(chance(*((p / total, tree) for p, tree in deals)), result)


@pytest.mark.parametrize("name", ["kuhn", "leduc"])
def test_the_pokers_have_openspiels_values_under_uniform_play(name):
    def rows(source):
        game = loaded(source)
        frame = nbsolve.evaluate(game, *uniform(game)).to_frame()
        totals = frame.groupby(["player", (frame.value + np.pi).round(7)]).reach.sum()
        return totals.to_dict()

    def uniform(game):
        for space in game.spaces:
            menus = (dict.fromkeys(actions, 1 / len(actions)) for actions in space.actions)
            yield dict(zip(space.infosets, menus, strict=True))

    assert rows(name) == pytest.approx(rows(f"{name}_poker"))


@pytest.mark.parametrize(
    "form", [efg.load, efg.sequence_form, lambda game: efg.with_operator(game, operator_of(game))]
)
def test_a_matrix_is_one_decision_each(form):
    A, x, y = np.array([[103, 99, 100], [98, 101, 107]]), [0.25, 0.75], [0.5, 0.5, 0]
    game = form(efg.MatrixGame(A, payoff_sum=200))
    result = nbsolve.evaluate(game, {"row": dict(enumerate(x))}, {"column": dict(enumerate(y))})
    assert [result.reach(0), result.reach(1)] == [{"row": 1}, {"column": 1}]
    assert [*result.action_values(0)["row"].values()] == pytest.approx(A @ y)
    assert [*result.action_values(1)["column"].values()] == pytest.approx(200 - x @ A)


def operator_of(game):
    return aslinearoperator(game.A)


def test_a_quantal_response_is_the_softmax_of_its_values():
    solution = nbsolve.quantal_response(efg.normal_form("kuhn"), 0.1)
    for player, side in enumerate(SIDES):
        values = np.array([*solution.action_values(player)[side].values()])
        assert solution.behaviour[player] == pytest.approx(softmax(values / 0.1), abs=1e-6)


def through(name):
    def reopened(game, folder):
        efg.save(game, folder / name)
        return efg.load(folder / name)

    return reopened


@pytest.mark.parametrize("source", ["kuhn_poker", "kuhn(cards=4)", RIVER, [[1, 2, 0], [3, 0, 0]]])
@pytest.mark.parametrize(
    "carry",
    [
        through("game.npz"),
        lambda game, _: pickle.loads(pickle.dumps(game)),
        lambda game, _: efg.explicit(game),
        lambda game, _: efg.with_operator(game, operator_of(game)),
    ],
)
def test_chance_stays_with_a_game(tmp_path, source, carry):
    game = efg.sequence_form(source)
    assert_same_values(evaluated(carry(game, tmp_path).replace(source=None)), evaluated(game))


def assert_same_values(first, second):
    columns = ["probability", "reach", "value"]
    np.testing.assert_allclose(first.to_frame()[columns], second.to_frame()[columns], atol=1e-12)


def test_chance_survives_an_efg_file_the_cache_and_an_executor(tmp_path, monkeypatch):
    monkeypatch.setenv("NBSOLVE_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("NBSOLVE_CACHE", raising=False)
    monkeypatch.setattr(cache, "_WORTH_KEEPING", 0)
    with ThreadPoolExecutor(2) as executor:
        games = [efg.load("kuhn_poker", executor=executor), efg.load("kuhn_poker")]
    assert len(cache.cache_entries()) == 1
    for game in *games, through("game.efg")(games[0], tmp_path):
        assert_same_values(evaluated(game.replace(source=None)), evaluated(loaded("kuhn_poker")))


@pytest.mark.parametrize("name", ["run.npz", "run.json"])
def test_a_saved_solution_has_its_values_or_asks_for_its_game(tmp_path, name):
    solution = nbsolve.solve(efg.explicit(efg.load("kuhn")))
    solution.save(tmp_path / name)
    assert_same_values(nbsolve.load_solution(tmp_path / name), solution)
    (solution := nbsolve.solve("kuhn")).save(tmp_path / name)
    assert_same_values(nbsolve.load_solution(tmp_path / name), solution)
    operator = efg.KroneckerSum(solution.game.A.terms, rooted=True)
    solution = nbsolve.solve(efg.with_operator(solution.game, operator))
    solution.save(tmp_path / name)
    with pytest.raises(efg.GameError, match="give load_solution the game"):
        nbsolve.load_solution(tmp_path / name).reach(0)
    assert "fold" in nbsolve.load_solution(tmp_path / name)._repr_html_()
    assert_same_values(nbsolve.load_solution(tmp_path / name, "kuhn"), solution)


@pytest.mark.parametrize("name", ["solution_v1.npz", "solution_v1.json", "chance_solution_v1.json"])
def test_samples_of_openspiels_games_have_values(name):
    root = pyspiel.load_game("kuhn_poker").new_initial_state()
    assert_as_walked(root, nbsolve.load_solution(SAMPLES / name))


def test_a_sample_with_factored_chance_has_values():
    assert_same_values(
        evaluated(efg.load(SAMPLES / "chance_game_v1.npz")), evaluated(loaded("kuhn"))
    )


def test_an_old_file_whose_source_is_lost_says_what_to_do(tmp_path):
    efg.save(efg.explicit(loaded("kuhn")).replace(chance=None), tmp_path / "old.npz")
    with pytest.raises(efg.GameError, match="from its source again"):
        evaluated(efg.load(tmp_path / "old.npz")).action_values(0)
    other = loaded("kuhn_poker")
    efg.save(other.replace(chance=None, A=2 * other.A), tmp_path / "old.npz")
    with pytest.raises(efg.GameError, match="now gives another game"):
        evaluated(efg.load(tmp_path / "old.npz")).action_values(0)


@pytest.mark.parametrize(
    ("source", "member"),
    [("kuhn", "outer0_shape"), ("kuhn", "inner0_data"), ("kuhn_poker", "data")],
)
def test_damaged_chance_is_refused(source, member):
    bundle = archive.pack_game(efg.explicit(loaded(source)))
    bundle.arrays[f"chance_{member}"] = -np.array(bundle.arrays[f"chance_{member}"])
    with pytest.raises(efg.GameFileError, match="probabilit"):
        archive.unpack_game(bundle)


def test_the_frame_has_a_row_for_each_action():
    solution = nbsolve.solve([[3, -1], [-2, 1]])
    assert len(solution.to_frame()) == 4
    assert solution.to_frame(1).iloc[0].to_dict() == pytest.approx(
        {"player": 1, "infoset": "column", "action": "0"}
        | {"probability": 2 / 7, "reach": 1, "value": -1 / 7}
    )
    for method in solution.to_frame, solution.reach, solution.action_values:
        with pytest.raises(ValueError, match="players are 0 and 1"):
            method(2)
    with pytest.raises(ValueError, match="needs a Markov game"):
        solution.reach(0, moves_left=1)
