"""Finds the function that FILE.py:NAME or package.module:NAME stands for."""

import inspect
import re
import sys
import traceback
from collections.abc import Callable, Container
from contextlib import redirect_stdout, suppress
from functools import reduce
from hashlib import sha256
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from ehrpower.errors import EhrpowerError, nearest

Function = Callable[..., Any]

MAX_MESSAGE = 300


def load_function(analysis: str | Function) -> Function:
    function = _imported(analysis) if isinstance(analysis, str) else analysis
    try:
        with suppress(ValueError):  # Compiled functions may have no signature.
            inspect.signature(function).bind(None)
    except TypeError:
        raise EhrpowerError(
            f"The analysis {analysis!s} must be a function of one argument, the replicate's frame."
        ) from None
    return function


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
