"""The update rules of the methods for smooth games.

Each method is a named tuple of options. Its `advance` takes the game, the point `z`, the field `w`
and its Jacobian `J` at `z`, and `memory`, and returns the next point. `memory` is an (m + n + 1,)
array in which the method keeps its state between steps. `advance` runs either as Python or
compiled. It uses explicit loops in place of array assignments, which are slow to compile.

A player's *own curvature* is an eigenvalue of its diagonal block of `J`, which is the Hessian of
its cost in its own variables. "The paper" is "Second-Order Algorithms for Finding Local Nash
Equilibria in Zero-Sum Games", the source of `dnd` and `second`.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from efg.support import validation
from efg.support.errors import GameError, did_you_mean
from nbsolve.kernels.jit import Array, Vector
from nbsolve.smooth import algebra
from nbsolve.smooth.algebra import FLAT, TINY, gauss_newton, jitable, length, solve_shifted
from nbsolve.smooth.native import AnyGame, field
from nbsolve.smooth.safeguard import trust_radius, trust_region_step

ESCAPE_THRESHOLD = 1e-2
"""`auto` takes an escape step if its ordinary step is below this fraction of the first escape
step's length, which is `push` times the trust radius.
"""

ESCAPE_GROWTH = 1.5
"""Each escape step is this many times longer than the last, in case the iterates return."""
_ARMIJO_DECREASE = 1e-4
"""A step must achieve this fraction of the decrease that its slope promises: the usual choice."""
_ARMIJO_HALVINGS = 30
"""The line search gives up at about 1e-9 of the whole step."""
_DND_RIDGE = 1e-12
"""A ridge, relative to `‖J‖`, that keeps `J + Jᵀ + β` invertible but hides no curvature."""

_GERSHGORIN_MARGIN = 5.0
"""The margin by which the paper's regularisation makes the matrix diagonally dominant."""

_GERSHGORIN_FIELD = 5e-5
"""As in the paper, the regularisation is applied only while `‖ω‖` exceeds this."""

_NEAR = 10
"""`second` takes a critical point to be near if it is within this many times `epsilon`."""


class Gda(NamedTuple):
    """Gradient descent-ascent.

    Attributes:
        step: The multiple of `ω` that is subtracted.
    """

    step: float = 0.01

    def advance(self, game: AnyGame, z: Vector, w: Vector, J: Array, memory: Vector) -> Vector:
        return z - self.step * w


class Lss(NamedTuple):
    """Local symplectic surgery (Mazumdar, Jordan and Sastry).

    Attributes:
        step: The step size.
        xi1: The largest damping of the linear system. The damping vanishes with `ω`.
        xi2: How fast the correction to `ω` is turned off as it grows.
    """

    step: float = 0.01
    xi1: float = 1e-4
    xi2: float = 1e-4

    def advance(self, game: AnyGame, z: Vector, w: Vector, J: Array, memory: Vector) -> Vector:
        v = gauss_newton(J, w, -self.xi1 * math.expm1(-(length(w) ** 2)))
        return _surgery(self, z, w, v @ J)


class LssTwoTimescale(NamedTuple):
    """Local symplectic surgery, with its linear system solved by gradient steps of `inner_step`.

    Attributes:
        step: The step size for the point.
        inner_step: The step size for the system's solution, which `memory` holds.
        xi1: The largest damping of the linear system. The damping vanishes with `ω`.
        xi2: How fast the correction to `ω` is turned off as it grows.
    """

    step: float = 0.004
    inner_step: float = 0.005
    xi1: float = 1e-4
    xi2: float = 1e-4

    def advance(self, game: AnyGame, z: Vector, w: Vector, J: Array, memory: Vector) -> Vector:
        v, damping = memory[: len(z)], -self.xi1 * math.expm1(-(length(w) ** 2))
        moved = _surgery(self, z, w, J.T @ v)
        v -= self.inner_step * (J.T @ (J @ v - w) + damping * v)
        return moved


@jitable
def _surgery(s: Lss | LssTwoTimescale, z: Vector, w: Vector, JTv: Vector) -> Vector:
    """A step of gda, with the correction `Jᵀv` that cancels the field's rotation."""
    return z - s.step * (w + math.exp(-s.xi2 * length(JTv) ** 2) * JTv)


class Cesp(NamedTuple):
    """Curvature exploitation (Adolphs et al.): gda, plus a step along negative curvature.

    Each player takes that step along the eigenvector of its most negative curvature.

    Attributes:
        step: The step size of gda.
        curvature_step: The length of the further step, for each unit of negative curvature.
    """

    step: float = 0.01
    curvature_step: float = 0.05

    def advance(self, game: AnyGame, z: Vector, w: Vector, J: Array, memory: Vector) -> Vector:
        return _descend(z - self.step * w, game.m, w, J, self.curvature_step, 0.0)


@jitable
def _descend(z: Vector, m: int, w: Vector, J: Array, per_curvature: float, fixed: float) -> Vector:
    """Move `z`, in place, downhill along each player's most negative own curvature, if any."""
    for start, stop in (0, m), (m, len(z)):
        values, vectors = algebra.eigen(J[start:stop, start:stop])
        worst = values.argmin()
        if values[worst] < 0:
            slope = 0.0
            for i in range(len(values)):
                slope += vectors[i, worst] * w[start + i]
            size = (per_curvature * values[worst] - fixed) * (1.0 if slope >= 0 else -1.0)
            for i in range(len(values)):
                z[start + i] += size * vectors[i, worst]
    return z


class Dnd(NamedTuple):
    """Discrete-time Nash dynamics. With `gershgorin`, the paper's regularisation as printed.

    Attributes:
        step: The step size.
        beta: Added to a player's own curvature where that is positive.
        max_step: The longest move.
        gershgorin: Whether to make the system diagonally dominant. That hides negative curvature,
            so the method may then settle at a point that is not Nash.
        safeguard: Whether to use the trust region of `auto`. Then `beta` is a fraction of
            `‖J‖`, and lengths are fractions of the trust radius, so the method is invariant to
            shifts and scalings.
        restarts: The most restarts, from near the starting point, after a run diverges or cycles.
    """

    step: float = 0.5
    beta: float = 1.0
    max_step: float = 1.0
    gershgorin: bool = False
    safeguard: bool = False
    restarts: int = 0

    def advance(self, game: AnyGame, z: Vector, w: Vector, J: Array, memory: Vector) -> Vector:
        return _dnd_step(self, game, z, w, J, memory)


@jitable
def _dnd_step(
    s: "Dnd | Second", game: AnyGame, z: Vector, w: Vector, J: Array, memory: Vector
) -> Vector:
    direction = dnd_direction(s, game.m, w, J)
    if not s.safeguard:
        return limited(s, z, direction, 1.0)
    trust_radius(w, J, memory)
    return trust_region_step(game, z, w, J, s.step * direction, s.max_step, memory)


@jitable
def dnd_direction(s: "Dnd | Second", m: int, w: Vector, J: Array) -> Vector:
    """`(JᵀJ (J + Jᵀ + β) + E)⁻¹ Jᵀω` for the options `s`, where `E` is the regularisation."""
    if s.safeguard and length(J):
        w, J = w / length(J), J / length(J)
    S = J + J.T
    for start, stop in (0, m), (m, len(w)):
        if algebra.is_positive(J[start:stop, start:stop], 0.0):
            for i in range(start, stop):
                S[i, i] += s.beta
    if not s.gershgorin:
        return solve_shifted(S, _DND_RIDGE * length(J) + TINY, gauss_newton(J, w, 0.0))
    M = J.T @ J @ S
    for i in range(len(w) if length(w) > _GERSHGORIN_FIELD else 0):
        radius = np.abs(M[i]).sum() - abs(M[i, i])
        M[i, i] = radius + _GERSHGORIN_MARGIN if M[i, i] < radius else M[i, i]
    return solve_shifted(M, 0.0, w @ J)


@jitable
def limited(s: "Dnd | Second", z: Vector, direction: Vector, unit: float) -> Vector:
    """Return `z - s.step * direction`, with the step's length capped at `s.max_step * unit`."""
    return z - min(s.step, s.max_step * unit / (length(direction) + TINY)) * direction


class Second(NamedTuple):
    """Gauss-Newton steps until they are shorter than `epsilon`, then dnd unless the point is Nash.

    After switching to dnd, the method does not switch back until a Nash point is near. Otherwise
    Gauss-Newton would undo each escape from a non-Nash point. `memory[-1]` records the switch.

    Attributes:
        step: The step size of dnd.
        beta: Added by dnd to a player's own curvature where that is positive.
        max_step: The longest move.
        gershgorin: Whether dnd makes its system diagonally dominant, as the paper does.
        epsilon: The step length below which the method switches from Gauss-Newton to dnd.
        damping: Added to the diagonal of Gauss-Newton's `JᵀJ`.
        cubic: Whether the paper's equation 18, twice the cube of each player's own curvature,
            replaces `JᵀJ`. It implies `dominant`.
        dominant: Whether to damp that matrix by Gershgorin's rule, until it is diagonally dominant.
        safeguard: Whether to use the trust region of `auto`, as for dnd.
        restarts: The most restarts, from near the starting point, after a run diverges or cycles.
    """

    step: float = 0.5
    beta: float = 1.0
    max_step: float = 1.0
    gershgorin: bool = False
    epsilon: float = 1e-2
    damping: float = 0.0
    cubic: bool = False
    dominant: bool = False
    safeguard: bool = False
    restarts: int = 0

    def advance(self, game: AnyGame, z: Vector, w: Vector, J: Array, memory: Vector) -> Vector:
        direction = gauss_newton(J, w, self.damping)
        short = self.epsilon * (trust_radius(w, J, memory) if self.safeguard else 1.0)
        near_nash = length(direction) <= _NEAR * short and algebra.has_positive_curvature(
            J, game.m, 0.0
        )
        if near_nash or not memory[-1]:
            if self.cubic or self.dominant:
                direction = _dominant_direction(self, w, J)
            if self.safeguard:
                moved = trust_region_step(game, z, w, J, direction, self.max_step, memory)
            else:
                moved = _armijo(game, z, w, J, direction)
            if near_nash or length(moved - z) > short:
                memory[-1] = 0.0
                return moved
        memory[-1] = 1.0
        return _dnd_step(self, game, z, w, J, memory)


@jitable
def _dominant_direction(s: Second, w: Vector, J: Array) -> Vector:
    """Return `(S + λI)⁻¹ Jᵀω`, where `λ` shifts all Gershgorin discs of `S` above zero."""
    own = (J + J.T) / 2  # The blocks between the players cancel.
    S = 2 * own @ own @ own if s.cubic else J.T @ J
    lowest = math.inf
    for i in range(len(w)):
        lowest = min(lowest, S[i, i] + abs(S[i, i]) - np.abs(S[i]).sum())
    lift = _GERSHGORIN_MARGIN - lowest if lowest <= 0 else 0.0
    return solve_shifted(S, s.damping + lift, w @ J)


@jitable
def _armijo(game: AnyGame, z: Vector, w: Vector, J: Array, direction: Vector) -> Vector:
    """Halve the step until `‖ω‖² / 2` falls enough. Stay at `z` if it never does."""
    slope, size, before = w @ (J @ direction), 1.0, length(w) ** 2 / 2
    for _ in range(_ARMIJO_HALVINGS):
        moved = z - size * direction
        if length(field(game, moved)) ** 2 / 2 <= before - _ARMIJO_DECREASE * size * slope:
            return moved
        size /= 2
    return z.copy()


class SecondConstrained(Dnd):
    """Projected dnd. On the boundary, the step is first projected on the direction of the field."""


class Newton(NamedTuple):
    """Gauss-Newton to the nearest critical point, of whatever kind."""

    damping: float = 0.0

    def advance(self, game: AnyGame, z: Vector, w: Vector, J: Array, memory: Vector) -> Vector:
        return _armijo(game, z, w, J, gauss_newton(J, w, self.damping))


class Auto(NamedTuple):
    """Linearly implicit Euler steps along `-ω` in a trust region, escaping from non-Nash points.

    Near a critical point, the steps become Newton steps. At a critical point where a player's own
    curvature is negative, an escape step moves the point along the direction of that curvature.
    `memory` holds the trust radius and the number of escape steps so far.

    Attributes:
        stride: The longest step, as a fraction of the trust radius.
        push: The length of the first escape step, as a fraction of the trust radius.
        restarts: The most restarts, from near the starting point, after a run diverges or cycles.
    """

    stride: float = 0.3
    push: float = 0.1
    restarts: int = 4

    def advance(self, game: AnyGame, z: Vector, w: Vector, J: Array, memory: Vector) -> Vector:
        m, scale, radius = game.m, length(J), trust_radius(w, J, memory)
        is_convex = algebra.has_positive_curvature(J, m, FLAT * scale)
        # The shift limits the step to the stride. It vanishes with ω, so the rate is quadratic.
        shift = length(w) / (self.stride * radius) + algebra.RIDGE * scale
        direction = solve_shifted(J if is_convex else convexified(J, m), shift, w)
        if not is_convex and not length(direction) > ESCAPE_THRESHOLD * self.push * radius:
            escape = self.push * radius * ESCAPE_GROWTH ** memory[-1]
            memory[-1] += 1
            return _descend(z.copy(), m, w, J, 0.0, escape)
        return trust_region_step(game, z, w, J, direction, self.stride, memory)


@jitable
def convexified(J: Array, m: int) -> Array:
    """Return `J` with the eigenvalues of each player's block replaced by their absolute values.

    A Newton step with this matrix is repelled by negative curvature, as in saddle-free Newton.
    """
    turned = J.copy()
    for start, stop in (0, m), (m, len(J)):
        values, vectors = algebra.eigen(J[start:stop, start:stop])
        block = (vectors * np.abs(values)) @ vectors.T
        for i, j in np.ndindex(block.shape):
            turned[start + i, start + j] = block[i, j]
    return turned


METHODS: dict[str, Any] = {
    "auto": Auto,
    "dnd": Dnd,
    "second": Second,
    "second-constrained": SecondConstrained,
    "gda": Gda,
    "lss": Lss,
    "lss-two-timescale": LssTwoTimescale,
    "cesp": Cesp,
}
"""Each method's settings by name. A class's docstring describes it, and its fields are options."""


def step(s: Any, game: AnyGame, z: Vector, w: Vector, J: Array, memory: Vector) -> Vector:
    """Return the next point, by the method that the options `s` belong to."""
    return s.advance(game, z, w, J, memory)


@overload(step, strict=False, jit_options=algebra.JIT_OPTIONS)
def _compiled_step(s: Any, *_: Any) -> Any:
    return s.instance_class.advance


def settings_for(method: str, options: Mapping[str, Any], among: Mapping[str, Any]) -> Any:
    """Return the checked settings of one of the methods `among`, a table such as `METHODS`."""
    if not isinstance(method, str) or method not in among:
        hint = did_you_mean(str(method), among) or f" The methods are {', '.join(among)}."
        raise GameError(f"There is no smooth method named {method!r}.{hint}")
    defaults = among[method]._field_defaults
    checked: dict[str, Any] = {}
    for name, value in options.items():
        if name not in defaults:
            known = ", ".join(defaults)
            raise ValueError(f"{method} has no option {name!r}. Its options are {known}.")
        if isinstance(defaults[name], bool):
            checked[name] = validation.flag(name, value)
        elif isinstance(defaults[name], int):
            checked[name] = validation.whole(name, value)
        elif name in ("damping", "xi1", "xi2"):
            checked[name] = validation.number(name, value, 0)
        else:
            checked[name] = validation.positive(name, value)
    return among[method](**checked)
