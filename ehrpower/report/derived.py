"""What a report may show of the numbers that follow from an extract's counts.

A coefficient of variation, a formula's power or a mean estimate can each be worked back to the
number of events, so they are no more exact than `totals` lets that be.
"""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from ehrpower.report.designs import scales_clusters
from ehrpower.report.totals import Counts, Visible, visible
from ehrpower.results.records import CV, StoredRun
from ehrpower.study.fields import REPLAY
from ehrpower.study.model import Outcome

# Two digits of a figure that follows from this many events say about as much as rounding to tens.
FEWEST_FOR_FIGURES, DIGITS = 100, 2
_OF_SOME_RECORDS = "effect_strength", "effect_from", "effect_until"


@dataclass(frozen=True)
class Withheld:
    """Why a report lacks some of these numbers, or else empty."""

    figures: str
    expected: str


def with_safe_figures(run: StoredRun, counts: Counts) -> tuple[StoredRun, Withheld]:
    seen = {own.name: visible(run, own, counts) for own in run.outcomes}
    open_ = [name for name, groups in seen.items() if all(own.has_rates for own in groups)]
    fine = [name for name in open_ if all(_is_fine(own, counts) for own in seen[name])]
    is_open, is_fine = pl.col("outcome").is_in(open_), pl.col("outcome").is_in(fine)

    def blurred(*names: str) -> pl.Expr:
        return pl.col(names).round_sig_figs(DIGITS) if counts.is_rounded else pl.col(names)

    def with_formula(power: pl.DataFrame) -> pl.DataFrame:
        if "formula_power" not in power.columns:
            return power
        return power.with_columns(pl.when(is_fine).then(blurred("formula_power")))

    summaries = "mean_estimate", "sd_estimate", "mean_std_error", "median_interval_width"
    is_scaled = bool(run.study.stratum_multiplier) or scales_clusters(run)
    is_of_parts = is_scaled or REPLAY in run.expected["drift"]
    expected = [_expected(run, own, seen[own.name]) for own in run.outcomes]
    safe = replace(
        run,
        power=with_formula(run.power),
        unadjusted=with_formula(run.unadjusted),
        clustering=run.clustering.filter(is_open, is_fine | (pl.col("measure") != CV)),
        estimates=run.estimates.filter(is_fine).with_columns(blurred(*summaries)),
        expected=run.expected.clear() if is_of_parts else pl.concat(expected),
    )
    figures = (
        "Where an outcome's count is hidden, or is rounded and under "
        f"{FEWEST_FOR_FIGURES}, the figures that would give it away are left out."
    )
    lacks = len(run.expected) > 0 and (
        safe.expected["events"].count() < run.expected["events"].count()
        or len(safe.expected) < len(run.expected)
    )
    parts = (
        "Expected numbers that could give away a small count, in the extract or in a part of it, "
        "are left out. The analyst has them, with the stored run."
    )
    return safe, Withheld(figures * (len(fine) < len(seen)), parts * lacks)


def _is_fine(own: Visible, counts: Counts) -> bool:
    return not counts.is_rounded or own.fewest >= FEWEST_FOR_FIGURES


def _expected(run: StoredRun, outcome: Outcome, groups: list[Visible]) -> pl.DataFrame:
    """Worked out from the counts as they are shown."""
    rows, schedule = run.expected.filter(outcome=pl.lit(outcome.name)), run.schedule
    arm, period = rows["arm"].to_numpy() - schedule.first_arm, rows["period"].to_numpy()
    records, events = (
        np.array([getattr(own, key) for own in groups])[arm % len(groups)]
        for key in ("records_ratio", "events_ratio")
    )
    if schedule.sizes and not has_own_sizes(run, schedule.sizes):
        records, events = np.ones(len(rows)), events / records
    if any(getattr(outcome, key) is not None for key in _OF_SOME_RECORDS):
        events = np.where(schedule.acting[arm, period].any(axis=1), np.nan, events)
    scaled = rows.with_columns(pl.col("records") * records, pl.col("events") * events)
    return scaled.fill_nan(None).drop_nulls("records")


def has_own_sizes(run: StoredRun, sizes: tuple[int, ...] | None) -> bool:
    """Whether an experiment's sizes are its groups' counts, as they are by default."""
    own = run.profile.filter(pl.col("outcome") == run.outcomes[0].name).sort("cluster")
    return sizes == tuple(own["records"])
