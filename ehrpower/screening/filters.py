"""Says what a study's filters left out, beyond what they say."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import polars as pl

from ehrpower.database.gateway import Database
from ehrpower.database.text import Sql
from ehrpower.errors import EhrpowerError, counted, in_shell, listed
from ehrpower.extract.examination import Examined
from ehrpower.extract.records import FEW_RECORDS, count_where, total
from ehrpower.finding import Finding
from ehrpower.screening import rules
from ehrpower.screening.losses import (
    Filtered,
    Gap,
    by_cluster,
    count_by,
    gap_in,
    is_blank,
    read_filtered,
    rules_of,
)
from ehrpower.screening.naming import Sizes, leaving_out, share_of, some_clusters
from ehrpower.study.fields import all_of
from ehrpower.study.model import Study
from ehrpower.study.precedence import earlier_rule

# Losing a smaller share of the records to NULL is only a note. By the study's `missing`.
TRIVIAL = {"refuse": 0.01, "drop": 0.2}

_DROPPING = "To drop incomplete records is then to drop whole clusters, which understates power."
_REPLACERS = {
    "flag": ("--where", "the study file's", "pass --and-where {} in place of --where"),
    "vary": ("The where of --vary", "the study's", "vary and_where in place of where"),
    "row": ("The row's where", "the shared", "put it in a column called and_where"),
}


def filter_findings(database: Database, examined: Examined, study: Study) -> list[Finding]:
    findings = [*_replaced(examined, study)]
    # A rule can fail on records that the study itself never gives it, which is no reason to stop.
    with suppress(EhrpowerError):
        losses = _Losses(examined, study)
        findings += [*losses.unknown(), *losses.missing_columns(), *losses.removed()]
    return findings


def _replaced(examined: Examined, study: Study) -> Iterator[Finding]:
    earlier, table = earlier_rule(study), examined.table
    if not earlier.where or rules.contains(all_of(study.where, study.and_where), earlier.where):
        return
    new, whose, cure = _REPLACERS[earlier.replaced_by]
    seen = f"{new} replaces {whose} eligibility rule, {earlier.where!r}, and does not add to it."
    impact, added = "The trial's patients are those of the new rule alone.", 0
    with suppress(EhrpowerError):  # The earlier rule may be for another table.
        verdicts = {"met": table.checked_condition("where", earlier.where)}
        rows = count_by(examined, table.condition(study.where), verdicts)
        if added := count_where(rows, ~pl.col("met").fill_null(False)):
            seen += f" Of the {counted(total(rows), 'record')}, {added:,} do not meet that rule."
            impact = (
                f"The earlier rule would leave out {share_of(added, total(rows))} of the records. "
                "If it still holds, the trial is too large, which usually overstates power."
            )
        else:
            seen += " All the records meet that rule even so."
    yield Finding(
        "where-replaced",
        seen,
        impact,
        f"To apply both, {cure.format(in_shell(all_of(study.where, study.and_where) or 'true'))}.",
        "Another eligibility rule was used in place of the study's own.",
        "doubt" if added and not rules.is_everyone(study.where) else "note",
    )


class _Losses:
    def __init__(self, examined: Examined, study: Study) -> None:
        self._examined, self._study = examined, study
        is_filtered = rules_of(study) and examined.excluded
        self._filtered = (
            read_filtered(examined, study, self._present) if is_filtered else Filtered()
        )

    @cached_property
    def _kept(self) -> Sizes:
        rows = self._examined.rows
        return dict(by_cluster(rows).rows()) if rows is not None and self._examined.cluster else {}

    @cached_property
    def _present(self) -> Sizes:
        """The clusters that have eligible records."""
        census = self._examined.census
        return self._kept if census is None else dict(census["label", "records"].rows())

    def _lacking(self, flag: str, name: str, unit: str = "records") -> Sizes:
        """Each cluster's eligible records, or rows, that lack a column which is no field."""
        table = self._examined.table
        blank = is_blank(table.column(flag, name))
        condition = Sql(f"{table.condition(self._study.where)} AND {blank}")
        rows = count_by(self._examined, condition, {"blank": blank})
        return dict(by_cluster(rows.with_columns(records=unit)).rows())

    @cached_property
    def _uncounted(self) -> dict[str, Sizes]:
        """By the name of a weight or of the trials, the rows of clusters that all lack it."""
        counts, found = self._examined.roles.counts, {}
        if self._examined.cluster and counts.warnings and self._study.missing == "drop":
            for key, name in counts.settings.items():
                rows = self._lacking(f"--{key}", name, "row_count")
                found[name] = {label: rows[label] for label in rows.keys() - self._present.keys()}
        return {name: sizes for name, sizes in found.items() if sizes}

    @cached_property
    def _gaps(self) -> dict[str, Gap]:
        """By name, each field that is wholly missing somewhere."""
        census = self._examined.census
        if census is None or not self._examined.incomplete:
            return {}
        gaps = {own.name: gap_in(census, own.key) for own in self._examined.needed[1:]}
        return {name: own for name, own in gaps.items() if own.sizes}

    @cached_property
    def _meant(self) -> int:
        """The clusters that the trial was to have."""
        uncounted = (label for own in self._uncounted.values() for label in own)
        return len({*self._present, *self._filtered.emptied, *uncounted})

    def _without(self, sizes: Sizes) -> str:
        assert self._examined.cluster
        return leaving_out(self._study, self._examined.cluster, sizes, self._meant)

    def unknown(self) -> Iterator[Finding]:
        found, given = self._filtered, rules_of(self._study)
        if not found.unjudged:
            return
        whole = found.eligible + found.unjudged
        causes = [f"{name!r} is missing in {count:,}" for name, count in found.blamed.items()]
        causes += [
            f"{found.unexplained:,} have a value that the rule makes NULL, as a TRY_CAST can"
        ] * bool(found.unexplained)
        keep, leave = (
            " ".join(
                f"{flag} {in_shell(rules.settled(given[flag], keeps))}" for flag in found.unknown
            )
            for keeps in (True, False)
        )
        # The flag only ever narrows a study file's and_where.
        keep += ", in place of the and_where that you have" * ("--and-where" in found.unknown)
        is_many = found.unmeant > TRIVIAL[self._study.missing] * whole
        yield Finding(
            "where-unknown",
            f"{listed(found.unknown)} left out {counted(found.unjudged, 'record')} for which the "
            f"rule is NULL, and so neither true nor false: {listed(causes)}.",
            f"If they are eligible, the trial lacks {share_of(found.unjudged, whole)} of its "
            "records, which understates power.",
            f"Fill in the values, or keep those records with {keep}. To leave them out on purpose, "
            f"pass {leave}.",
            "Some records were left out, as they lack a value that the eligibility rule needs.",
            "doubt" if is_many or found.gaps or found.emptied else "note",
        )

    def missing_columns(self) -> Iterator[Finding]:
        study = self._study
        if not self._examined.cluster:
            return
        impact = "The eligibility rule cannot be judged there, so those records are left out, "
        yield from self._missing(self._filtered.gaps, impact + "which understates power.")
        yield from self._missing(self._gaps, _DROPPING)
        for name, sizes in self._uncounted.items():
            yield self._missing_column(
                f"{name!r} is missing in every row of {some_clusters(sizes, self._meant)}.",
                _DROPPING,
                sizes,
            )
        if study.date and (undated := self._lacking("--date", study.date)):
            rows = [(label, size, undated.get(label, 0)) for label, size in self._present.items()]
            gap = gap_in(
                pl.DataFrame(rows, ["label", "records", "undated"], orient="row"), "undated"
            )
            impact = (
                "Their months and their drift are unknown, so those rest on the other clusters."
            )
            yield from self._missing({study.date: gap} if gap.sizes else {}, impact)

    def _missing(self, gaps: dict[str, Gap], impact: str) -> Iterator[Finding]:
        """One for the columns that the same clusters lack."""
        alike: dict[frozenset[str], list[str]] = {}
        for name, gap in gaps.items():
            alike.setdefault(frozenset(gap.sizes), []).append(name)
        for names in alike.values():
            sizes, missing = gaps[names[0]].sizes, min(gaps[own].missing for own in names)
            records = sum(sizes.values())
            seen = (
                f"{listed(map(repr, names))} {'is' if len(names) == 1 else 'are'} missing in "
                f"{'all' if missing >= records else f'{missing:,} of the'} {records:,} records of "
                f"{some_clusters(sizes, self._meant)}."
            )
            yield self._missing_column(seen, impact, sizes, self._other_covariates(names))

    def _other_covariates(self, names: list[str]) -> str:
        """Doing without a covariate keeps every cluster."""
        covariates = [own.name for own in self._examined.roles.covariates]
        if not {*names} <= {*covariates} or {*names} & self._filtered.gaps.keys():
            return ""
        others = in_shell(",".join(own for own in covariates if own not in names) or "none")
        return f", or plan an analysis that is not adjusted for it, with --covariates {others}"

    def _missing_column(self, seen: str, impact: str, sizes: Sizes, other: str = "") -> Finding:
        cure = f"Fill it in{other}. {self._without(sizes)}"
        summary = "A column that the study uses is wholly missing in some clusters."
        return Finding("missing-column", seen, impact, cure, summary)

    def _dropped(self) -> tuple[Sizes, Sizes]:
        """The clusters that a lag removed, and those that had no complete record to keep."""
        census, lagged, incomplete = self._examined.census, dict[str, int](), dict[str, int]()
        if census is not None:
            for label, size, outlasts in census["label", "records", "outlasts"].rows():
                if label not in self._kept and (self._study.missing == "drop" or not outlasts):
                    (incomplete if outlasts else lagged)[label] = size
        return lagged, incomplete

    def removed(self) -> Iterator[Finding]:
        filtered, flags = self._filtered, " with ".join(rules_of(self._study))
        lagged, incomplete = self._dropped()
        uncounted = dict(each for own in self._uncounted.values() for each in own.items())
        chosen = {own: n for own, n in filtered.removed.items() if own not in filtered.emptied}
        causes = [
            (flags, filtered.emptied, "for want of a value that the rule needs"),
            (flags, chosen, "where no record meets the rule"),
            ("--missing drop", {**incomplete, **uncounted}, "where no record is complete"),
            ("--lag", lagged, "where no stay outlasts it"),
        ]
        if not (lost := {label for _, sizes, _ in causes for label in sizes}):
            return
        before = len({*self._present, *lost})
        seen = (
            f"{by} removed {some_clusters(own, before)}, {why}." for by, own, why in causes if own
        )
        # A cluster of a few records can be incomplete by chance.
        in_gaps = {label for gap in self._gaps.values() for label in gap.sizes}
        unmeant = {own: n for own, n in incomplete.items() if own in in_gaps or n > FEW_RECORDS}
        unmeant |= {**filtered.emptied, **uncounted}
        if self._study.clusters:
            impact = "The trial's clusters are drawn from the others, which may not be like them."
        else:
            impact = (
                "If they will take part, the trial has too few clusters, which understates power."
            )
        cure = "If they are not meant to be in the trial, nothing needs to change."
        yield Finding(
            "clusters-removed",
            " ".join(seen),
            impact,
            f"Fill in the missing values. {self._without(unmeant)}" if unmeant else cure,
            f"Whole clusters were left out{' because of missing values' * bool(unmeant)}.",
            "doubt" if unmeant else "note",
        )
