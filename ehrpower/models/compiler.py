"""Makes Numba quicker to start, by leaving out work that the fitters do not need.

Numba optimizes each function and makes machine code for it, and then does both again inside every
function above it. Here only the function that Python calls is optimized, once, with all that it
calls. This relies on Numba's internals, so `compiled` uses it only with the versions that it knows.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba import types
from numba.core import compiler
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import lower_builtin
from numba.core.registry import CPUDispatcher, cpu_target
from numba.core.runtime import rtsys
from numba.core.typing.templates import AbstractTemplate, infer_global

# They serve features that no fitter uses, or only fuse NumPy's expressions.
_IDLE_PASSES = {
    *("with_lifting", "inline_closure_likes", "make_function_op_code_to_jit_function"),
    *("inline_inlinables", "find_literally", "literal_unroll", "LiteralPropagation"),
    *("rewrite_semantic_constants", "Rewrite dynamic raises", "nopython_rewrites"),
}


class _Callee(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into a `_Program`."""

    symbol: str

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


class _Program(_Callee):
    """A function that Python calls, with all that it calls."""

    _linking_libraries: list[Any]

    def finalize(self) -> None:
        found, module = dict.fromkeys(self._linking_libraries), self._final_module
        waiting, names = [*found], []
        while waiting:
            if isinstance(callee := waiting.pop(), _Callee):
                waiting += [
                    own for own in dict.fromkeys(callee._linking_libraries) if own not in found
                ]
                found |= dict.fromkeys(callee._linking_libraries)
                names.append(callee.symbol)
                module.link_in(callee._final_module, preserve=True)
        for name in names:
            module.get_function(name).linkage = "internal"
        self._linking_libraries = [own for own in found if not isinstance(own, _Callee)]
        JITCodeLibrary.finalize(self)


class _CalleePipeline(compiler.Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        from ehrpower.models.lowering import BriefLowering  # A cached run never needs it.

        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (BriefLowering if step.name() == "native_lowering" else step, purpose)
            for step, purpose in pipeline.passes
            if step.name() not in _IDLE_PASSES
        ]
        pipeline.finalize()
        return [pipeline]


class _Pipeline(_CalleePipeline):
    def __init__(self, typing: Any, context: Any, _: Any, *more: Any) -> None:
        library = _Program(context.codegen(), "ehrpower")
        library.enable_object_caching()
        super().__init__(typing, context, library, *more)


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads machine code without first importing the compiler."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def entry_point(function: Callable[..., Any], options: dict[str, Any], is_cached: bool) -> Any:
    """The function, for Python to call."""
    dispatcher = CPUDispatcher(
        function, targetoptions={"nopython": True, **options}, pipeline_class=_Pipeline
    )
    if is_cached:
        dispatcher._cache = _QuickCache(function)
    return dispatcher


def make_callable(name: Any, function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let compiled code that calls `name` reach the function, by positional arguments."""

    @cache
    def unoptimized(*arguments: Any) -> Any:
        flags, context = compiler.Flags(), cpu_target.target_context
        cpu_target.options.parse_as_flags(flags, {"nopython": True, **options})
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _Callee(context.codegen(), function.__name__)
        with global_compiler_lock:
            found = _CalleePipeline(
                cpu_target.typing_context, context, library, arguments, None, flags, {}
            ).compile_extra(function)
        library.symbol = found.fndesc.mangled_name
        return found

    class Call(AbstractTemplate):  # type: ignore[misc]
        key = staticmethod(name)

        def generic(self, arguments: Any, keywords: Any) -> Any:
            return None if keywords else unoptimized(*map(types.unliteral, arguments)).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        found = unoptimized(*signature.args)
        context.add_linking_libs([found.library])
        return context.call_internal(builder, found.fndesc, signature, values)

    infer_global(name, types.Function(Call))
    lower_builtin(name, types.VarArg(types.Any))(call)
