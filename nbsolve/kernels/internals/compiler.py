"""A shorter way through Numba's compiler, for kernels that call many small kernels.

Numba optimises each function, gives it two wrappers and makes machine code of it, and then does it
all again inside every caller. Here a kernel is only translated, as a part. LLVM works once, on the
whole of what Python calls.
"""

import gc
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

from llvmlite import binding as llvm
from numba.core import compiler, typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import _FunctionCompiler
from numba.core.errors import NumbaError
from numba.core.registry import CPUDispatcher

from efg.support.atomic import taking_turns
from nbsolve.kernels.internals import caching

_KERNEL_OPTIONS = {"nopython": True, "_nrt": False}
"""Without Numba's runtime a kernel cannot allocate, and counts no references to its arrays."""

_NEEDLESS_PASSES = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.InlineInlinables,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.InlineOverloads,
    typed_passes.NopythonRewrites,
)
"""For `with`, closures, literals and array expressions, none of which a kernel has."""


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

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                # LLVM may then drop it, or change its arguments. An "internal" one would keep its
                # symbol, which the JIT would offer to users' code that calls the same part.
                function.linkage = "private"
        manager, builder = self._codegen._module_pass_manager()
        manager.run(self._final_module, builder)


class _Shortcut(_FunctionCompiler):
    def __init__(self, dispatcher: Any) -> None:
        target, options = dispatcher.targetdescr, dispatcher.targetoptions
        super().__init__(dispatcher.py_func, target, options, {}, compiler.Compiler)

    def _compile_core(self, args: Any, return_type: Any) -> Any:
        try:
            return self._shortcut(args)
        except NumbaError:
            raise
        except Exception as error:
            result = super()._compile_core(args, return_type)  # A caller's error is raised again.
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
        return self.choose(*args) if self.choose else self.py_func

    def _shortcut(self, args: Any) -> Any:
        function = self._get_implementation(args, {})
        typing, context = self.targetdescr.typing_context, self.targetdescr.target_context
        flags = self.targetdescr.options.parse_as_flags(compiler.Flags(), self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        library = _PartLibrary(context.codegen(), function.__qualname__)
        result = compiler.compile_extra(
            typing, context, function, args, None, flags, {}, library, _Pipeline
        )
        result = result._replace(entry_point=object())  # Numba finds a callee by this.
        context.insert_user_function(result.entry_point, result.fndesc, [library])
        return result


class _Part(CPUDispatcher):
    """The version of a kernel that compiled code calls. It has no wrapper for Python callers."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, {}, options | _KERNEL_OPTIONS)
        self._compiler = _PartCompiler(self)

    def add_overload(self, result: Any) -> None:
        self.overloads[tuple(result.signature.args)] = result


class _WholeCompiler(_Shortcut):
    @cached_property
    def part(self) -> _Part:
        return _Part(self.py_func, self.targetoptions)

    def _shortcut(self, args: Any) -> Any:
        with _without_collecting():
            self.part.compile(args)
            part = self.part.overloads[tuple(args)]
            context, description, environment = part.target_context, part.fndesc, part.environment
            library = _WholeLibrary(context.codegen(), self.py_func.__qualname__)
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


class Kernel(CPUDispatcher):
    """As from `numba.njit`, but cached on disk, and compiled callers get its part instead."""

    def __init__(self, function: Any, locals: Any, options: dict[str, Any]) -> None:
        super().__init__(function, locals, options | _KERNEL_OPTIONS)
        self._compiler = _WholeCompiler(self)
        self._cache = caching.DiskCache(function, needs_runtime=False)

    @property
    def _numba_type_(self) -> Any:
        return self._compiler.part._numba_type_

    def __reduce__(self) -> str:
        return self.__name__

    def compile(self, signature: Any) -> Any:
        """If another process is compiling this kernel, wait for it, and load its result."""
        cache, context = self._cache, self.targetctx
        with global_compiler_lock, ExitStack() as turn:  # Timers are paused under this lock.
            if not cache.holds(signature, context) and (folder := caching.writable_folder()):
                turn.enter_context(taking_turns(folder / f".{cache.name(signature, context)}.lock"))
            return super().compile(signature)


def compile_by_types(function: Any, choose: Callable[..., Any]) -> None:
    """Have compiled code call `choose(*types of the arguments)` in place of `function`."""
    part = _Part(function, {})
    part._compiler.choose = choose
    function._numba_type_, function._part = part._numba_type_, part  # The type holds it weakly.
