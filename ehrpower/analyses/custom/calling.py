"""Calls a user's function on one replicate, and makes a fit of whatever comes back."""

import os
import re
import sys
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from functools import partial
from math import isinf, nan
from typing import Any

import numpy as np
import polars as pl

from ehrpower.analyses.custom.loading import Function, summary
from ehrpower.analyses.protocol import Fit
from ehrpower.arrays import Ints
from ehrpower.interruptions import interruptible
from ehrpower.models.fit import ERROR, INFINITE
from ehrpower.resampling.labelling import expanded


def is_weighted(function: Function) -> bool:
    inherited = isinstance(function, partial) and is_weighted(function.func)
    return bool(getattr(function, "weighted", inherited))


def call(function: Function, cells: pl.DataFrame, copies: Ints) -> Fit:
    frame = cells.with_columns(weight=copies) if is_weighted(function) else expanded(cells, copies)
    try:
        with interruptible(), _printing_to_stderr():
            return _as_fit(function(frame))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # A panic in Polars and sys.exit are not Exceptions.
        return Fit(status=ERROR, message=_message(error, cells))


@contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """Standard output holds the results alone, even if the function starts another program."""
    with ExitStack() as undo, redirect_stdout(sys.stderr):
        with suppress(OSError):  # A job may have closed either.
            saved = os.dup(1)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, 1)
            os.dup2(2, 1)
        yield


def _message(error: BaseException, cells: pl.DataFrame) -> str:
    """With the records' own words taken out, and the user's line put in."""
    words = {word for column in cells if column.dtype == pl.String for word in column.unique()}
    text = summary(error, words)
    frames = [own for own in traceback.extract_tb(error.__traceback__) if own.filename != __file__]
    if frames:
        line = [own.lineno for own in frames if own.filename == frames[0].filename][-1]
        text += f" (line {line})"
    if re.match("AttributeError: 'DataFrame'|ColumnNotFoundError", text):
        text += f". The frame is a Polars one, with the columns {', '.join(cells.columns)}"
    return text


def _as_fit(returned: Any) -> Fit:
    values = returned if hasattr(returned, "keys") and "p_value" in returned else {}
    p_value = _number(values.get("p_value", returned))
    if p_value is None:
        what = f"a {type(returned).__name__}" if returned is not None else "None"
        cure = "a p-value, or a mapping with p_value, estimate and std_error"
        cure = "its .pvalue" if hasattr(returned, "pvalue") else cure
        return Fit(status=ERROR, message=f"It returned {what}, and must return {cure}")
    others = {}
    for key in ("estimate", "std_error", "cluster_variance"):
        number = nan if values.get(key) is None else _number(values[key])
        if number is None:
            return Fit(status=ERROR, message=f"Its {key} is not one number")
        others[key] = number
    if isinf(others["estimate"]) or isinf(others["std_error"]):
        return Fit(status=INFINITE)
    if not 0 <= p_value <= 1:
        what = "NaN" if np.isnan(p_value) else "not between 0 and 1"
        return Fit(status=ERROR, message=f"Its p-value is {what}")
    return Fit(others["estimate"], others["std_error"], p_value, others["cluster_variance"])


def _number(value: Any) -> float | None:
    """A boolean is no p-value: "rejected" would read as 1, the opposite."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return None
    return float(array.item()) if array.size == 1 and array.dtype.kind in "fiu" else None
