"""Whether a trial that is planned at 80% power gets it, in English emergency departments.

Each scenario solves for the effect that a treatment of drift says has 80% power, on the first 12 or
24 months, and `backtest` then runs that trial on the next 12.
"""

from collections.abc import Iterator
from datetime import date
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy import special

import ehrpower
from validation.check import Check
from validation.extracts import on_all_cores

KEPT_SHARE, CLUSTERS, REPLICATES, MOST_POINTS = 1 / 20, 44, 1000, 5
FIRST_YEAR = 2016
TREATMENTS = "none", "measured"
SCHEDULES: dict[str, dict[str, Any]] = {
    "monthly crossover": {"schedule": f"{'0 1 ' * 6}/ {'1 0 ' * 6}", "period_months": 1},
    "stepped wedge": {"design": "stepped-wedge", "steps": 11, "period_months": 1},
    "6 + 6 months": {"design": "baseline", "period_months": 6},
}


def on_empirical_logits(cells: pl.DataFrame) -> dict[str, float]:
    """Least squares with a term for each hospital and period, and a cluster-robust t test."""
    cluster = np.unique(cells["cluster"].to_physical(), return_inverse=True)[1]
    period, treated, y, weight = map(pl.Series.to_numpy, cells["period", "treated", "y", "weight"])
    _, first, row = np.unique(period * len(cells) + cluster, True, True)
    events, others = (np.bincount(row, weight * own) + 0.5 for own in (y, 1 - y))
    cluster, periods = cluster[first], np.eye(period.max() + 1)[period[first]]
    sums = np.eye(cluster.max() + 1)[cluster].T
    columns = np.column_stack([treated[first], np.log(events / others), periods])
    columns -= (sums @ columns / sums.sum(axis=1, keepdims=True))[cluster]
    both, periods = columns[:, :2], columns[:, 2:]
    x, y = (both - periods @ np.linalg.lstsq(periods, both)[0]).T
    estimate, count = x @ y / (x @ x), len(sums)
    error = np.linalg.norm(sums @ (x * (y - estimate * x))) / (x @ x) * (count / (count - 2)) ** 0.5
    return {"p_value": 2 * special.stdtr(count - 2, -abs(estimate / error)), "estimate": estimate}


on_empirical_logits.weighted = True
ANALYSES = {"empirical logits": on_empirical_logits, "jackknife-within": "jackknife-within"}


def thinned(shared: Path, outcome: str) -> pl.DataFrame:
    """The major departments, with each visit kept by chance, which gives them a ward's size."""
    path, random = shared / "data/ae_attendances.csv", np.random.default_rng(1)
    rows = pl.read_csv(path, try_parse_dates=True, schema_overrides={"type": pl.String})
    rows = rows.filter(pl.col(outcome) <= pl.col("attendances"), type=pl.lit("1"))
    events = random.binomial(rows[outcome], KEPT_SHARE)
    visits = events + random.binomial(rows["attendances"] - rows[outcome], KEPT_SHARE)
    return rows.select("period", "org_code", events=events, visits=visits)


def _before(rows: pl.DataFrame, months: int) -> pl.DataFrame:
    return rows.filter(pl.col("period") < date(FIRST_YEAR + months // 12, 4, 1))


def _scenario(given: tuple[str, pl.DataFrame, str, int]) -> dict[str, dict[str, Any]]:
    """For each treatment, the back-test's row at its own effect. `level` is the row at none."""
    analysis, rows, schedule, months = given
    study = ehrpower.Study(
        outcomes="events",
        type="binary",
        trials="visits",
        cluster="org_code",
        date="period",
        extract_months=months,
        clusters=CLUSTERS,
        randomization="simple",
        analysis=ANALYSES[analysis],
        replicates=REPLICATES,
        **SCHEDULES[schedule],
    )
    earlier, effects = _before(rows, months), {}
    for drift in TREATMENTS:
        rough = study.replace(drift=drift, replicates=REPLICATES // 5)
        effects[drift] = ehrpower.solve(earlier, rough, quantity="effect", jobs=1).value
    whole = study.replace(effects=sorted({*effects.values()}), extract_months=months + 12)
    found = ehrpower.backtest(_before(rows, months + 12), whole, jobs=1).rows

    def row(drift: str, effect: float | None) -> dict[str, Any]:
        return found.filter(drift=pl.lit(drift), effect=effect).row(0, named=True)

    return {own: row(own, effects[own]) for own in TREATMENTS} | {"level": row("measured", 0)}


def emergency_departments(shared: Path, analysis: str) -> Iterator[Check]:
    scenarios = list(product(("admissions", "breaches"), SCHEDULES, (12, 24)))
    work = [(analysis, thinned(shared, own), *rest) for own, *rest in scenarios]
    found = on_all_cores(_scenario, work)
    for (outcome, schedule, months), rows in zip(scenarios, found, strict=True):
        pairs = (
            "{drift}, {predicted:.0%} and {delivered:.0%}".format(**rows[own]) for own in TREATMENTS
        )
        name = f"Predicted and delivered by {analysis}: {outcome}, {schedule}, from {months} months"
        yield Check(name, "; ".join(pairs), "", True)
    levels = [own["level"]["delivered"] for own in found]
    text, is_kept = (
        f"{min(levels):.1%} to {max(levels):.1%}",
        0.03 <= min(levels) <= max(levels) <= 0.07,
    )
    yield Check(f"Type I error of {analysis} in the real months", text, "3% to 7%", is_kept)
    for drift in TREATMENTS:
        errors = [100 * (own[drift]["predicted"] - own[drift]["delivered"]) for own in found]
        off = np.abs(errors).mean()
        text = f"{off:.1f} points (from {min(errors):+.0f} to {max(errors):+.0f})"
        is_judged = drift == "measured"
        target, is_met = f"{MOST_POINTS} or less" * is_judged, off <= MOST_POINTS or not is_judged
        yield Check(f"Mean error of {drift}, by {analysis}", text, target, is_met)
