"""A smooth game: `f`, and its derivatives from SymPy, JAX, the user or finite differences."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numba
import numpy as np
from numba.extending import is_jitted
from numpy.typing import ArrayLike

from efg.support import validation
from efg.support.errors import GameError
from efg.support.optional import require
from nbsolve.kernels.jit import Array, Vector
from nbsolve.smooth import symbolic
from nbsolve.smooth.algebra import ROUNDING
from nbsolve.smooth.differences import check, choose_steps, differences
from nbsolve.smooth.native import NativeGame, as_callback

if TYPE_CHECKING:
    from sympy import Expr, Symbol

_LARGEST_COMPILED = 24
"""Above this many variables LAPACK dominates each step, so compiling the loop gains nothing."""

_COARSE_STEP_FACTOR = 2
"""To estimate their error, finite differences are repeated with a step this many times as long."""

_ERROR_MARGIN = 10
"""The change between the two results is multiplied by this, so that the estimate is safe."""

_BESIDE = 64
"""A derivative that is zero at a point is also checked this many difference steps away."""
_DOMAIN_ERRORS = "math domain error", "expected a "
"""How the messages of `math.log(-1)` and the like begin. They count as NaN, as in NumPy."""


class SmoothGame:
    """`min over x, max over y of f(x, y)`, where `x` is (m,) and `y` is (n,).

    If both derivatives are `@njit` functions, a small game is solved in compiled code. Derivatives
    that you give are checked against finite differences at the first start.

    Args:
        f: Takes the arrays `x` and `y`, then any minibatch, and returns a number.
        minimize: `m`, the number of variables that minimise.
        maximize: `n`, the number of variables that maximise.
        gradient: Takes the same arguments as `f`, and returns `∇f` as (m + n,) or as a pair of (m,)
            and (n,). By default, finite differences of `f`.
        hessian: Takes the same arguments as `f`, and returns `∇²f` as (m + n, m + n). By default,
            finite differences of the gradient.

    Attributes:
        m: The length of `x`.
        size: `m + n`.
        names: The name of each variable.

    Raises:
        GameError: If `f` or a derivative is not a function.
        ValueError: If a number of variables is not a whole number of at least 1.
    """

    def __init__(
        self,
        f: Callable[..., Any],
        minimize: int,
        maximize: int,
        gradient: Callable[..., Any] | None = None,
        hessian: Callable[..., Any] | None = None,
    ) -> None:
        for name, given in ("f", f), ("gradient", gradient or f), ("hessian", hessian or f):
            if not callable(given):
                raise GameError(f"{name} must be a function of (x, y), not {given!r}.")
        self.m = validation.whole("minimize", minimize, 1)
        self.size = self.m + validation.whole("maximize", maximize, 1)
        self.names = [f"x{k}" if k < self.m else f"y{k - self.m}" for k in range(self.size)]
        self._f, self._gradient, self._hessian = f, gradient, hessian
        self._hessian_product: Callable[..., Any] | None = None
        self._sign = np.where(np.arange(self.size) < self.m, 1.0, -1.0)
        self._trusted = False

    @classmethod
    def from_sympy(
        cls, f: "Expr", minimize: "Sequence[Symbol]", maximize: "Sequence[Symbol]"
    ) -> Self:
        """Derive and compile the derivatives of a SymPy expression.

        Args:
            f: A scalar expression of arithmetic and smooth elementary functions.
            minimize: The `m` symbols that minimise, in the order of `x`.
            maximize: The `n` symbols that maximise, in the order of `y`.

        Returns:
            The game.

        Raises:
            GameError: If `f` is text, is not smooth, or has a symbol that is in neither list; or
                if a list is empty or a symbol is repeated.
            ImportError: If SymPy is not installed.
        """
        blocks = [list(side) if np.iterable(side) else [side] for side in (minimize, maximize)]
        if not all(blocks):
            raise GameError("minimize and maximize each need at least one symbol.")
        value, gradient, hessian = symbolic.derive(f, *blocks)
        if sum(map(len, blocks)) <= _LARGEST_COMPILED:
            gradient, hessian = (numba.njit(error_model="numpy")(d) for d in (gradient, hessian))
        game = cls(value, len(blocks[0]), len(blocks[1]), gradient, hessian)
        game.names, game._trusted = [str(symbol) for side in blocks for symbol in side], True
        return game

    @classmethod
    def from_jax(cls, f: Callable[..., Any], minimize: int, maximize: int) -> Self:
        """Differentiate `f(x, y, *batch)` with JAX, in float64, leaving JAX's settings alone.

        Args:
            f: A function that JAX can trace. It takes `x` (m,) and `y` (n,), and returns a number.
            minimize: `m`.
            maximize: `n`.

        Returns:
            The game.

        Raises:
            ValueError: If a number of variables is not a whole number of at least 1.
            ImportError: If JAX is not installed.
        """
        jax = require("jax", "jax")

        def in_float64(function: Callable[..., Any]) -> Callable[..., Array]:
            compiled = jax.jit(function)

            def call(x: Vector, y: Vector, *rest: Any) -> Array:
                with jax.enable_x64(True):
                    return np.asarray(compiled(np.concatenate([x, y]), *rest))

            return call

        def stacked(z: Any, *batch: object) -> Any:
            return jax.numpy.reshape(f(z[:minimize], z[minimize:], *batch), ())

        def product(z: Any, vector: Any, *batch: object) -> Any:
            return jax.jvp(lambda z: jax.grad(stacked)(z, *batch), (z,), (vector,))[1]

        derivatives = map(in_float64, (jax.grad(stacked), jax.hessian(stacked)))
        game = cls(in_float64(stacked), minimize, maximize, *derivatives)
        game._hessian_product, game._trusted = in_float64(product), True
        return game

    def value(self, z: Vector, *batch: object) -> float:
        """Evaluate `f`.

        Args:
            z: (m + n,) the point, as an array.
            *batch: Passed on after `x` and `y`.

        Returns:
            Its value, which is NaN outside its domain.

        Raises:
            GameError: If a function that was given returns the wrong shape.
        """
        return float(self._result("f", self._f, z, batch, ()))

    def field(self, z: Vector, *batch: object) -> Vector:
        """Evaluate the field `ω = (∇ₓf, -∇ᵧf)`.

        Args:
            z: (m + n,) the point, as an array.
            *batch: Passed on after `x` and `y`.

        Returns:
            (m + n,) the field.

        Raises:
            GameError: If a function that was given returns the wrong shape.
        """
        if self._gradient is None:
            return self._sign * self._slopes(z, batch, self._steps(z, batch))
        return self._sign * self._result("gradient", self._gradient, z, batch, (self.size,))

    def jacobian(self, z: Vector, *batch: object) -> Array:
        """Evaluate `J`, the Jacobian of `ω`.

        Args:
            z: (m + n,) the point, as an array.
            *batch: Passed on after `x` and `y`.

        Returns:
            (m + n, m + n) the Hessian of `f`, with the signs of `y`'s rows flipped.

        Raises:
            GameError: If a function that was given returns the wrong shape.
        """
        if self._hessian is None:
            return self._estimated_jacobian(z, batch, self._steps(z, batch))
        shape = self.size, self.size
        return self._sign[:, None] * self._result("hessian", self._hessian, z, batch, shape)

    def jacobian_operator(self, z: Vector, *batch: object) -> Any:
        """Return `J` as an operator for products, so that JAX need not form the matrix.

        Args:
            z: (m + n,) the point, as an array.
            *batch: Passed on after `x` and `y`.

        Returns:
            (m + n, m + n) a SciPy `LinearOperator` for a game from JAX, and otherwise an array.

        Raises:
            GameError: If a function that was given returns the wrong shape.
        """
        if (product := self._hessian_product) is None:
            return self.jacobian(z, *batch)
        from scipy.sparse.linalg import LinearOperator

        x, y, sign = z[: self.m], z[self.m :], self._sign
        return LinearOperator(
            (self.size, self.size),
            matvec=lambda v: sign * product(x, y, v, *batch),
            rmatvec=lambda v: product(x, y, sign * v, *batch),
            dtype=np.float64,
        )

    def jacobian_error(self, z: Vector) -> float:
        """Return a conservative estimate of the error in `jacobian(z)`.

        Args:
            z: (m + n,) the point, as an array.

        Returns:
            The error's Frobenius norm; 0 unless `J` comes from finite differences.
        """
        if self._hessian is not None:
            return 0.0
        steps = self._steps(z, ())
        fine, coarse = (
            self._estimated_jacobian(z, (), k * steps) for k in (1, _COARSE_STEP_FACTOR)
        )
        rounding = 0.0 if self._gradient else ROUNDING * abs(self.value(z)) * np.sum(steps**-2)
        return float(_ERROR_MARGIN * np.linalg.norm(fine - coarse) + rounding)

    def field_error(self, z: Vector) -> Vector:
        """Estimate the error in `field(z)`.

        Args:
            z: (m + n,) the point, as an array.

        Returns:
            (m + n,) the error of each entry; 0 unless `ω` comes from finite differences.
        """
        if self._gradient is not None:
            return np.zeros(self.size)
        steps = self._steps(z, ())
        fine, coarse = (self._slopes(z, (), k * steps) for k in (1, _COARSE_STEP_FACTOR))
        return np.abs(fine - coarse) + ROUNDING * abs(self.value(z)) / steps

    def point(self, given: ArrayLike, name: str = "start") -> Vector:
        """Check a point, and put it in the form that the other methods take.

        Args:
            given: (m + n,), or a pair `(x, y)`.
            name: The argument's name in error messages.

        Returns:
            (m + n,) a new array of float64.

        Raises:
            ValueError: If it is not `m + n` finite numbers.
        """
        try:
            parts: Any = given
            z = np.concatenate([np.ravel(part) for part in parts], dtype=np.float64)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be {self.size} numbers: x, then y.") from None
        if z.shape != (self.size,) or not np.isfinite(z).all():
            raise ValueError(f"{name} must be {self.size} finite numbers (x, then y), not {z}.")
        return z

    def check_derivatives(self, z: ArrayLike, *batch: object) -> None:
        """Compare the derivatives that were given with finite differences, in one direction.

        A derivative that is zero at `z` is also compared nearby, since a wrong one may be zero too.

        Args:
            z: (m + n,) the point, or a pair `(x, y)`.
            *batch: Passed on after `x` and `y`.

        Raises:
            GameError: If a derivative has the wrong shape or disagrees.
            ValueError: If `z` is not `m + n` finite numbers.
        """
        z = self.point(z, "z")
        if self._gradient is None and self._hessian is None:
            return
        steps = self._steps(z, batch)

        def gradient(at: Vector) -> Vector:
            return self._slopes(at, batch, steps)

        def hessian(at: Vector) -> Array:
            return self._sign[:, None] * self.jacobian(at, *batch)

        pairs: list[tuple[str, Any, Any, Any]] = [
            ("gradient", self._gradient, gradient, lambda at: self.value(at, *batch)),
            ("hessian", self._hessian, hessian, gradient),
        ]
        for name, given, derivative, function in pairs:
            # Check with equal steps too, since a variable with a long step can mask the others.
            for moves in (steps, np.full(self.size, steps.min())) if given else ():
                beside = z + _BESIDE * moves * np.random.default_rng(1).uniform(0.5, 1, self.size)
                if not check(name, derivative(z), function, z, moves):
                    check(name, derivative(beside), function, beside, moves)

    def check_once(self, z: Vector, *batch: object) -> None:
        """Run `check_derivatives`, unless they were derived or have passed before.

        Args:
            z: (m + n,) the point.
            *batch: Passed on after `x` and `y`.

        Raises:
            GameError: If a derivative has the wrong shape or disagrees.
        """
        if not self._trusted:
            self.check_derivatives(z, *batch)
            self._trusted = True

    @cached_property
    def native(self) -> NativeGame | None:
        """The game for compiled loops, if it can be compiled and is small enough to gain."""
        compiled = is_jitted(self._gradient) and is_jitted(self._hessian)
        if not compiled or self.size > _LARGEST_COMPILED:
            return None
        # Kept here, since an address does not keep its function alive.
        self._callbacks = (
            as_callback(self._gradient, self.m, self.size, self.size),
            as_callback(self._hessian, self.m, self.size, self.size**2),
        )
        return NativeGame(self.m, *(callback.address for callback in self._callbacks))

    def _steps(self, z: Vector, batch: tuple[object, ...]) -> Vector:
        return choose_steps(lambda at: self.value(at, *batch), z)

    def _slopes(self, z: Vector, batch: tuple[object, ...], steps: Vector) -> Vector:
        """`∇f` as it was given, or else by differences over `steps`."""
        if self._gradient is None:
            return differences(lambda at: self.value(at, *batch), z, steps)
        return self._result("gradient", self._gradient, z, batch, (self.size,))

    def _estimated_jacobian(self, z: Vector, batch: tuple[object, ...], steps: Vector) -> Array:
        hessian = differences(lambda at: self._slopes(at, batch, steps), z, steps)
        return self._sign[:, None] * (hessian + hessian.T) / 2

    def _result(
        self, name: str, function: Any, z: Vector, batch: tuple[object, ...], shape: tuple[int, ...]
    ) -> Array:
        try:
            result = function(z[: self.m].copy(), z[self.m :].copy(), *batch)
        except (ValueError, ArithmeticError) as error:
            if isinstance(error, ValueError) and not str(error).startswith(_DOMAIN_ERRORS):
                raise
            return np.full(shape, np.nan)
        if isinstance(result, tuple) and name == "gradient":
            result = np.concatenate([np.ravel(part) for part in result])
        result = np.asarray(result, np.float64)
        if result.size != math.prod(shape):
            raise GameError(f"{name} returned shape {result.shape}, where {shape} is needed.")
        return result.reshape(shape)

    def __repr__(self) -> str:
        return f"<SmoothGame, {self.m} minimising and {self.size - self.m} maximising variables>"
