"""What planning needs of the engine: replicates to be run, and a way to say how far it has got."""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import closing
from typing import Protocol

import polars as pl

from ehrpower.plan import Plan
from ehrpower.results.records import BatchResult
from ehrpower.results.tallies import add_fits

Progress = Callable[[str, int, int], None]
"""Takes the stage, and how many of how many of its steps are done."""


class Simulates(Protocol):
    """The engine's `Runner`. Close it after use."""

    warnings: list[str]
    progress: Progress

    def batches(self, plan: Plan, replicates: range) -> Generator[BatchResult, None, None]: ...

    def together(
        self, plans: Iterable[Plan], ranges: Sequence[Sequence[range]]
    ) -> Generator[BatchResult, None, None]: ...

    def close(self) -> None: ...


StartRunner = Callable[[Plan], Simulates]


def tallies_of(runner: Simulates, plan: Plan, replicates: range, stage: str = "") -> pl.DataFrame:
    """Each scenario's rejections and failures, in replicates that are not stored."""
    tallies = None
    with closing(runner.batches(plan, replicates)) as results:
        for result in results:
            tallies = add_fits(tallies, result.fits)
            if stage:
                runner.progress(stage, result.replicates[-1], replicates[-1])
    assert tallies is not None
    return tallies


def tallies_of_each(
    runner: Simulates, plans: Iterable[Plan], count: int, replicates: range, stage: str
) -> list[pl.DataFrame]:
    """Likewise for each of `count` plans, which share the threads."""
    found, tallies = list[pl.DataFrame](), None
    runner.progress(stage, 0, count)
    with closing(runner.together(plans, [[replicates]] * count)) as results:
        for result in results:
            tallies = add_fits(tallies, result.fits)
            if result.replicates[-1] == replicates[-1]:
                found.append(tallies)
                tallies = None
                runner.progress(stage, len(found), count)
    return found
