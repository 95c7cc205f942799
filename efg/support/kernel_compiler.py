"""A shorter route through Numba's compiler, for kernels that call many small functions.

Numba optimises each function, gives it two wrappers and emits its machine code, and then does it
all again inside every caller. Here a function is only translated to LLVM IR, as a `Part`. LLVM then
runs once, on the `Whole` that Python calls, as in link-time optimisation. This module uses Numba's
internals, so use it only if `numba_support.USES_INTERNALS`.
"""

import gc
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from llvmlite import binding as llvm
from numba.core import compiler, typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.dispatcher import _FunctionCompiler
from numba.core.errors import NumbaError, TypingError
from numba.core.registry import CPUDispatcher

_NEEDLESS_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.InlineInlinables,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
)
"""These handle `with`, closures, comprehensions and literals, and fuse array expressions. Our own
kernels need none of that. A user's function may, so it is never compiled as a part."""


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [step for step in manager.passes if step[0] not in _NEEDLESS_PASSES]
        manager.finalize()
        return [manager]


class _Unoptimised(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _PartLibrary(_Unoptimised):
    """LLVM's code for one kernel, which is only ever linked into others."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _WholeLibrary(_Unoptimised):
    """A kernel, all that it calls, and the wrapper by which Python calls it."""

    counts_references = False

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                # LLVM may then drop it, or change its arguments. An "internal" one would keep its
                # symbol, which the JIT would offer to users' code that calls the same part.
                function.linkage = "private"
        if self.counts_references:
            # Numba prunes reference counts at the end of a run, and they obstruct optimisation.
            manager, builder = self._codegen._module_pass_manager(opt=1, loop_vectorize=False)
            manager.run(self._final_module, builder)
        manager, builder = self._codegen._module_pass_manager()
        manager.run(self._final_module, builder)


class _Shortcut(_FunctionCompiler):
    def __init__(self, dispatcher: Any) -> None:
        target, options = dispatcher.targetdescr, dispatcher.targetoptions
        super().__init__(dispatcher.py_func, target, options, dispatcher.locals, compiler.Compiler)

    def _compile_core(self, args: Any, return_type: Any) -> Any:
        try:
            return self._shortcut(args)
        except NumbaError:
            raise
        except Exception as error:
            try:
                result = super()._compile_core(args, return_type)
            except Exception as fault:
                # The function is at fault. Each of its callers will retry, so remember the error.
                self._failed_cache[tuple(args), return_type] = fault
                raise fault from None
            message = f"Compiling is slow, since this version of Numba has changed: {error!r}"
            warnings.warn(message, RuntimeWarning, stacklevel=1)
            return result


class _PartCompiler(_Shortcut):
    choose: Callable[..., Any] | None = None

    def fold_argument_types(self, args: Any, kws: Any) -> Any:
        """A constant argument gets no version of its own: LLVM folds it after inlining."""
        signature, folded = super().fold_argument_types(args, kws)
        return signature, tuple(map(types.unliteral, folded))

    def _get_implementation(self, args: Any, kws: Any) -> Any:
        function = self.choose(*args) if self.choose else self.py_func
        if function is None:
            raise TypingError(f"{self.py_func.__name__} does not accept the types {args}.")
        return function

    def _shortcut(self, args: Any) -> Any:
        function = self._get_implementation(args, {})
        typing, context = self.targetdescr.typing_context, self.targetdescr.target_context
        flags = self.targetdescr.options.parse_as_flags(compiler.Flags(), self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        library = _PartLibrary(context.codegen(), function.__qualname__)
        result = compiler.compile_extra(
            typing, context, function, args, None, flags, self.locals, library, _Pipeline
        )
        result = result._replace(entry_point=object())  # Numba finds a callee by this.
        context.insert_user_function(result.entry_point, result.fndesc, [library])
        return result


class Part(CPUDispatcher):
    """The version of a kernel that compiled code calls. It has no wrapper for Python callers."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        options = options | {"nopython": True}
        super().__init__(function, options.pop("locals", {}), options)
        self._compiler = _PartCompiler(self)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result


class _PartByTypes(Part):
    is_compiling = False
    """A call with other types runs another function, which Numba must not take for recursion."""


def compile_by_types(function: Any, choose: Callable[..., Any], options: dict[str, Any]) -> None:
    """Have compiled code call `choose(*types of the arguments)` in place of `function`."""
    part = _PartByTypes(function, options)
    part._compiler.choose = choose
    function._numba_type_, function._part = part._numba_type_, part  # The type holds it weakly.


class _WholeCompiler(_Shortcut):
    @cached_property
    def part(self) -> Part:
        return Part(self.py_func, self.targetoptions)

    def _shortcut(self, args: Any) -> Any:
        with _without_collecting():
            self.part.compile(args)
            part = self.part.overloads[tuple(args)]
            context, description, environment = part.target_context, part.fndesc, part.environment
            library = _WholeLibrary(context.codegen(), self.py_func.__qualname__)
            library.counts_references = context.enable_nrt
            library.enable_object_caching()
            library.add_linking_library(part.library)
            context.create_cpython_wrapper(
                library, description, environment, part.call_helper, release_gil=True
            )
            call = context.get_executable(library, description, environment)
        return part._replace(library=library, entry_point=call, type_annotation="", metadata={})


@contextmanager
def _without_collecting() -> Iterator[None]:
    """The compiler makes millions of objects, which Python would keep searching for garbage."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


class Whole(CPUDispatcher):
    """As from `numba.njit(nogil=True)`, but compiled callers get the function's `Part` instead."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, {}, options | {"nopython": True})
        self._compiler = _WholeCompiler(self)

    @property
    def _numba_type_(self) -> Any:
        return self._compiler.part._numba_type_
