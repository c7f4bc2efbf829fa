"""What `check` returns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import polars as pl

from ehrpower.api.wording import findings_frame, warning_lines
from ehrpower.errors import counted
from ehrpower.extract.profiling import Profile
from ehrpower.finding import Finding
from ehrpower.keywords import in_python
from ehrpower.report.findings import checked_words
from ehrpower.results.records import CLUSTERING_COLUMNS, EXPECTED_COLUMNS
from ehrpower.study.fields import MEASURED

# Spelled out, so that a frame has the same columns and types when it has no rows or only nulls.
_SUMMARY = {"records": int, "events": int} | dict.fromkeys(
    ("exposure", "rate_per_1000", "mean", "sd"), float
)
_OUTCOMES = {
    "outcome": str,
    "type": str,
    **_SUMMARY,
    "clusters_without_events": int,
} | dict.fromkeys(("icc", "design_effect"), float)
_CLUSTERS = {"outcome": str, "cluster": str, **_SUMMARY}
_FORMULA = {
    "outcome": str,
    **dict.fromkeys(("effect", "period_sd", "control", "treated", "sd", "icc"), float),
    "clusters": int,
    "records_per_period": list[float],
    **dict.fromkeys(("size_cv", "design_effect"), float),
    "degrees_of_freedom": int,
    "power": float,
    "contrast": str,
    "drift": str,
}
_MEASURED = {"outcome": str, "bin": str, "bins": int, "trial_bins": float, "has_drift": bool}
_MEASURED |= dict.fromkeys(("period_sd", "low", "high"), float)
_MEASURED |= dict.fromkeys(("white_sd", "white_low", "white_high"), float)
_MEASURED |= dict.fromkeys(("slow_sd", "slow_low", "slow_high"), float)
_MEASURED |= dict.fromkeys(("correlation", "correlation_low", "correlation_high"), float)
_DRIFT = {
    "outcome": str,
    **dict.fromkeys(("period_sd", "low", "high"), float),
    "second_half_from": str,
    **dict.fromkeys(("first_half_records", "second_half_records"), int),
}
_PATIENTS = {"outcome": str, "column": str, "is_resampled": bool}
_PATIENTS |= {"patients": int, "repeats": int, "design_effect": float}
_PLACEBO = {"outcome": str, "analysis": str, "replicates": int, "rate": float}


@dataclass(frozen=True, eq=False, repr=False)
class Findings:
    """What `check` found. A frame has no rows where there was nothing to measure."""

    _profile: Profile
    _given: Sequence[str] = ()

    @property
    def problems(self) -> tuple[str, ...]:
        """Everything that would stop a run."""
        return tuple(in_python(own, self._given) for own in self._profile.problems)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What would not stop a run, but needs care."""
        return tuple(in_python(own, self._given) for own in self._profile.warnings)

    @property
    def findings(self) -> pl.DataFrame:
        """One row for each sign that the records or the study are not what was meant."""
        return findings_frame(self._findings, self._given)

    @property
    def _findings(self) -> list[Finding]:
        return [Finding(**own) for own in self._profile.findings]

    @property
    def outcomes(self) -> pl.DataFrame:
        """One row for each outcome, with its records, events, rate, ICC and design effect."""
        return _frame(self._profile.outcomes, _OUTCOMES)

    @property
    def clustering(self) -> pl.DataFrame:
        """Each outcome's ICC, CV of true rates and cluster autocorrelation, with 95% intervals."""
        return _frame(self._profile.clustering, CLUSTERING_COLUMNS)

    @property
    def by_cluster(self) -> pl.DataFrame:
        """One row for each outcome in each cluster, unless those are so small as to be patients."""
        return _frame(self._profile.by_cluster, _CLUSTERS)

    @property
    def patients(self) -> pl.DataFrame:
        """If there is a patient column, named or likely: its repeat records, and their design
        effect on each outcome."""
        found = self._profile.patients or {"design_effects": {}}
        effects = found["design_effects"].items()
        rows = [found | {"outcome": name, "design_effect": effect} for name, effect in effects]
        return _frame(rows, _PATIENTS)

    @property
    def schedule(self) -> pl.DataFrame:
        """One row for each arm, with its expected clusters and its entry in each period."""
        facts = self._profile.schedule or {"arms": [], "clusters": [], "entries": []}
        periods = {
            f"period_{at}": own for at, own in enumerate(zip(*facts["entries"], strict=True))
        }
        arms = {
            "arm": pl.Series(facts["arms"], dtype=pl.Int64),
            "clusters": pl.Series(facts["clusters"], dtype=pl.Float64),
        }
        return pl.DataFrame(arms | periods)

    @property
    def expected(self) -> pl.DataFrame:
        """The records and events that each arm expects in each period, under each effect."""
        return _frame(self._profile.expected, EXPECTED_COLUMNS)

    @property
    def formula(self) -> pl.DataFrame:
        """Power by the design-effect formula, for each outcome, drift and effect that it fits."""
        return _frame(self._profile.formula, _FORMULA)

    @property
    def drift(self) -> pl.DataFrame:
        """Each outcome's period SD between the halves of the study's `date`, with its interval."""
        return _frame(self._profile.drift, _DRIFT)

    @property
    def measured_drift(self) -> pl.DataFrame:
        """Each outcome's white and slow drift, with intervals, if the study has a `date`."""
        return _frame(self._profile.measured_drift, _MEASURED)

    @property
    def placebo(self) -> pl.DataFrame:
        """How often each analysis rejects in a trial of the two halves that has no effect."""
        rows = [
            row | {"analysis": name, "replicates": row["placebo_replicates"], "rate": rate}
            for row in self._profile.drift
            for name, rate in row["placebo"].items()
        ]
        return _frame(rows, _PLACEBO)

    def __repr__(self) -> str:
        tables = (f"\n{title}\n{frame}" for title, frame in self._tables())
        with pl.Config(tbl_cols=-1, tbl_hide_dataframe_shape=True, tbl_hide_column_data_types=True):
            return "\n".join([*self._sentences(), *tables])

    def _repr_html_(self) -> str:
        sentences = (f"<p>{escape(sentence)}</p>" for sentence in self._sentences())
        tables = (f"<h4>{title}</h4>{frame._repr_html_()}" for title, frame in self._tables())
        with pl.Config(tbl_hide_dataframe_shape=True, tbl_hide_column_data_types=True):
            return "\n".join([*sentences, *tables])

    def _sentences(self) -> Iterator[str]:
        profile = self._profile
        if profile.records is not None:
            where = (
                f" in {counted(profile.clusters['count'], 'cluster')}" if profile.clusters else ""
            )
            yield f"{counted(profile.records, 'complete record')}{where}."
        if profile.trial:
            yield f"Trial: {profile.trial}."
        yield from [f"Problem: {own}" for own in self.problems] or [checked_words(self._findings)]
        yield from warning_lines(profile.warnings, self._findings, self._given)

    def _tables(self) -> Iterator[tuple[str, pl.DataFrame]]:
        """The main columns of each, rounded."""
        icc = ["icc"] * self.clustering.is_empty()
        shown = {
            "Outcomes": self.outcomes.select("outcome", "events", "rate_per_1000", "mean", *icc),
            "Clustering": self.clustering,
            "Patients": self.patients,
            "Schedule": self.schedule,
            "Power by the design-effect formula": self.formula[
                "outcome",
                *["contrast"] * (self.formula["contrast"].n_unique() > 1),
                "effect",
                *["drift"] * (MEASURED in self.formula["drift"]),
                "period_sd",
                "power",
            ],
            "Measured drift": self.measured_drift["outcome", "period_sd", "low", "high"],
            "Drift": self.drift["outcome", "period_sd", "low", "high"],
            "Rejections in a placebo trial": self.placebo,
        }
        for title, frame in shown.items():
            if len(frame):
                filled = frame.select(own.name for own in frame if own.count())
                yield title, filled.with_columns(pl.col(pl.Float64).round_sig_figs(3))


def _frame(rows: list[dict[str, Any]], schema: dict[str, Any]) -> pl.DataFrame:
    return pl.DataFrame({key: [row[key] for row in rows] for key in schema}, schema, strict=False)
