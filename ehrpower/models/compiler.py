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


class _Unoptimized(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into its callers."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads machine code without first importing the compiler."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def entry_point(function: Callable[..., Any], options: dict[str, Any], is_cached: bool) -> Any:
    """The function, for Python to call."""
    dispatcher = CPUDispatcher(function, targetoptions={"nopython": True, **options})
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
        library = _Unoptimized(context.codegen(), function.__name__)
        with global_compiler_lock:
            return compiler.compile_extra(
                cpu_target.typing_context, context, function, arguments, None, flags, {}, library
            )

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
