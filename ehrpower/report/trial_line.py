"""Says in one line which trial is simulated, so that a trial that nobody meant stands out:

55 hospitals for 30 months (12 + 18): 450,000 records, and 4,148 events of mrsa_vre expected with no
effect
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np
import polars as pl

from ehrpower.design.schedule import Schedule
from ehrpower.extract.two_samples import SIDES
from ehrpower.outcomes.effects import effect_of
from ehrpower.outcomes.family import family_of
from ehrpower.report.english import plural
from ehrpower.report.phrases import months
from ehrpower.report.totals import SMALL
from ehrpower.report.wording import NAMES, Names, words_of
from ehrpower.results.records import StoredRun
from ehrpower.study.fields import REPLAY
from ehrpower.study.model import Outcome, Study
from ehrpower.study.outcomes import outcomes_of

# A longer sum of lengths is not read.
MOST_TERMS = 5
# A column of one of these names says what the clusters are.
_PLACES = {"hospital", "site", "ward", "unit", "clinic", "practice", "facility", "school"}


class Count(NamedTuple):
    value: float
    is_exact: bool = True
    """Whether it is the mean of the replicates, and not only near it."""


@dataclass(frozen=True)
class Simulated:
    """A trial, from a stored run or from a plan."""

    study: Study
    schedule: Schedule
    clusters: int
    """Two samples have no use for it."""
    expected: pl.DataFrame
    """The rows of the table `expected`, which an older run lacks."""
    rates: Mapping[str, list[float]]
    """By outcome, the events for each record of the extract, or of each of two samples' groups."""
    cluster_size: float | None = None
    """The extract's records for each cluster, if a period draws its multiplier times as many."""

    @property
    def is_replay(self) -> bool:
        return REPLAY in self.expected["drift"]

    def records(self) -> Count | None:
        if self.schedule.sizes:
            return Count(sum(self.schedule.sizes))
        if len(self.expected):
            return Count(float(self._rows(self.expected["outcome"][0])["records"].sum()))
        if self.cluster_size is None:
            return None
        schedule = self.schedule
        seen = np.average(schedule.observed, axis=0, weights=schedule.shares)
        length = float(seen * schedule.staying @ np.array(schedule.multipliers, float))
        return Count(self.clusters * self.cluster_size * length, False)

    def events(self, outcome: Outcome) -> Count | None:
        """With no effect, which the study need not list."""
        sizes, rates = self.schedule.sizes, self.rates.get(outcome.name)
        if sizes and rates:
            return Count(float(np.dot(sizes, np.resize(rates, len(sizes)))))
        rows, known = self._rows(outcome.name), self._without_effect(outcome)
        if len(rows) and all(self._draw(row) in known for row in rows.to_dicts()):
            return Count(sum(row["records"] * known[self._draw(row)] for row in rows.to_dicts()))
        usual, records = [*known.values()] or rates, self.records()
        if sizes or not (usual and records):
            return None
        return Count(records.value * float(np.mean(usual)), False)

    def _rows(self, outcome: str) -> pl.DataFrame:
        """One for each arm and period."""
        return self.expected.filter(outcome=pl.lit(outcome)).unique(["arm", "period"])

    def _without_effect(self, outcome: Outcome) -> dict[object, float]:
        """By `_draw`, the events for each record, from the rows that no effect reaches."""
        effect, schedule, known = effect_of(outcome), self.schedule, {}
        rows = self.expected.filter(pl.col("records") > 0, outcome=pl.lit(outcome.name))
        for row in rows.drop_nulls("events").to_dicts():
            sizes = effect.by_condition(row["effect"], schedule.conditions)
            shares = schedule.acting[row["arm"] - schedule.first_arm, row["period"]]
            if all(effect.is_none(own) for own in np.compress(shares > 0, sizes)):
                known[self._draw(row)] = row["events"] / row["records"]
        return known

    def _draw(self, row: Mapping[str, int]) -> object:
        """Rows that have the same are drawn from the same records, in the same proportions."""
        if self.schedule.sizes:
            return row["arm"]
        return row["period"] if self.is_replay else self.schedule.multipliers[row["period"]]


def trial_line(run: StoredRun) -> str:
    """For a report's readers it has only what their `expected` shows, and no small count."""
    study, words, rates = run.study, words_of(run), dict[str, list[float]]()
    if not words.is_for_readers:
        rates = {own.name: _rates(run, own) for own in run.outcomes if family_of(own).has_events}
    is_plain = not (words.is_for_readers or study.stratum_multiplier or study.months_from_dates)
    is_plain &= any(own.drift != REPLAY for own in run.drifts)
    size = run.records / run.clusters if is_plain else None
    trial = Simulated(study, run.schedule, run.trial_clusters or 0, run.expected, rates, size)
    is_searched = run.solved_for in ("clusters", "duration")
    return "at the last point tried, " * is_searched + line_of(trial, words)


def _rates(run: StoredRun, outcome: Outcome) -> list[float]:
    profile = run.profile_of(outcome.name)
    is_split = run.study.sizes and len(profile) > 1
    groups = [profile.filter(cluster=side) for side in SIDES] if is_split else [profile]
    return [own.select(pl.sum("events") / pl.sum("records")).item() for own in groups]


def line_of(trial: Simulated, words: Names = NAMES) -> str:
    """Its events are those of the first outcome that has any."""
    outcome = next((own for own in outcomes_of(trial.study) if family_of(own).has_events), None)
    left = " after dropout" * bool(trial.study.dropout)
    parts = [f"{own} {words.records}{left}" for own in _shown(trial.records(), words)]
    if outcome:
        name = words.outcome(outcome.name)
        of = f" of {name}" * (name not in ("event", "the event"))
        events = _shown(trial.events(outcome), words)
        parts += [f"{own} events{of} expected with no effect" for own in events]
    if sizes := trial.schedule.sizes:
        start = "two samples, of {:,} control and {:,} treated".format(*sizes)
    else:
        start = f"{_clusters(trial, words)} for {_length(trial)}"
    return f"{start}: {', and '.join(parts)}" if parts else start


def _shown(count: Count | None, words: Names) -> list[str]:
    if count is None or (words.is_for_readers and count.value < SMALL + 0.5):
        return []
    is_exact = count.is_exact and not words.is_for_readers
    value = count.value if is_exact else float(f"{count.value:.3g}")
    return ["about " * (not is_exact) + (f"{value:,.0f}" if value >= SMALL else f"{value:.2g}")]


def _clusters(trial: Simulated, words: Names) -> str:
    count, place = trial.clusters, str(trial.study.cluster).casefold().removesuffix("_id")
    if trial.is_replay:  # The months to replay can lack some of the extract's.
        rows = trial.expected.unique("arm", keep="first")
        count = round((rows["clusters"] / trial.schedule.staying[rows["period"]]).sum())
    if place in _PLACES and not words.is_for_readers:
        return f"{count:,} {plural(place)}"
    return words.count_clusters(count)


def _length(trial: Simulated) -> str:
    covered, schedule = trial.study.extract_months, trial.schedule
    lengths = [float(own) * (covered or 1) for own in schedule.multipliers]
    unseen = np.asarray(~schedule.observed.any(axis=0))
    each = (
        f"{own:.4g}" + " unobserved" * bool(is_unseen)
        for own, is_unseen in zip(lengths, unseen, strict=True)
    )
    terms = []
    for text, alike in groupby(each):
        count = len([*alike])
        terms += [f"{count} x {text}"] if count > 2 else [text] * count
    parts = " + ".join(terms)
    if len(terms) > MOST_TERMS:
        lost = f", with {np.dot(lengths, unseen):.4g} of the {sum(lengths):.4g} unobserved"
        parts = f"{len(lengths)} periods" + lost * bool(unseen.any())
    parts = f" ({parts})" * (len(lengths) > 1)
    if covered:
        return months(sum(lengths)) + parts + ", replayed" * trial.is_replay
    return f"{sum(lengths):.4g} x the extract{parts}, whose months are unknown"
