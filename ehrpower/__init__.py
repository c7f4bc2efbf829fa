"""Power for cluster-randomized trials, by resampling the hospitals' own records.

Only the names in `__all__` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ehrpower.errors import EhrpowerError, EhrpowerWarning
from ehrpower.version import __version__

__all__ = [
    "Backtest",
    "EhrpowerError",
    "EhrpowerWarning",
    "Findings",
    "Outcome",
    "Result",
    "Solution",
    "Study",
    "__version__",
    "backtest",
    "check",
    "derive",
    "load",
    "read_run",
    "read_study",
    "run",
    "solve",
]

# Imported on first use, so that `ehrpower --help` does not wait for DuckDB and Polars.
_HOMES = {
    "api.backtest": ["Backtest"],
    "api.findings": ["Findings"],
    "api.jobs": ["backtest", "check", "run", "solve"],
    "api.result": ["Result", "Solution"],
    "api.runs": ["read_run", "read_study"],
    "api.sources": ["derive", "load"],
    "study.model": ["Outcome", "Study"],
}

if TYPE_CHECKING:
    from ehrpower.api.backtest import Backtest
    from ehrpower.api.findings import Findings
    from ehrpower.api.jobs import backtest, check, run, solve
    from ehrpower.api.result import Result, Solution
    from ehrpower.api.runs import read_run, read_study
    from ehrpower.api.sources import derive, load
    from ehrpower.study.model import Outcome, Study
else:  # A type checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"ehrpower.{home}"), name)
        raise AttributeError(f"module 'ehrpower' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
