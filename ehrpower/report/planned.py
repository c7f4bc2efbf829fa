"""The trial that a report describes: its schedule, its clusters and its size.

A solve's stored study is the last point that its search tried. The trial to describe is the answer.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from math import ceil, floor
from statistics import mean

import polars as pl

from ehrpower.design.schedule import Schedule
from ehrpower.report.designs import scales_clusters
from ehrpower.report.disclosure import Shared
from ehrpower.results.records import StoredRun
from ehrpower.study.fields import REPLAY


@dataclass(frozen=True)
class Planned:
    schedule: Schedule
    clusters: int
    """0 for two samples."""
    extract_months: float | None
    cluster_sizes: dict[int, float]
    """By period, the records that a cluster expects. It is empty if they are withheld."""
    is_last_point: bool
    """Whether a solve for its clusters or its duration found no answer."""

    @property
    def lengths(self) -> list[float]:
        """Of the periods, in months or else in multiples of the extract's span."""
        return [float(own) * (self.extract_months or 1) for own in self.schedule.multipliers]

    @property
    def records(self) -> float | None:
        """In the whole trial, if no cluster leaves it."""
        if not self.cluster_sizes:
            return None
        return sum(
            self.in_arm(arm) * size
            for period, size in self.cluster_sizes.items()
            for arm in range(self.schedule.arms)
            if self.schedule.observed[arm, period]
        )

    def in_arm(self, arm: int) -> float:
        """Its mean number of clusters."""
        return self.clusters * self.schedule.shares[arm] / sum(self.schedule.shares)

    def arm_size(self, arm: int) -> str:
        """As in "26 or 27"."""
        low, high = floor(self.in_arm(arm)), ceil(self.in_arm(arm))
        return f"{low:,}" + f" or {high:,}" * (high > low)


def planned(report: Shared) -> Planned:
    run = report.run
    schedule, clusters = run.schedule, run.trial_clusters or 0
    value = run.solution and run.solution["value"]
    if value and run.solved_for == "clusters":
        clusters = round(value)
    elif value and run.solved_for == "duration":
        schedule = _lasting(schedule, value)
    sizes = {
        period: size * float(schedule.multipliers[period] / run.schedule.multipliers[period])
        for period, size in _cluster_sizes(report).items()
    }
    is_last_point = run.solved_for in ("clusters", "duration") and not value
    return Planned(schedule, clusters, run.study.extract_months, sizes, is_last_point)


def _lasting(schedule: Schedule, value: float) -> Schedule:
    """A duration is the mean length of the periods after any baseline, or the controls' number."""
    if schedule.sizes:
        control, treated = schedule.sizes
        return replace(schedule, sizes=(round(value), max(round(value * treated / control), 2)))
    lengths, solved = list(schedule.multipliers), schedule.intervention_periods
    factor = Fraction(value).limit_denominator(10**6) / mean(lengths[at] for at in solved)
    for at in solved:
        lengths[at] *= factor
    return replace(schedule, multipliers=tuple(lengths))


def _cluster_sizes(report: Shared) -> dict[int, float]:
    """As the stored study has them, from the counts as they are shown."""
    run, records = report.run, report.totals.record_count
    is_scaled = run.study.stratum_multiplier or scales_clusters(run)
    if not (run.trial_clusters and records) or is_scaled or only_replays(run):
        return {}
    rows = run.expected.filter(pl.col("clusters") > 0)
    stored = dict(rows.select("period", pl.col("records") / pl.col("clusters")).rows())
    # The stored ones allow for the rounding of each stratum's draws, but not every run has them.
    return {
        period: stored.get(period, records / run.clusters * float(run.schedule.multipliers[period]))
        for period in run.schedule.observed_periods
    }


def only_replays(run: StoredRun) -> bool:
    return all(own.drift == REPLAY for own in run.drifts)
