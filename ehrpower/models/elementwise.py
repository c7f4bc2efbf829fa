"""The exponential and the logarithm of whole arrays.

The C library's take one number at a time. These are plain arithmetic, so the compiler works on
several at once, and they are about five times as fast. Both are good to the last few bits.
"""

import numpy as np

from ehrpower.arrays import Floats
from ehrpower.models.compiled import leaf

# Below this, a power of two would no longer fit in the exponent of a float.
_LEAST = -700.0
_LOG_2 = np.log(2)
_EXP_SERIES = tuple(1 / np.cumprod([1.0, *range(1, 13)])[::-1])
_LOG_SERIES = tuple(2 / np.arange(19.0, 0, -2))
_FRACTION_BITS, _BIAS = 52, 1023
_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))


@leaf
def exponentiate(values: Floats, less: float, ceiling: float) -> None:
    """Overwrite each with e^min(value - less, ceiling)."""
    for i in range(len(values)):
        x = values[i] - less
        x = _LEAST if x < _LEAST else x
        x = ceiling if x > ceiling else x
        # e^x = 2^n e^r, with r small enough for a short series.
        n = np.rint(x * (1 / _LOG_2))
        r, total = x - n * _LOG_2, 0.0
        for term in range(len(_EXP_SERIES)):
            total = total * r + _EXP_SERIES[term]
        power = np.int64(np.int64(np.int32(n) + _BIAS) << _FRACTION_BITS)
        values[i] = total * power.view(np.float64)


@leaf
def log_of_one_plus(values: Floats) -> None:
    """Overwrite each, which must be finite and not negative, with log(1 + value)."""
    for i in range(len(values)):
        # 1 + x = 2^n (1 + f), with f small enough for a short series in f / (2 + f).
        bits = np.float64(1 + values[i]).view(np.int64)
        n = np.int32((bits - _ROOT_HALF) >> 32) >> (_FRACTION_BITS - 32)
        scaled = np.int64(bits - (np.int64(n) << _FRACTION_BITS)).view(np.float64)
        f = values[i] if n == 0 else scaled - 1
        s, total = f / (2 + f), 0.0
        for term in range(len(_LOG_SERIES)):
            total = total * (s * s) + _LOG_SERIES[term]
        values[i] = np.int32(n) * _LOG_2 + s * total
