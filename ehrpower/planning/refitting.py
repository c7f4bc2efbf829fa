"""Checks that the user's analysis still gives what it gave in a stored run.

A digest cannot see a library's upgrade, a missing data file, or a module changed in place.
"""

from collections.abc import Callable, Iterable

import polars as pl

from ehrpower.analyses.catalogue import is_users
from ehrpower.analyses.custom.functions import all_agree
from ehrpower.database.gateway import Database
from ehrpower.results.records import SCENARIO, BatchResult, StoredRun

Refit = Callable[[range], Iterable[BatchResult]]

REPLICATES = 2


def changed_answers(database: Database, run: StoredRun, refit: Refit) -> list[str]:
    names = [name for name in run.power["analysis"].unique(maintain_order=True) if is_users(name)]
    if not names:
        return []
    last = range(1, run.replicates + 1)[-REPLICATES:]

    def fits() -> pl.DataFrame:
        return pl.concat(result.fits for result in refit(last))

    then, now = database.frame("results/last_fits", run_id=run.run_id, first=last[0]), fits()
    changed = [name for name in names if not _agree(name, then, now)]
    again = fits() if changed else now
    # One that draws unseeded random numbers never repeats itself, and only its digest can tell.
    return [
        f"{name} no longer gives the answers that it gave then"
        for name in changed
        if _agree(name, now, again)
    ]


def _agree(name: str, one: pl.DataFrame, other: pl.DataFrame) -> bool:
    return all_agree(one.filter(analysis=name).join(other, [*SCENARIO, "replicate"]))
