"""The one way in which hot loops are compiled."""

import hashlib
from collections.abc import Callable
from functools import cache, partial, wraps
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets them vectorize. Full fastmath would also assume away NaN, which we test for.
# A loop that also fills an array is vectorized only if its arrays lie far enough apart in memory,
# so a sum over a short array needs a loop of its own to round the same way on every call.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
# Only a function passed as a value needs that wrapper, and it is slow to compile.
_OPTIONS["no_cfunc_wrapper"] = True

# A later one is used as it comes, which gives the same answers but is slower to start.
LATEST_KNOWN_NUMBA = 0, 68
_STARTING = Lock()

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]

# Once glibc has freed a block this large, it reuses smaller ones. Until then it maps each afresh,
# and page faults take half the time of a large fit.
np.empty(31_000_000, np.uint8)


def compiled(function: Function, **more: Any) -> Function:
    """Compile on first use, release the GIL, and keep the machine code for later runs. Pass it
    arguments by position."""
    # Numba's cache misses a change to a callee in another file, but it does go by name.
    function.__qualname__ += f"_{_DIGEST}"
    options = _OPTIONS | more
    if numba.config.DISABLE_JIT or numba.version_info.short > LATEST_KNOWN_NUMBA:
        plain = _cached(lambda is_cached: numba.njit(cache=is_cached, **options)(function))
        return cast(Function, plain)
    from ehrpower.models import compiler

    @cache
    def entry_point() -> Any:
        return _cached(partial(compiler.entry_point, function, options))

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with _STARTING:
            dispatcher = entry_point()
        return dispatcher(*arguments)

    compiler.make_callable(call, function, options)
    return cast(Function, call)


def leaf(function: Function) -> Function:
    """For a function that makes no array and returns none, and calls only such functions. It needs
    no reference counts, which are slow to compile and to run."""
    return compiled(function, _nrt=False)


def _cached(make: Callable[[bool], Any]) -> Any:
    try:
        return make(True)
    except RuntimeError:  # No folder to cache in is writable.
        return make(False)
