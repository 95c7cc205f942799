"""Extragradient and smooth predictive RM+, whose last iterates converge, and their restarts."""

import math
from typing import NamedTuple

import numpy as np

from efg.support import validation
from nbsolve.kernels import Payoff, Space, plan_from_behaviour, regret_matching
from nbsolve.kernels.jit import Vector, kernel
from nbsolve.kernels.orthant import instant_regrets, project_each_infoset
from nbsolve.kernels.vectors import assign, combine, distance
from nbsolve.problem import Problem
from nbsolve.solvers.base import define_method
from nbsolve.solvers.stacked import StackedSolver, ascent

_SOURCE = "Cai et al., Last-Iterate Convergence Properties of Regret-Matching Algorithms in Games"

_EXTRAGRADIENT_STEP = 0.7
"""ExRM+'s default step, times `‖A‖₂`. At 1.5 times this, restarted last iterates stop
converging."""

_PREDICTIVE_STEP = 0.35
"""SPRM+'s default step, times `‖A‖₂`. At 1.5 times this, restarted last iterates stop
converging."""

_DEEP_TREE_FACTOR = 4
"""Steps are this much longer in a deep tree, where one infoset sees only a small part of `A`."""


class _State(NamedTuple):
    """Both players' vectors, stacked. `behaviour`, `plan` and `regret` belong to one point."""

    z: Vector
    other: Vector  # The half step `h` of ExRM+, or `w` of SPRM+.
    behaviour: Vector
    plan: Vector
    regret: Vector
    total: Vector
    threshold: Vector  # One entry: a restart happens below it. Negative for none.


@kernel
def _set_strategies(spaces: tuple[Space, Space], state: _State, point: Vector) -> None:
    m = spaces[0].size
    for space, part in (spaces[0], slice(0, m)), (spaces[1], slice(m, len(point))):
        regret_matching(space, point[part], state.behaviour[part])
        plan_from_behaviour(space, state.behaviour[part], state.plan[part])


@kernel
def _regrets(payoff: Payoff, spaces: tuple[Space, Space], state: _State, point: Vector) -> None:
    """`state.regret = r(point)`."""
    m = spaces[0].size
    _set_strategies(spaces, state, point)
    ascent(payoff, m, state.plan, state.regret)
    instant_regrets(spaces[0], state.behaviour[:m], state.regret[:m])
    instant_regrets(spaces[1], state.behaviour[m:], state.regret[m:])


@kernel
def _step(spaces: tuple[Space, Space], out: Vector, base: Vector, eta: float, r: Vector) -> None:
    """`out = Π(base + η r)`."""
    combine(out, 1.0, base, eta, r)
    project_each_infoset(spaces[0], out[: spaces[0].size])
    project_each_infoset(spaces[1], out[spaces[0].size :])


@kernel
def _extragradient(
    payoff: Payoff, spaces: tuple[Space, Space], state: _State, eta: float, count: int
) -> None:
    z, h, behaviour, plan, r, total, threshold = state
    for _ in range(count):
        _regrets(payoff, spaces, state, z)
        _step(spaces, h, z, eta, r)
        restart = distance(h, z) <= threshold[0]
        _regrets(payoff, spaces, state, h)
        _step(spaces, z, z, eta, r)
        combine(total, 1.0, total, 1.0, plan)
        if restart:
            _set_strategies(spaces, state, z)
            assign(z, behaviour)
            threshold[0] /= 2
    _set_strategies(spaces, state, z)


@kernel
def _predictive(
    payoff: Payoff, spaces: tuple[Space, Space], state: _State, eta: float, count: int
) -> None:
    z, w, behaviour, plan, r, total, threshold = state
    for _ in range(count):
        _step(spaces, z, w, eta, r)
        _regrets(payoff, spaces, state, z)
        before = distance(w, z)
        _step(spaces, w, w, eta, r)
        combine(total, 1.0, total, 1.0, plan)
        if distance(w, z) + before <= threshold[0]:
            _regrets(payoff, spaces, state, w)
            assign(z, behaviour)
            assign(w, behaviour)
            threshold[0] /= 2


class SmoothedRegret(StackedSolver):
    """Extragradient RM+ or smooth predictive RM+. In a tree, each infoset has its own learner.

    Args:
        step: η for the game's own payoffs, or "proven" for the much smaller step of the proofs.
        iterate: Return the "last" iterate, the "average", or the "best" of either seen.
        predictive: Whether this is SPRM+, or else ExRM+. The method's name decides.
        restart: Whether to restart as the iterates settle. The method's name decides.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        step: float | str | None = None,
        iterate: str = "best",
        predictive: bool,
        restart: bool,
    ) -> None:
        super().__init__(problem, iterate)
        lipschitz = math.sqrt(6) * problem.norm * max(problem.game.shape)
        if isinstance(step, str):
            validation.choice("step", step, ["proven"])
            self._eta = (1 / 8 if predictive else 0.9) / lipschitz
        else:
            default = _PREDICTIVE_STEP if predictive else _EXTRAGRADIENT_STEP
            is_deep = max(space.depth for space in problem.game.spaces) > 1
            self._eta = self.scaled_step(step, default * (_DEEP_TREE_FACTOR if is_deep else 1))
        # The paper's ρ exists only for steps below 1/L. Longer ones take its least value, 4.
        slack = 1 - (self._eta * lipschitz) ** 2
        rho = 8.0 if predictive else 4 / math.sqrt(slack if slack > 0 else 1)
        z, other, behaviour, regret = np.zeros((4, len(self.last)))
        threshold = np.array([rho / 2 if restart else -1.0])
        self._state = _State(z, other, behaviour, self.last, regret, self.total, threshold)
        _regrets(problem.payoff, problem.spaces, self._state, self.last)
        z[:] = other[:] = behaviour
        self._loop = _predictive if predictive else _extragradient
        self.passes_per_iteration = 2 if predictive else 4

    def advance(self, count: int) -> None:
        self._loop(self.problem.payoff, self.problem.spaces, self._state, self._eta, count)

    def resumable_state(self) -> dict[str, Vector]:
        return self._state._asdict()


DEFINITIONS = (
    define_method(
        "exrm+",
        SmoothedRegret,
        "Extragradient rm+",
        _SOURCE,
        fixed={"predictive": False, "restart": False},
    ),
    define_method(
        "sprm+",
        SmoothedRegret,
        "Smooth predictive rm+",
        _SOURCE,
        fixed={"predictive": True, "restart": False},
    ),
    define_method(
        "rs-exrm+",
        SmoothedRegret,
        "exrm+ with restarts, for a linear rate",
        _SOURCE,
        fixed={"predictive": False, "restart": True},
    ),
    define_method(
        "rs-sprm+",
        SmoothedRegret,
        "sprm+ with restarts, for a linear rate",
        _SOURCE,
        fixed={"predictive": True, "restart": True},
    ),
)
