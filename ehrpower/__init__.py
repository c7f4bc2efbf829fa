"""Power for cluster-randomized trials, by resampling the hospitals' own records.

Only the names in `__all__` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ehrpower.errors import EhrpowerError, EhrpowerWarning
from ehrpower.version import __version__

__all__ = [
    "EhrpowerError",
    "EhrpowerWarning",
    "Findings",
    "Outcome",
    "Result",
    "Solution",
    "Study",
    "__version__",
    "check",
    "load",
    "read_run",
    "read_study",
    "run",
    "solve",
]

# Imported on first use, so that `ehrpower --help` does not wait for DuckDB and Polars.
_HOMES = {
    "Findings": "api.findings",
    "Outcome": "study.model",
    "Result": "api.result",
    "Solution": "api.result",
    "Study": "study.model",
    "check": "api.studies",
    "load": "api.sources",
    "read_run": "api.runs",
    "read_study": "api.runs",
    "run": "api.studies",
    "solve": "api.studies",
}

if TYPE_CHECKING:
    from ehrpower.api.findings import Findings
    from ehrpower.api.result import Result, Solution
    from ehrpower.api.runs import read_run, read_study
    from ehrpower.api.sources import load
    from ehrpower.api.studies import check, run, solve
    from ehrpower.study.model import Outcome, Study
else:  # A type checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'ehrpower' has no attribute {name!r}")
        return getattr(import_module(f"ehrpower.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
