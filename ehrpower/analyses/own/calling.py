"""Calls a user's function on one replicate, and makes a fit of whatever comes back."""

from collections.abc import Mapping
from math import isinf, nan
from typing import Any

import numpy as np
import polars as pl

from ehrpower.analyses.own.loading import Function, summary
from ehrpower.analyses.protocol import Fit
from ehrpower.arrays import Ints
from ehrpower.models.status import ERROR, INFINITE
from ehrpower.resampling.samples import expanded


def is_weighted(function: Function) -> bool:
    return bool(getattr(function, "weighted", False))


def call(function: Function, cells: pl.DataFrame, copies: Ints) -> Fit:
    frame = cells.with_columns(weight=copies) if is_weighted(function) else expanded(cells, copies)
    try:
        return _as_fit(function(frame))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # A panic in Polars and sys.exit are not Exceptions.
        return Fit(status=ERROR, message=summary(error))


def _as_fit(returned: Any) -> Fit:
    values = returned if isinstance(returned, Mapping) else {"p_value": returned}
    p_value = _number(values.get("p_value"))
    if p_value is None:
        what = f"a {type(returned).__name__}" if returned is not None else "None"
        cure = "Return a p-value, or a mapping with p_value, estimate and std_error."
        return Fit(status=ERROR, message=f"It returned {what}, with no p-value. {cure}")
    others = {}
    for key in ("estimate", "std_error", "cluster_variance"):
        number = nan if values.get(key) is None else _number(values[key])
        if number is None:
            return Fit(status=ERROR, message=f"Its {key} is not one number.")
        others[key] = number
    if isinf(others["estimate"]) or isinf(others["std_error"]):
        return Fit(status=INFINITE)
    if not 0 <= p_value <= 1:
        what = "NaN" if np.isnan(p_value) else "not between 0 and 1"
        return Fit(status=ERROR, message=f"Its p-value is {what}.")
    return Fit(others["estimate"], others["std_error"], p_value, others["cluster_variance"])


def _number(value: Any) -> float | None:
    """A boolean is no p-value: "rejected" would read as 1, the opposite."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return None
    return float(array.item()) if array.size == 1 and array.dtype.kind in "fiu" else None
