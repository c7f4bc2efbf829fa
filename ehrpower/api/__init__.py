"""Every job that ehrpower does, for Python and for the command line.

The functions that `ehrpower` exports check their arguments, call a job, and give its messages in
Python's words. The command line calls the same jobs, and those that only it has.
"""

# Here for the command line's parser, which must start without the heavy libraries.
from ehrpower.sources.options import DateOrder, Decimal
from ehrpower.sources.warehouse.urls import conceal

__all__ = ["DateOrder", "Decimal", "conceal"]
