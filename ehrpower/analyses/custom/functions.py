"""The function behind a custom analysis: how it is found, called and compared."""

import inspect
import os
import re
import sys
import traceback
from collections.abc import Callable, Container, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from functools import partial, reduce
from hashlib import sha256
from importlib import import_module
from math import isinf, isnan, nan
from operator import attrgetter
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import polars as pl

from ehrpower.analyses.analysis import Fit
from ehrpower.arrays import Ints
from ehrpower.errors import EhrpowerError, nearest
from ehrpower.interruptions import interruptible
from ehrpower.models.fit import ERROR, INFINITE
from ehrpower.simulation.labels import expanded

Function = Callable[..., Any]

MAX_MESSAGE = 300
# Wide enough for sums in another order and an optimizer's last step on another CPU.
RELATIVE, ABSOLUTE = 1e-4, 1e-12


def load_function(analysis: str | Function) -> Function:
    """From FILE.py:NAME, package.module:NAME, or the function itself."""
    function = _imported(analysis) if isinstance(analysis, str) else analysis
    try:
        with suppress(ValueError):  # Compiled functions may have no signature.
            inspect.signature(function).bind(None)
    except TypeError:
        raise EhrpowerError(
            f"The analysis {analysis!s} must be a function of one argument, the replicate's frame."
        ) from None
    return function


def is_weighted(function: Function) -> bool:
    inherited = isinstance(function, partial) and is_weighted(function.func)
    return bool(getattr(function, "weighted", inherited))


def call(function: Function, cells: pl.DataFrame, copies: Ints) -> Fit:
    """Analyses one replicate. Whatever goes wrong in the function makes a failed fit."""
    frame = cells.with_columns(weight=copies) if is_weighted(function) else expanded(cells, copies)
    try:
        with interruptible(), _printing_to_stderr():
            return _as_fit(function(frame))
    except KeyboardInterrupt:
        raise
    except BaseException as error:  # A panic in Polars and sys.exit are not Exceptions.
        return Fit(status=ERROR, message=_message(error, cells))


def agree(one: Fit, other: Fit) -> bool:
    """Whether a function gave the same answer on two machines, or at two times."""
    numbers = attrgetter("status", "estimates", "std_error", "cluster_variance", "p_value")
    return np.allclose(numbers(one), numbers(other), RELATIVE, ABSOLUTE, equal_nan=True)


def all_agree(joined: pl.DataFrame) -> bool:
    """Of two frames of fits, joined so that the second's columns end in `_right`."""
    checks = [pl.col("status") == pl.col("status_right")]
    for column in ("estimate", "std_error", "p_value"):
        left, right = pl.col(column), pl.col(f"{column}_right")
        is_close = (left - right).abs() <= RELATIVE * left.abs() + ABSOLUTE
        checks.append(is_close.fill_null(False) | left.eq_missing(right))
    return bool(joined.select(pl.all_horizontal(checks).all()).item())


def summary(error: BaseException, private: Container[str] = ()) -> str:
    """Its first line, less what libraries quote from records: the later lines, a list of values,
    and any quoted text that is `private`."""
    line = next((line.strip() for line in str(error).splitlines() if line.strip()), "")
    line = re.sub(r"(?<=values): \[.*", "", line)
    line = re.sub(r"""(["'])(.*?)\1""", lambda own: "..." if own[2] in private else own[0], line)
    text = f"{type(error).__name__}: {line}".removesuffix(": ")
    text = text.encode(errors="backslashreplace").decode()
    return text if len(text) <= MAX_MESSAGE else text[: MAX_MESSAGE - 3] + "..."


def _imported(analysis: str) -> Function:
    source, _, name = analysis.rpartition(":")
    path = Path(source).expanduser() if source.endswith(".py") else None
    if path and not path.is_file():
        raise EhrpowerError(f"There is no file {source}, for --analysis. Check the path.")
    folder = str(path.parent.resolve() if path else Path.cwd())
    if folder not in sys.path:  # So that it can import its neighbours, as a script can.
        sys.path.append(folder)
    try:
        with redirect_stdout(sys.stderr):
            module = _run_file(path) if path else import_module(source)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f" at line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        raise EhrpowerError(
            f"Importing {source} failed{''.join(lines[-1:])}: {summary(error)}. It must import in "
            "the Python that runs ehrpower, and a file's name must end in .py."
        ) from None
    try:
        function: Function = reduce(getattr, name.split("."), module)  # type: ignore[assignment]
    except AttributeError:
        known = [key for key, value in vars(module).items() if inspect.isfunction(value)]
        offer = nearest(name, known, "functions") if known else "Define it there."
        raise EhrpowerError(f"{source} has no function {name!r}. {offer}") from None
    return function


def _run_file(path: Path) -> ModuleType:
    """Afresh and from its source, so that an edit between two runs always counts."""
    name = f"ehrpower_analysis_{sha256(bytes(path.resolve())).hexdigest()[:12]}"
    sys.modules[name] = module = ModuleType(name)
    module.__file__ = str(path.resolve())
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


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
    others = []
    for key in ("estimate", "std_error", "cluster_variance"):
        number = nan if values.get(key) is None else _number(values[key])
        if number is None:
            return Fit(status=ERROR, message=f"Its {key} is not one number")
        others.append(number)
    estimate, std_error, variance = others
    if isinf(estimate) or isinf(std_error):
        return Fit(status=INFINITE)
    if not 0 <= p_value <= 1:
        what = "NaN" if isnan(p_value) else "not between 0 and 1"
        return Fit(status=ERROR, message=f"Its p-value is {what}")
    return Fit(estimate, cluster_variance=variance, p_value=p_value, std_error=std_error)


def _number(value: Any) -> float | None:
    """A boolean is no p-value: "rejected" would read as 1, the opposite."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return None
    return float(array.item()) if array.size == 1 and array.dtype.kind in "fiu" else None
