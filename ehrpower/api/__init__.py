"""Every job that ehrpower does, for Python and for the command line.

The functions that `ehrpower` exports check their arguments, call a job, and give its messages in
Python's words. The command line calls the same jobs, and those that only it has.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Here for the command line's parser, which must start without the heavy libraries.
from ehrpower.sources.options import DateOrder, Decimal
from ehrpower.sources.warehouse.urls import conceal

__all__ = [
    "DateOrder",
    "Decimal",
    "closing",
    "conceal",
    "jobs",
    "replicates",
    "runs",
    "sources",
    "terminal",
    "warehouse",
]

if TYPE_CHECKING:
    from ehrpower.api import jobs, replicates, runs, sources, warehouse
    from ehrpower.report import closing, terminal
else:

    def __getattr__(name: str) -> Any:
        """These modules need those libraries, so each is imported when a command first uses it."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        package = "report" if name in ("closing", "terminal") else "api"
        return import_module(f"ehrpower.{package}.{name}")
