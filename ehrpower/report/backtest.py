"""Sets a back-test's predicted power beside what was delivered, and says which to believe."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import sqrt

import polars as pl

from ehrpower.errors import listed
from ehrpower.finding import Finding
from ehrpower.outcomes.effects import effect_type_of
from ehrpower.report.drift_tables import measured_table
from ehrpower.report.phrases import percent
from ehrpower.report.ratios import other_cell, other_heading
from ehrpower.report.tables import Table
from ehrpower.report.warnings import FAILURE_LIMIT
from ehrpower.results.records import under
from ehrpower.study.conditions import TREATED
from ehrpower.study.drifts import Assumed, drifts_of
from ehrpower.study.fields import FIXED, MEASURED
from ehrpower.study.model import Study
from ehrpower.study.outcomes import outcomes_of

# One history's SD of the estimate has a relative error of 1 / sqrt(2 (clusters - 1)). Near 80%,
# power moves by this many times that.
POWER_SLOPE = 0.78
# A treatment that is off by more on average, and by more than chance, is not to be relied on.
WIDE_OF_THE_MARK = 0.1
# A power outside these says little, as every treatment predicts it.
FAINT, SATURATED = 0.3, 0.97
# In one history, a sound test can reject up to this many times alpha.
BY_CHANCE = 2

_ERROR = pl.col("predicted") - pl.col("delivered")


@dataclass(frozen=True)
class Backtested:
    study: Study
    facts: dict[str, str]
    clusters: int
    """In the hidden stretch."""
    rows: pl.DataFrame
    """Those of `backtest --format json`."""
    measured_drift: pl.DataFrame
    """In the earlier part."""
    warnings: list[str]
    findings: tuple[Finding, ...] = ()


def backtest_tables(found: Backtested) -> Iterator[Table]:
    yield from filter(None, [measured_table(found.measured_drift.to_dicts())])
    drifts, names = drifts_of(found.study), (found.rows["contrast"] != TREATED).any()
    for outcome in outcomes_of(found.study):
        kind, lines = effect_type_of(outcome), []
        rows = found.rows.filter(outcome=pl.lit(outcome.name))
        for (analysis, contrast, effect), own in rows.group_by(
            "analysis", "contrast", "effect", maintain_order=True
        ):
            what = "type I error" if own["is_type_i_error"][0] else "power"
            shares = [*own["predicted"], own["delivered"][0]]
            cells = ["all fits failed" if each is None else f"{percent(each)}%" for each in shares]
            sizes = kind.label(effect), *other_cell([outcome], effect)
            lines.append([analysis, *[contrast] * names, *sizes, what, *cells])
        keys = [
            "Analysis",
            *["Contrast"] * names,
            kind.heading,
            *other_heading([outcome]),
            "Measure",
        ]
        headings = [*keys, *(own.label for own in drifts), "Delivered"]
        title = f"{outcome.name}: predicted under each treatment of drift, and delivered"
        yield Table(title, headings, lines, len(keys))


def failure_warnings(rows: pl.DataFrame) -> list[str]:
    worst = pl.max_horizontal("predicted_failures", "delivered_failures") / pl.col("replicates")
    failed = rows.group_by("outcome", "analysis", maintain_order=True).agg(worst.max())
    return [
        f"Up to {percent(share)}% of fits of {analysis} failed for {outcome}, and count as no "
        "rejection."
        for outcome, analysis, share in failed.rows()
        if share > FAILURE_LIMIT
    ]


def verdict(found: Backtested) -> str:
    """Power is compared under the analyses that kept their level, if there are any."""
    rows, alpha = found.rows.drop_nulls(["predicted", "delivered"]), found.study.alpha
    is_inflated = pl.col("is_type_i_error") & (pl.col("delivered_low") > BY_CHANCE * alpha)
    rows = rows.with_columns(is_unsound=is_inflated.any().over("outcome", "analysis"))
    powers = rows.filter(~pl.col("is_type_i_error"))
    powers = powers if powers["is_unsound"].all() else powers.filter(~pl.col("is_unsound"))
    both, test = ("predicted", "delivered"), ("outcome", "analysis", "contrast", "effect")
    telling = powers.filter(
        pl.min_horizontal(both).min().over(test) < SATURATED,
        pl.max_horizontal(both).max().over(test) > FAINT,
    )
    levels = _of_levels(rows.filter(is_inflated), rows)
    if telling.is_empty():
        return (
            f"{levels}No power here is between {FAINT:.0%} and {SATURATED:.0%}, so there is no "
            "telling which treatment of drift to believe: list effects whose power is near 80%."
        )
    errors = {
        own: float(under(telling, own).select(_ERROR.abs().mean()).item())
        for own in drifts_of(found.study)
        if len(under(telling, own))
    }
    chance = POWER_SLOPE / sqrt(2 * (found.clusters - 1))
    return (
        f"{levels}With {found.clusters:,} clusters, the power in one history can be off by "
        f"{200 * chance:.0f} points by chance alone. {_of_errors(errors, telling, chance)}"
    )


def _of_levels(inflated: pl.DataFrame, rows: pl.DataFrame) -> str:
    if inflated.is_empty():
        return ""
    worst = inflated.group_by("analysis", maintain_order=True).agg(pl.max("delivered")).rows()
    rates = listed(f"{name} rejected {percent(rate)}%" for name, rate in worst)
    tested = rows.filter("is_type_i_error")["analysis"].unique(maintain_order=True)
    sound = [name for name in tested if name not in inflated["analysis"]]
    cure = (
        f"plan on {listed(sound, 'or')}" if sound else "add one that allows for drift to --analysis"
    )
    return f"With no effect in the real months, {rates}: for the analysis, {cure}. "


def _of_errors(errors: dict[Assumed, float], rows: pl.DataFrame, chance: float) -> str:
    """`chance` is the SD of a power between histories."""
    least = min(errors.values())
    tied = [own for own, error in errors.items() if error <= least + chance]
    # Among equals, the one that would heed drift if a later extract had more.
    best = next((own for own in tied if own.drift == MEASURED), min(tied, key=errors.__getitem__))
    others = listed(
        f"{100 * error:.1f} for {_name(own)}" for own, error in errors.items() if own != best
    )
    off = f"its power was off by {100 * errors[best]:.1f} points on average"
    are_equal = len(set(errors.values())) == 1
    off += f", against {others}" * (not are_equal)
    if errors[best] > max(WIDE_OF_THE_MARK, 2 * chance):
        way = "hopeful" if under(rows, best).select(_ERROR.mean()).item() > 0 else "cautious"
        return (
            f"Believe no treatment of drift closely: even {_name(best)} was too {way}, and {off}."
        )
    alike = ", which is about as good" * (len(tied) == len(errors) == 2)
    alike = ", and it predicts the same as assuming no drift" if are_equal else alike
    return f"Believe {_name(best)}: {off}{alike}."


def _name(assumed: Assumed) -> str:
    is_fixed = assumed.drift == FIXED
    return f"--period-sd {assumed.period_sd:g}" if is_fixed else f"--drift {assumed.drift}"
