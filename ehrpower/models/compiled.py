"""The one way in which hot loops are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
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

_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:8]

# Once glibc has freed a block this large, it reuses smaller ones. Until then it maps each afresh,
# and page faults take half the time of a large fit.
np.empty(31_000_000, np.uint8)


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first use, release the GIL, and keep the machine code for later runs."""
    # Numba's cache misses a change to a callee in another file, but it does go by name.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:  # No folder to cache in is writable.
        return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def inlined(function: Function) -> Function:
    """For a short function over long ones. Numba optimizes all that a function calls once more for
    each level above it, so one level fewer saves seconds."""
    return compiled(function, inline="always")
