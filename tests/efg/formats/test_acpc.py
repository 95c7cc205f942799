"""ACPC `.game` files, against known values and the rules written out plainly."""

import pickle
import random
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from fractions import Fraction
from multiprocessing import get_context

import pytest
from open_spiel.python.algorithms.exploitability import nash_conv

import efg
import nbsolve
from efg import cache
from efg.formats import acpc
from efg.openspiel.poker_size import check_size
from nbsolve import cli
from tests.support import assert_same_game, lp_value

KUHN = {
    "limit": None,
    "numPlayers": 2,
    "numRounds": 1,
    "blind": (1, 1),
    "raiseSize": (1,),
    "firstPlayer": (1,),
    "maxRaises": (1,),
    "numSuits": 1,
    "numRanks": 3,
    "numHoleCards": 1,
    "numBoardCards": (0,),
}
LEDUC = KUHN | {"numRounds": 2, "raiseSize": (2, 4), "firstPlayer": (1, 1), "maxRaises": (2, 2)}
LEDUC |= {"numSuits": 2, "numBoardCards": (0, 1)}
TWO_BOARDS = LEDUC | {"numRanks": 2, "numBoardCards": (1, 1), "maxRaises": (1, 1)}
NO_LIMIT = {"nolimit": None, "stack": (5, 5)} | {
    key: value for key, value in KUHN.items() if key not in ("limit", "raiseSize", "maxRaises")
}


def gamedef(fields):
    def line(key, value):
        numbers = " ".join(map(str, value)) if isinstance(value, tuple) else value
        return key if value is None else f"{key} = {numbers}"

    return "\n".join(["GAMEDEF", *(line(*field) for field in fields.items()), "END GAMEDEF", ""])


@pytest.fixture
def write(tmp_path, capfd):
    """Writes a file. Afterwards it checks that no C code has printed."""

    def write(fields, name="poker.game"):
        (tmp_path / name).write_text(fields if isinstance(fields, str) else gamedef(fields))
        return tmp_path / name

    yield write
    assert capfd.readouterr().err == ""


@dataclass(frozen=True)
class Poker:
    """Poker by the book, for hands of fewer than five cards. A bet is the total put in."""

    rules: dict
    spent: tuple
    cards: tuple = ()
    seen: tuple = ()
    round: int = 0
    bets: tuple = ()
    last_raise: int = 0
    folded: int | None = None

    def all_in(self, player):
        return self.spent[player] == self.rules.get("stack", (None, None))[player]

    def is_chance_node(self):
        board = sum(self.rules["numBoardCards"][: self.round + 1])
        return len(self.cards) < 2 * self.rules["numHoleCards"] + board

    def is_terminal(self):
        is_over = self.round == self.rules["numRounds"] and not self.is_chance_node()
        return is_over or self.folded is not None

    def chance_outcomes(self):
        deck = range(self.rules["numSuits"] * self.rules["numRanks"])
        left = [card for card in deck if card not in self.cards]
        return [(card, Fraction(1, len(left))) for card in left]

    def current_player(self):
        player = (self.rules["firstPlayer"][self.round] - 1 + len(self.bets)) % 2
        return 1 - player if self.all_in(player) else player

    def legal_actions(self):
        player, high = self.current_player(), max(self.spent)
        moves = ["fold", "call"] if self.spent[player] < high else ["call"]
        cap = self.rules.get("maxRaises", (99,) * 4)[self.round]
        if self.all_in(1 - player) or sum(bet != "call" for bet in self.bets) >= cap:
            return moves
        if "limit" in self.rules:
            return [*moves, high + self.rules["raiseSize"][self.round]]
        least, stack = (
            high + max(self.last_raise, *self.rules["blind"]),
            self.rules["stack"][player],
        )
        return moves + [bet for bet in range(high + 1, stack + 1) if bet >= least or bet == stack]

    def child(self, move):
        if self.is_chance_node():
            is_public = len(self.cards) >= 2 * self.rules["numHoleCards"]
            return replace(self, cards=(*self.cards, move), seen=self.seen + (move,) * is_public)
        player, spent, high = self.current_player(), list(self.spent), max(self.spent)
        if move == "fold":
            return replace(self, folded=player)
        stack = self.rules.get("stack", (high, high))[player]
        spent[player] = min(high, stack) if move == "call" else move
        then = replace(self, spent=tuple(spent), seen=(*self.seen, str(move)))
        if move != "call":
            return replace(then, bets=(*self.bets, move), last_raise=move - high)
        if then.all_in(1 - player) or (then.all_in(player) and self.bets):
            return replace(then, round=self.rules["numRounds"])
        if self.bets:
            return replace(then, round=self.round + 1, bets=(), last_raise=0)
        return replace(then, bets=(move,))

    def hole(self, player):
        count = self.rules["numHoleCards"]
        return self.cards[player * count : (player + 1) * count]

    def information_state_string(self, player):
        return str((sorted(self.hole(player)), self.seen))

    def strength(self, player):
        cards = self.hole(player) + self.cards[2 * self.rules["numHoleCards"] :]
        counts = Counter(card // self.rules["numSuits"] for card in cards)
        groups = sorted(((count, rank) for rank, count in counts.items()), reverse=True)
        return list(zip(*groups, strict=True))

    def returns(self):
        if self.folded is not None:
            won = self.spent[1] if self.folded else -self.spent[0]
        else:
            ours, theirs = self.strength(0), self.strength(1)
            won = min(self.spent) * ((ours > theirs) - (ours < theirs))
        return [won, -won]


def random_rules(seed):
    draw = random.Random(seed)
    rounds = draw.choice([1, 2, 2, 3])
    suits, ranks, hole, board = draw.choice(
        [(1, 4, 1, 0), (2, 2, 1, 1), (2, 2, 1, 2), (1, 4, 1, 2), (1, 4, 2, 0), (3, 2, 1, 0)]
    )
    dealt_in = [draw.randrange(rounds) for _ in range(board)]
    blinds = draw.choice([(1, 1), (2, 1), (1, 2), (0, 1), (2, 2)])
    rules = {"numPlayers": 2, "numRounds": rounds, "blind": blinds}
    rules |= {"numSuits": suits, "numRanks": ranks, "numHoleCards": hole}
    rules["numBoardCards"] = tuple(map(dealt_in.count, range(rounds)))
    rules["firstPlayer"] = tuple(draw.randint(1, 2) for _ in range(rounds))
    rules["maxRaises"] = tuple(draw.randint(0, 4 - rounds) for _ in range(rounds))
    if seed % 2:
        return rules | {"limit": None, "raiseSize": tuple(draw.sample(range(1, 5), rounds))}
    stacks = blinds[0] + draw.randint(1, 5 - rounds), blinds[1] + draw.randint(0, 4 - rounds)
    return rules | {"nolimit": None, "stack": stacks}


def assert_is_the_game(path, rules):
    game, plain = efg.load(path), efg.from_tree(Poker(rules, rules["blind"]))
    assert (game.nodes, game.payoff_range) == (plain.nodes, plain.payoff_range)
    check_size(acpc.parse(path.read_text(), ""), "", game.nodes)  # It must never count too many.
    assert lp_value(game) == pytest.approx(lp_value(plain), abs=1e-7)
    if max(rules["numBoardCards"]) < 2:  # The plain tree tells apart the orders of one flop.
        assert game.shape == plain.shape


def test_known_values(write):
    assert nbsolve.solve(write(KUHN), exact=True).exact.value == Fraction(-1, 18)
    assert lp_value(efg.load(write(LEDUC))) == pytest.approx(-0.0856064, abs=1e-7)


@pytest.mark.parametrize("rules", [NO_LIMIT, TWO_BOARDS, *map(random_rules, range(16))])
def test_the_game_is_the_one_in_the_file(write, rules):
    assert_is_the_game(write(rules), rules)


def test_no_limit_means_every_bet_unless_the_file_abstracts(write):
    def openings(**more):
        space = efg.load(write(NO_LIMIT | more)).spaces[0]
        first = next(i for i, name in enumerate(space.infosets) if "[Sequences: ]" in name)
        return [action.partition("move=")[2] for action in space.actions[first]]

    assert openings() == ["Call", "Bet2", "Bet3", "Bet4", "Bet5"]
    assert openings(bettingAbstraction="fcpa") == ["Call", "Bet", "AllIn"]


@pytest.mark.parametrize(
    "change",
    [
        str.upper,
        lambda text: text.replace(" = ", "=").replace("\n", " # A remark.\r\n\r\n\t"),
        lambda text: text.replace(" = ", " ").replace("limit\n", ""),
        lambda text: text.replace("firstPlayer = 1", "stack = 2 9"),
    ],
)
@pytest.mark.parametrize("name", ["kuhn.GAME", "kuhn.txt"])
@pytest.mark.filterwarnings("error")
def test_spellings_and_defaults(write, change, name):
    text = f"# Kuhn\n{change(gamedef(KUHN))}"
    assert_same_game(efg.load(write(text, name)), efg.load(write(KUHN)))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (gamedef(KUHN | {"raiseSize": (1, 5)}), "line 6: raiseSize needs 1 number, but has 2"),
        (gamedef(TWO_BOARDS | {"firstPlayer": 2}), "line 7: .* later rounds take 1"),
        (gamedef(NO_LIMIT | {"raiseSize": 1}), "line 12: raiseSize was left out"),
        (gamedef(KUHN) + gamedef(LEDUC), "line 14 and the rest"),
        (gamedef(KUHN).replace("END GAMEDEF", ""), "cut short"),
    ],
)
def test_nothing_is_left_out_in_silence(write, text, warning):
    with pytest.warns(efg.GameFileWarning, match=warning):
        efg.load(write(text))


HOLDEM = LEDUC | {"numRounds": 4, "numSuits": 4, "numRanks": 13, "numHoleCards": 2}
HOLDEM |= dict.fromkeys(["raiseSize", "firstPlayer", "maxRaises"], (2, 2, 2, 2))
HOLDEM["numBoardCards"] = 0, 3, 1, 1


def without(fields, name):
    return {key: value for key, value in fields.items() if key != name}


@pytest.mark.parametrize(
    ("fields", "error", "message"),
    [
        (KUHN | {"maxRaise": 1}, efg.GameFileError, "line 13: 'maxRaise = 1' .* mean maxRaises"),
        (KUHN | {"nolimit": None}, efg.GameFileError, "line 13: .* different value on line 2"),
        (KUHN | {"blind": "1,1"}, efg.GameFileError, "line 5: blind takes whole numbers"),
        (KUHN | {"blind": 1}, efg.GameFileError, "line 5: blind needs 2 numbers, but has 1"),
        (KUHN | {"blind": (-1, 1)}, efg.GameFileError, "line 5: blind must be from 0"),
        (KUHN | {"numRanks": 259}, efg.GameFileError, "line 10: numRanks must be from 1 to 13"),
        (KUHN | {"firstPlayer": 0}, efg.GameFileError, "line 7: firstPlayer must be from 1 to 2"),
        (KUHN | {"numBoardCards": 2}, efg.GameFileError, "4 cards from a deck of 3"),
        (KUHN | {"raiseSize": 2**28}, efg.GameFileError, "line 6: The bets can reach"),
        (KUHN | {"bettingAbstraction": "fchpa"}, efg.GameFileError, "line 13: .* one of"),
        (without(KUHN, "numSuits"), efg.GameFileError, "no line that gives numSuits"),
        (HOLDEM | {"numBoardCards": (0, 3, 3, 3)}, efg.GameFileError, "line 12: .* at most 7"),
        (NO_LIMIT | {"stack": 5}, efg.GameFileError, "line 3: stack needs 2 numbers"),
        (NO_LIMIT | {"stack": (1, 1)}, efg.GameFileError, "line 3: .* nobody can move"),
        (NO_LIMIT | {"blind": (6, 1)}, efg.GameFileError, "line 3: .* cannot pay its blind"),
        (KUHN | {"numPlayers": 3}, efg.UnsupportedGameError, "line 3: The game has 3 player"),
        (KUHN | {"blind": (0, 0)}, efg.UnsupportedGameError, "line 5: .* at least one chip"),
        (LEDUC | {"stack": (9, 9)}, efg.UnsupportedGameError, "line 13: The bets can reach 13"),
        (without(KUHN, "maxRaises"), efg.UnsupportedGameError, "needs a maxRaises"),
        (without(NO_LIMIT, "stack"), efg.UnsupportedGameError, "line 2: .* each player's stack"),
        (HOLDEM, efg.GameTooLargeError, "at least 1,335,062,881,152,000 nodes"),
        (NO_LIMIT | {"stack": (2**28, 2**28), "maxRaises": 2}, efg.GameTooLargeError, "too large"),
        (NO_LIMIT | {"stack": (55, 55)}, efg.GameTooLargeError, "too large: its tree has at least"),
        (NO_LIMIT | {"stack": (70, 70)}, efg.GameTooLargeError, "more than 61 raises"),
    ],
)
def test_refusals(write, fields, error, message):
    with pytest.raises(error, match=f"^poker.game.*{message}"):
        efg.load(write(fields))


def test_the_longest_raising_that_is_allowed_prints_nothing(write):
    rules = KUHN | {"numRanks": 2, "maxRaises": (61,)}
    assert_is_the_game(write(rules), rules)


@pytest.mark.parametrize("rules", [KUHN, TWO_BOARDS])
def test_the_cache_goes_by_the_rules(write, rules, tmp_path, monkeypatch):
    monkeypatch.setenv("NBSOLVE_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("NBSOLVE_CACHE", raising=False)
    monkeypatch.setattr(cache, "_WORTH_KEEPING", 0)
    first, again = efg.load(write(rules)), efg.load(write(rules, "copy.game"))
    assert (len(cache.cache_entries()), again.name) == (1, "copy.game")
    assert (again.moves, again.exact_payoffs) == (first.moves, first.exact_payoffs)
    with pytest.raises(efg.GameTooLargeError, match=r"^poker\.game is too large"):
        efg.load(write(rules), max_nodes=30)
    edited = rules | {"blind": (3, 3)}
    assert_is_the_game(write(edited), edited)


@pytest.mark.parametrize("rules", [NO_LIMIT, TWO_BOARDS])
def test_solutions_go_to_openspiel_and_to_files(write, rules, tmp_path):
    path = write(rules)
    solution = nbsolve.solve(path, "lp")
    policy = pickle.loads(pickle.dumps(solution.to_openspiel()))
    assert nash_conv(policy.game, policy) < 1e-7
    assert nbsolve.evaluate(path, policy, policy).gap < 1e-7
    solution.save(tmp_path / "solution.npz")
    loaded = nbsolve.load_solution(tmp_path / "solution.npz", path)
    assert loaded.to_openspiel().state_lookup == policy.state_lookup
    for name in "game.npz", "game.efg":
        efg.save(path, tmp_path / name)
        assert efg.load(tmp_path / name).exact_payoffs == solution.game.exact_payoffs


@pytest.mark.filterwarnings("error")
def test_other_processes_walk_the_same_game(write):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for path in map(write, (LEDUC, TWO_BOARDS)):
            assert_same_game(efg.load(path, executor=pool, cache=False), efg.load(path))


def test_the_command(write, capfd):
    assert cli.main(["solve", str(write(KUHN))]) == 0
    assert "-0.05555" in capfd.readouterr().out
    assert cli.main(["solve", str(write(KUHN | {"numRounds": 5}))]) == 2
    assert "poker.game: line 4: numRounds" in capfd.readouterr().err
