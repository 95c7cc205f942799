"""Poker as a public tree, where one pass does the work of a product and of what follows it."""

from typing import Any

import efg
from efg.model.labels import keeps_labels
from efg.model.public_game import bytes_to_solve
from nbsolve import kernels
from nbsolve.certify.certificate import Certifier
from nbsolve.certify.public import PublicCertifier
from nbsolve.kinds.bilinear import CALL_COST, PUBLIC_SEQUENCE_COST, BilinearKind
from nbsolve.learners.base import Learners
from nbsolve.learners.public_tree import PublicLearners
from nbsolve.learners.rule import Rule
from nbsolve.problem import Problem


class PublicTreeKind(BilinearKind):
    """Poker games, which are solved by traversing the public tree.

    Features that the traversal lacks, such as trembles, fall back on products with the payoff.
    """

    game: efg.PublicTreeGame

    def certifier(self, tremble: float = 0.0, threads: int | None = None) -> Certifier:
        return super().certifier(tremble) if tremble else PublicCertifier(self.game, threads)

    def learners(self, problem: Problem, rule: Rule, payoff: kernels.Payoff | None) -> Learners:
        if payoff is not None or problem.tremble or not rule.alternate:
            return super().learners(problem, rule, payoff)
        return PublicLearners(problem, rule, self.game.shifted)

    @property
    def has_costly_learners(self) -> bool:
        return True

    def iteration_cost(self) -> float:
        return CALL_COST + PUBLIC_SEQUENCE_COST * sum(self.game.shape)

    def memory(self) -> int:
        live_hands = sum(len(own.hand) for own in self.game.tree.live_hands)
        return bytes_to_solve(sum(self.game.shape), live_hands)

    def facts(self) -> dict[str, Any]:
        tree = self.game.tree
        hands = [len(own.names) for own in tree.live_hands]
        decisions = sum(round_.decision_count for round_ in tree.rounds)
        return super().facts() | {"hands": hands, "decisions": decisions}

    @property
    def prints_plans(self) -> bool:
        return keeps_labels(self.game.spaces)

    def prepare_to_save(self) -> None:
        """Nothing is needed, since unlike a user's operator the passes cannot fail later."""
