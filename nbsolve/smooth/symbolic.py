"""SymPy expressions to Python functions, by way of a syntax tree. No text is ever evaluated."""

import ast
import math
import types
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from efg.support.errors import GameError
from efg.support.optional import require

_TRIGONOMETRIC = "sin", "cos", "tan", "sinh", "cosh", "tanh"
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", *_TRIGONOMETRIC)},
    **{f"a{name}": getattr(np, f"arc{name}") for name in (*_TRIGONOMETRIC, "tan2")},
    "erf": math.erf,
    "erfc": math.erfc,
}
"""The functions that `f` may use, by their names in SymPy."""


def derive(f: Any, minimize: Sequence[Any], maximize: Sequence[Any]) -> list[Callable[..., Any]]:
    """Return `f`, its gradient and its Hessian, as functions of the arrays `(x, y)`."""
    sympy = require("sympy", "smooth")
    if not isinstance(f, sympy.Expr) or f.is_Matrix:
        raise GameError(
            f"f must be a scalar SymPy expression, not a {type(f).__name__}. Text is never "
            "evaluated: build the expression from sympy.symbols."
        )
    variables = [*minimize, *maximize]
    for variable in variables:
        if not isinstance(variable, sympy.Symbol) or variables.count(variable) > 1:
            raise GameError(f"The variables must be distinct SymPy symbols; {variable!r} is not.")
    if unknown := sorted(map(str, f.free_symbols - set(variables))):
        raise GameError(f"f depends on {', '.join(unknown)}, in neither minimize nor maximize.")

    places = {
        symbol: _item(_name(side), index)
        for side, symbols in (("x", minimize), ("y", maximize))
        for index, symbol in enumerate(symbols)
    }
    n = len(variables)
    value = _function(places, (), {(): f})  # First, so that it reports what is unsupported.
    gradient = {(i,): f.diff(variable) for i, variable in enumerate(variables)}
    lower = {(i, j): gradient[i,].diff(variables[j]) for i in range(n) for j in range(i + 1)}
    hessian = lower | {(j, i): entry for (i, j), entry in lower.items()}
    return [value, _function(places, (n,), gradient), _function(places, (n, n), hessian)]


def _function(places: dict[Any, ast.expr], shape: tuple[int, ...], entries: dict[Any, Any]) -> Any:
    """Build `def (x, y)` that fills an array of `shape`, with common subexpressions eliminated.

    `places` says where each symbol's value is read from, and `entries` holds formulas by index.
    """
    sympy = require("sympy", "smooth")
    entries = {index: entry for index, entry in entries.items() if entry != 0}
    shared, reduced = sympy.cse(list(entries.values()), sympy.numbered_symbols(cls=sympy.Dummy))
    places = places | {symbol: _name(f"part{k}") for k, (symbol, _) in enumerate(shared)}
    sides = ast.Tuple([ast.Constant(side) for side in shape], ast.Load())
    body: list[ast.stmt] = [ast.Assign([_name("out", ast.Store())], _call("zeros", sides))]
    for k, (_, part) in enumerate(shared):
        body.append(ast.Assign([_name(f"part{k}", ast.Store())], _translate(part, places)))
    for index, entry in zip(entries, reduced, strict=True):
        target = _item(_name("out"), index, ast.Store())
        body.append(ast.Assign([target], _translate(entry, places)))
    body.append(ast.Return(_name("out")))
    arguments = ast.arguments([], [ast.arg("x"), ast.arg("y")], None, [], [], None, [])
    definition = ast.FunctionDef(name="derivative", args=arguments, body=body, decorator_list=[])
    module = compile(ast.fix_missing_locations(ast.Module([definition], [])), "<sympy>", "exec")
    (code,) = (part for part in module.co_consts if isinstance(part, types.CodeType))
    return types.FunctionType(code, {"__name__": __name__, "zeros": np.zeros, **_FUNCTIONS})


def _translate(node: Any, places: dict[Any, ast.expr]) -> ast.expr:
    if node.is_Symbol:
        return places[node]
    if node.is_number:
        if not node.is_real:
            raise GameError(f"f contains {node}, which is not a finite real number.")
        return ast.Constant(float(node))
    kind = type(node).__name__
    if not (node.is_Add or node.is_Mul or node.is_Pow or kind in _FUNCTIONS):
        raise GameError(
            f"f uses {kind}, which is not a smooth function that can be compiled. "
            f"It may use + - * / ** and {', '.join(_FUNCTIONS)}."
        )
    parts = [_translate(argument, places) for argument in node.args]
    if node.is_Pow:
        # Write `x**-k` as `1 / x**k`. In compiled code `0.0**-k` raises, but `1 / 0.0` is infinite.
        whole = node.exp.is_Integer
        exponent = ast.Constant(abs(int(node.exp))) if whole else parts[1]
        power = ast.BinOp(parts[0], ast.Pow(), exponent)
        return ast.BinOp(ast.Constant(1.0), ast.Div(), power) if whole and node.exp < 0 else power
    if node.is_Add or node.is_Mul:
        return _folded(parts, ast.Add() if node.is_Add else ast.Mult())
    return _call(kind, *parts)


def _folded(parts: list[ast.expr], operation: ast.operator) -> ast.expr:
    """Combine the terms as a balanced tree, so that a long sum does not nest deeply."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    return ast.BinOp(_folded(parts[:half], operation), operation, _folded(parts[half:], operation))


def _name(name: str, context: ast.expr_context | None = None) -> ast.expr:
    return ast.Name(name, context or ast.Load())


def _item(array: ast.expr, index: Any, context: ast.expr_context | None = None) -> ast.expr:
    return ast.Subscript(array, ast.Constant(index), context or ast.Load())


def _call(name: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(_name(name), list(arguments), [])
