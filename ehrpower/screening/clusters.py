"""Finds clusters that are not like the others."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ehrpower.arrays import Floats, Ints
from ehrpower.database.gateway import Database
from ehrpower.errors import EhrpowerError, counted, in_shell
from ehrpower.extract.examination import Examined, examine
from ehrpower.extract.records import Field
from ehrpower.finding import Finding
from ehrpower.outcomes.family import family_of
from ehrpower.screening.naming import Sizes, leaving_out, share_of, some_clusters
from ehrpower.screening.scarcity import Flags, scarce
from ehrpower.screening.summaries import summary_findings
from ehrpower.study.model import Outcome, Study

# A cluster is only named if it has under this share of the events that the others' rates give it.
FAR_TOO_FEW, NEARLY_NONE = 1 / 4, 1 / 20
# Where the other clusters' records nearly all have the event, it is no wonder that one's all do.
COMMON = 0.8
# In an erratic stratum, this share of the sound clusters that expect so many have nearly none.
ERRATIC, ENOUGH = 0.2, 10
MOST_CONSTANTS = 3
# The names of columns that may explain a cluster's few events, if the study does not use them.
_OF_RISK = re.compile(r"(?i)^type$|ward|unit|dep(artmen)?t|service|specialt")

_RECORDS = pl.col("records")


def cluster_findings(database: Database, examined: Examined, study: Study) -> list[Finding]:
    if not (cluster := examined.cluster):
        return []
    totals = _totals(examined)
    findings, summaries = summary_findings(examined, study, totals)
    unlike = _unlike(examined, study, totals.filter(~cluster.value.is_in(summaries)))
    if unlike and (strata := _explaining(database, examined, study, summaries)):
        cure = (
            f"Their mix of {strata[-1]!r} explains that, as --strata {in_shell(','.join(strata))}"
        )
        impact = "The clusters are of different kinds, and a trial that mixes them has less power."
        unlike = [
            replace(own, impact=impact, cure=f"{cure} would show.", level="note")
            for own in unlike
            if own.code == "too-few-events"
        ]
    return findings + unlike


def _unlike(examined: Examined, study: Study, totals: pl.DataFrame) -> list[Finding]:
    if totals.is_empty():
        return []
    screen = _Screen(examined, study, examined.roles.units[0], totals)
    return [own for number in _values(examined) for own in screen.findings(number)]


def _explaining(
    database: Database, examined: Examined, study: Study, summaries: list[str]
) -> tuple[str, ...] | None:
    """The strata with a column of wards that the study lacks, if that leaves nothing to find."""
    used = [own.name for own in examined.roles.units]
    columns = (own for own in examined.table.columns if own.is_text or own.is_whole)
    for name in [own.name for own in columns if _OF_RISK.search(own.name) and own.name not in used]:
        finer = study.model_copy(update={"strata": (strata := (*used[1:], name))})
        with suppress(EhrpowerError):
            again = examine(database, finer)
            if again.problems or again.incomplete > examined.incomplete:
                continue
            totals = _totals(again).filter(~pl.col("label").is_in(summaries))
            if not _unlike(again, finer, totals):
                return strata
    return None


def _values(examined: Examined) -> dict[int, dict[str, pl.Expr]]:
    return dict(sorted(own for kind in examined.sound for own in kind.values.items()))


def _totals(examined: Examined) -> pl.DataFrame:
    """For each stratum of each cluster, its records and the sums for each outcome, in one pass."""
    sums = {}
    for number, own in _values(examined).items():
        y, family = own["y"], family_of(examined.roles.outcomes[number])
        sums[f"events{number}"] = (_RECORDS * y).sum()
        sums[f"exposure{number}"] = (_RECORDS * own["exposure"]).sum()
        if not family.has_events:
            sums |= {f"least{number}": y.min(), f"most{number}": y.max()}
        elif not family.is_indicator:
            # About what the rate of the row's own cluster and stratum gives it.
            fitted = own["exposure"] * sums[f"events{number}"] / sums[f"exposure{number}"]
            sums[f"squares{number}"] = (_RECORDS * (y - fitted.fill_nan(0)) ** 2).sum()
    assert examined.rows is not None
    keys = [own.key for own in examined.roles.units]
    return examined.rows.lazy().group_by(keys).agg(_RECORDS.sum(), **sums).sort(keys).collect()


@dataclass(frozen=True)
class _Shortfall:
    sizes: Sizes
    observed: int
    expected: float
    """At the other clusters' rates, as is the next."""
    expected_in_all: float

    @property
    def records(self) -> str:
        return counted(sum(self.sizes.values()), "record")


class _Screen:
    """Its arrays have an entry for each row of the totals."""

    def __init__(
        self, examined: Examined, study: Study, cluster: Field, totals: pl.DataFrame
    ) -> None:
        self._examined, self._study, self._field, self._totals = examined, study, cluster, totals
        self._labels = totals[cluster.key].unique(maintain_order=True)
        self._cluster = totals[cluster.key].rle_id().to_numpy().astype(np.int32)
        self._stratum = _shared_strata(totals, examined.roles.units[1:])
        self._records = self._column("records")
        self._sizes = self._by_cluster(self._records)

    def findings(self, number: int) -> Iterator[Finding]:
        outcome = self._examined.roles.outcomes[number]
        family, records = family_of(outcome), self._records
        if not family.has_events:
            yield from self._constants(number, outcome)
            return
        events, exposure = self._column(f"events{number}"), self._column(f"exposure{number}")
        if not events.any():
            return
        # Counts come in clumps, as when one patient falls five times.
        clump = 1.0 if family.is_indicator else self._dispersion(number, events)
        # Few events for the time at risk are no wonder where the stays are very long.
        sizes = [exposure, *[records] * family.is_timed]
        if short := self._shortfall(events, sizes, FAR_TOO_FEW, clump):
            yield self._too_few(outcome, short)
            yield from self._undated(outcome, short)
        if family.is_indicator:
            short = self._shortfall(records - events, [records], NEARLY_NONE)
            if short and short.expected > (1 - COMMON) * sum(short.sizes.values()):
                yield self._too_many(outcome, short)

    def _dispersion(self, number: int, events: Floats) -> float:
        """The counts' variance over their mean, within clusters. It is 1 if they are Poisson."""
        expected = (events * (1 - 1 / self._records)).sum()
        return max(float(self._column(f"squares{number}").sum() / max(expected, 1)), 1)

    def _shortfall(
        self, counts: Floats, sizes: list[Floats], limit: float, clump: float = 1
    ) -> _Shortfall | None:
        """The first of `sizes` is what the counts go by. They must be short by the others too."""
        is_judged, tests = np.ones(len(counts), bool), len(self._examined.roles.outcomes)
        pooled = self._expected(counts, sizes[0])
        while True:
            observed = self._by_cluster(counts * is_judged)
            found = scarce(observed / clump, self._by_cluster(pooled * is_judged) / clump, tests)
            if not found.any():
                return None
            expected = [self._expected(counts, own, ~found) for own in sizes]
            is_erratic = self._erratic(counts / clump, expected[0] / clump, found)
            if not (is_judged & is_erratic).any():
                break
            is_judged &= ~is_erratic
        for own in expected:
            found &= observed < limit * self._by_cluster(own * is_judged)
        if not found.any():
            return None
        named = dict(zip(self._labels.filter(found), map(int, self._sizes[found]), strict=True))
        is_found = found[self._cluster]
        return _Shortfall(
            named, round(counts[is_found].sum()), expected[0][is_found].sum(), expected[0].sum()
        )

    def _expected(self, counts: Floats, sizes: Floats, among: Flags | None = None) -> Floats:
        """At each stratum's rate `among` some clusters. One that they lack keeps its own."""
        weight = 1 if among is None else among[self._cluster] + 1e-9
        events, size = (np.bincount(self._stratum, own * weight) for own in (counts, sizes))
        return np.asarray(sizes * (events / np.maximum(size, 1e-300))[self._stratum])

    def _erratic(self, counts: Floats, expected: Floats, found: Flags) -> Flags:
        """Whether each row's stratum often has no events in sound clusters too, as walk-in centres
        have no admissions. Such a stratum cannot show that a cluster is broken."""
        is_telling = ~found[self._cluster] & (expected >= ENOUGH)
        is_bare = is_telling & (counts < expected / ENOUGH)
        bare, telling = (np.bincount(self._stratum, own) for own in (is_bare, is_telling))
        return np.asarray((bare > np.maximum(ERRATIC * telling, 1))[self._stratum])

    def _too_few(self, outcome: Outcome, short: _Shortfall) -> Finding:
        events = counted(short.observed, "event") if short.observed else "no events"
        lacking = share_of(short.expected - short.observed, short.expected_in_all)
        return Finding(
            "too-few-events",
            f"In {self._some(short.sizes)}, {outcome.name} has {events} in {short.records}, where "
            f"the other clusters' rates give about {short.expected:,.0f}.",
            f"If they are unreported, the trial lacks {lacking} of its events, and its clusters "
            "seem to differ more than they do. Both understate power.",
            f"Check their feed of events. {self._without(short.sizes)}",
            "Some clusters have far fewer events than their size and strata explain.",
        )

    def _undated(self, outcome: Outcome, short: _Shortfall) -> Iterator[Finding]:
        if outcome.event_date and not short.observed and not self._study.lag:
            yield Finding(
                "missing-column",
                f"{outcome.event_date!r} is missing in all {short.records} of "
                f"{self._some(short.sizes)}.",
                "A stay with no date counts as one with no event, which understates power.",
                f"Fill it in. {self._without(short.sizes)}",
                "The date of the event is wholly missing in some clusters.",
            )

    def _too_many(self, outcome: Outcome, short: _Shortfall) -> Finding:
        records = sum(short.sizes.values())
        return Finding(
            "too-few-events",
            f"In {self._some(short.sizes)}, {outcome.name} is an event in "
            f"{records - short.observed:,} of {short.records}, where the other clusters' rates "
            f"give about {records - short.expected:,.0f}.",
            "If they sent only their cases, or code the outcome the other way round, the trial has "
            "too many events and its clusters seem to differ more than they do. Power can be too "
            "high or too low.",
            f"Check their export, and how it codes an event. {self._without(short.sizes)}",
            "Some clusters have far too few records without an event.",
        )

    def _constants(self, number: int, outcome: Outcome) -> Iterator[Finding]:
        """A measurement's events are here its values that differ from some cluster's only one."""
        least, most = pl.min(f"least{number}"), pl.max(f"most{number}")
        ranges = self._totals.group_by(self._field.key).agg(_RECORDS.sum(), y=least, most=most)
        constant = ranges.filter(pl.col("y") == pl.col("most"), _RECORDS > 2)
        if len(constant) > COMMON * len(ranges):  # The outcome is the cluster's own.
            return
        values = constant.group_by("y").agg(_RECORDS.sum()).sort("records", "y")
        rows, keys = self._examined.rows, [own.key for own in self._examined.roles.units]
        assert rows is not None
        sizes = dict[str, int]()
        for value in values["y"].tail(MOST_CONSTANTS):
            differing = (_RECORDS * (_values(self._examined)[number]["y"] != value)).sum()
            counts = rows.group_by(keys).agg(differing=differing)
            counts = self._totals.join(counts, keys, maintain_order="left")
            found = self._shortfall(counts["differing"].to_numpy(), [self._records], NEARLY_NONE)
            sizes |= found.sizes if found else {}
        if sizes:
            records = sum(sizes.values())
            yield Finding(
                "too-few-events",
                f"In {self._some(sizes)}, with {counted(records, 'record')}, {outcome.name} has "
                "one value throughout, or nearly so, though it varies in the others.",
                f"If that value stands for a missing one, {share_of(records, self._sizes.sum())} "
                "of the outcomes are invented. That distorts the variance within clusters and "
                "between them, so power can be too high or too low.",
                f"Check their export. {self._without(sizes)}",
                "The outcome does not vary in some clusters.",
            )

    def _column(self, key: str) -> Floats:
        return self._totals[key].cast(pl.Float64).to_numpy()

    def _by_cluster(self, values: Floats) -> Floats:
        return np.bincount(self._cluster, values).astype(float)

    def _some(self, sizes: Sizes) -> str:
        return some_clusters(sizes, len(self._labels))

    def _without(self, sizes: Sizes) -> str:
        return leaving_out(self._study, self._field, sizes, len(self._labels))


def _shared_strata(totals: pl.DataFrame, strata: list[Field]) -> Ints:
    """Each row's stratum, by the columns that mean the same in every cluster. One that holds each
    hospital's own names for its wards would have every hospital compared with itself."""
    is_shared = [pl.col("label").n_unique().over(own.key) > 1 for own in strata]
    shares = [totals.select((_RECORDS * own).sum() / _RECORDS.sum()).item() for own in is_shared]
    keys = [own.key for own, share in zip(strata, shares, strict=True) if share > 0.5]
    if not keys:
        return np.zeros(len(totals), np.int32)
    return totals.select(pl.struct(keys).rank("dense") - 1).to_series().to_numpy().astype(np.int32)
