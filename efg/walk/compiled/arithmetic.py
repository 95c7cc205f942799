"""A Numba pipeline for the user's rules, in which scalar integer arithmetic is exact or raises.

Numba's integers wrap around, its unsigned differences are never negative, and its negative powers
are zero. Here small operands are widened before the types are final, and each operation or store
that could lose a value is preceded by an overflow check. Operations on whole arrays are unchanged.

Each use of a private field is also preceded by a check that the rule was called for some player.
"""

import operator
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numba.core import cgutils, compiler, ir, lowering, typed_passes, types
from numba.core.compiler_machinery import register_pass

from efg.walk.compiled.rules import NOBODY, OWNER

_WIDENED = {
    *(operator.add, operator.sub, operator.mul, operator.pow),
    *(operator.truediv, operator.floordiv, operator.mod),
    *(operator.neg, operator.invert, abs, pow),
}
_OVERFLOWING = {operator.add: "add", operator.sub: "sub", operator.mul: "mul"}
_SHIFTS = operator.lshift, operator.rshift
_POWERS = operator.pow, pow
_DIVISIONS = operator.floordiv, operator.mod, divmod

_POWER_MARGIN = 1 - 1e-12
"""The size of a power is estimated in floating point, so the limit leaves room for rounding."""

_TOO_LARGE = "an integer does not fit in 64 bits, or an unsigned one becomes negative"


def _operation(expression: ir.Expr, typemap: Mapping[str, types.Type]) -> tuple[Any, list[Any]]:
    """Return the function that an expression applies, or None, and its operands."""
    match expression.op:
        case "binop":
            return expression.fn, [expression.lhs, expression.rhs]
        case "inplace_binop":
            return expression.immutable_fn, [expression.lhs, expression.rhs]
        case "unary":
            return expression.fn, [expression.value]
        case "call" if isinstance(callee := typemap[expression.func.name], types.Function):
            return callee.typing_key, list(expression.args)
    return None, []


def _conversions(
    expression: ir.Expr, typemap: Mapping[str, types.Type]
) -> Iterator[tuple[Any, type]]:
    """Yield each operand that is narrower than a Python number, with the type that it needs."""
    function, operands = _operation(expression, typemap)
    kinds = [types.unliteral(typemap[operand.name]) for operand in operands]
    if function not in _WIDENED or not all(kind in types.number_domain for kind in kinds):
        return
    for operand, kind in zip(operands, kinds, strict=True):
        if kind == types.float32:
            yield operand, np.float64
        elif kind in types.integer_domain and kind.bitwidth < 64:
            # Beside a uint64, the result must stay unsigned. Signed pairs are widened by Numba.
            if len(kinds) == 1 or not (kind.signed or types.uint64 in kinds):
                yield operand, np.int64
        elif kind == types.uint64 and function is operator.neg:
            yield operand, np.int64


@register_pass(mutates_CFG=True, analysis_only=False)
class _WideningInference(typed_passes.NopythonTypeInference):
    """Type inference, repeated until no operand is left to widen."""

    _name = "efg_widening_inference"

    def run_pass(self, state: compiler.StateDict) -> bool:
        declared = state.return_type
        super().run_pass(state)
        while sum(self._widen(block, state.typemap) for block in state.func_ir.blocks.values()):
            state.return_type = declared
            super().run_pass(state)
        return True

    def _widen(self, block: ir.Block, typemap: Mapping[str, types.Type]) -> int:
        """Insert the conversions that a block needs, and count the statements added."""
        body: list[ir.Stmt] = []

        def assigned(value: Any) -> ir.Var:
            body.append(ir.Assign(value, block.scope.redefine("$widened", value.loc), value.loc))
            return body[-1].target

        for statement in block.body:
            if isinstance(statement, ir.Assign) and isinstance(value := statement.value, ir.Expr):
                wider = {}
                for operand, kind in _conversions(value, typemap):
                    convert = assigned(ir.Global(kind.__name__, kind, value.loc))
                    wider[operand.name] = assigned(ir.Expr.call(convert, [operand], (), value.loc))
                if wider and value.op == "call":
                    value.args = [wider.get(each.name, each) for each in value.args]
                elif wider:
                    for place in {"lhs", "rhs", "value"} & value._kws.keys():
                        setattr(value, place, wider.get(value._kws[place].name, value._kws[place]))
            body.append(statement)
        added, block.body = len(body) - len(block.body), body
        return added


class _CheckingLower(lowering.Lower):
    """Emits each check, and then leaves the operation itself to Numba."""

    def lower_inst(self, statement: ir.Stmt) -> None:
        self.loc = statement.loc
        self._check_privacy(statement)
        if isinstance(statement, ir.SetAttr | ir.SetItem | ir.StaticSetItem):
            target, value = self.typeof(statement.target.name), statement.value
            is_whole = self._is_whole(value)  # As in NumPy, an array truncates a float.
            if isinstance(target, types.Record) and isinstance(statement, ir.SetAttr):
                self._check_store(value, target.typeof(statement.attr))
            elif isinstance(target, types.Array) and target.dtype != types.boolean and is_whole:
                self._check_store(value, target.dtype)
        super().lower_inst(statement)

    def lower_expr(self, result: types.Type, expression: ir.Expr) -> Any:
        function, operands = _operation(expression, self.fndesc.typemap)
        if operands and all(self._is_whole(each) for each in operands):
            kind = types.unliteral(self.fndesc.calltypes[expression].return_type)
            kind = kind.dtype if isinstance(kind, types.UniTuple) else kind
            if kind in (types.int64, types.uint64):
                self._check_operation(function, operands, kind)
        return super().lower_expr(result, expression)

    def _check_privacy(self, statement: ir.Stmt) -> None:
        """If a statement uses a private field, emit a check that the state has an owner."""
        match statement:
            case ir.SetAttr(target=state, attr=field) | ir.StaticSetItem(target=state, index=field):
                pass
            case ir.Assign(value=ir.Expr(op="getattr") as read):
                state, field = read.value, read.attr
            case ir.Assign(value=ir.Expr(op="static_getitem") as read):
                state, field = read.value, read.index
            case _:
                return
        kind = self.typeof(state.name)
        fields = list(kind.fields) if isinstance(kind, types.Record) else []
        if OWNER in fields and field in fields and kind.offset(field) > kind.offset(OWNER):
            load = self.context.get_getattr(kind, OWNER)
            owner = load(self.context, self.builder, kind, self.loadvar(state.name), OWNER)
            is_hidden = self.builder.icmp_signed("==", owner, owner.type(NOBODY))
            self._raise_if(is_hidden, f"the private field {field} is used without a player")

    def _check_operation(self, function: Any, operands: list[ir.Var], kind: types.Type) -> None:
        """Emit the overflow check for one integer operation whose result has the type `kind`."""
        builder, sign = self.builder, "s" if kind.signed else "u"
        if function in (operator.neg, abs) and kind.signed:
            value = self._exactly(operands[0], kind)
            self._raise_if(builder.icmp_signed("==", value, value.type(kind.minval)), _TOO_LARGE)
        elif function in _OVERFLOWING:
            checked = getattr(builder, f"{sign}{_OVERFLOWING[function]}_with_overflow")
            outcome = checked(*(self._exactly(operand, kind) for operand in operands))
            self._raise_if(builder.extract_value(outcome, 1), _TOO_LARGE)
        elif function in _DIVISIONS:
            for operand in operands:
                self._exactly(operand, kind)
        elif function in _SHIFTS:
            value, count = (self._cast(operand, kind) for operand in operands)
            is_outside = builder.icmp_unsigned(">=", count, count.type(kind.bitwidth))
            self._raise_if(is_outside, "a shift is negative, or by 64 bits or more")
            if function is operator.lshift:
                shift_back = builder.ashr if kind.signed else builder.lshr
                restored = shift_back(builder.shl(value, count), count)
                self._raise_if(builder.icmp_unsigned("!=", restored, value), _TOO_LARGE)
        elif function in _POWERS:
            base, exponent = (self._cast(operand, types.float64) for operand in operands)
            is_negative = builder.fcmp_ordered("<", exponent, exponent.type(0))
            self._raise_if(is_negative, "an integer has a negative power; make the base a float")
            power = builder.module.declare_intrinsic("llvm.pow", [base.type])
            size = builder.call(power, [base, exponent])
            for comparison, limit in (">", kind.maxval), ("<", -kind.maxval):
                bound = size.type(limit * _POWER_MARGIN)
                self._raise_if(builder.fcmp_ordered(comparison, size, bound), _TOO_LARGE)

    def _check_store(self, variable: ir.Var, kind: types.Type) -> None:
        """Emit a check that a field or array element of type `kind` can hold the variable."""
        is_number = self._kind(variable) in types.number_domain
        if is_number and isinstance(kind, types.Integer | types.Boolean):
            self._exactly(variable, kind, f"a value is stored that {kind} cannot hold")

    def _exactly(self, variable: ir.Var, kind: types.Type, complaint: str = _TOO_LARGE) -> Any:
        """Convert a variable to a type of integer, and raise if that changes its value."""
        builder, source, converted = self.builder, self._kind(variable), self._cast(variable, kind)
        if source in (kind, types.boolean):
            return converted
        value = self._cast(variable, source)
        if isinstance(source, types.Float):
            # Converting a float that is out of range is undefined in LLVM, so test that first.
            low, high = (0, 1) if kind == types.boolean else (kind.minval, kind.maxval)
            for comparison, limit in ("<", low), (">=", high + 1):
                is_outside = builder.fcmp_unordered(comparison, value, value.type(float(limit)))
                self._raise_if(is_outside, complaint)
        restored = self.context.cast(builder, converted, kind, source)
        compare = builder.fcmp_unordered if source in types.real_domain else builder.icmp_signed
        self._raise_if(compare("!=", restored, value), complaint)
        if {source, kind} <= types.integer_domain and source.signed != kind.signed:
            self._raise_if(
                cgutils.is_neg_int(builder, value if source.signed else converted), complaint
            )
        return converted

    def _raise_if(self, condition: Any, complaint: str) -> None:
        # A cached kernel may outlive a line's number, so the message names only the function.
        message = f"in {self.func_ir.func_id.func_name}, {complaint}"
        with cgutils.if_unlikely(self.builder, condition):
            self.call_conv.return_user_exc(self.builder, OverflowError, (message,))

    def _kind(self, variable: ir.Var) -> types.Type:
        kind = types.unliteral(self.typeof(variable.name))
        return kind.dtype if isinstance(kind, types.IntEnumMember) else kind

    def _is_whole(self, variable: ir.Var) -> bool:
        return isinstance(self._kind(variable), types.Integer | types.Boolean)

    def _cast(self, variable: ir.Var, kind: types.Type) -> Any:
        value, source = self.loadvar(variable.name), self.typeof(variable.name)
        if isinstance(source, types.IntEnumMember):
            source = source.dtype
        return self.context.cast(self.builder, value, source, kind)


@register_pass(mutates_CFG=True, analysis_only=False)
class _CheckingLowering(typed_passes.NativeLowering):
    _name = "efg_checking_lowering"
    lowering_class = _CheckingLower


class CheckedArithmetic(compiler.CompilerBase):
    """Numba's own pipeline with two passes replaced, for `njit(pipeline_class=...)`."""

    def define_pipelines(self) -> list[Any]:
        replaced = {
            typed_passes.NopythonTypeInference: _WideningInference,
            typed_passes.NativeLowering: _CheckingLowering,
        }
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [(replaced.get(step, step), words) for step, words in manager.passes]
        manager.finalize()
        return [manager]
