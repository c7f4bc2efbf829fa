"""Tables to read beside the power: the formula's power, and a summary of the estimates."""

from collections.abc import Iterator
from dataclasses import replace
from math import floor, log10

import polars as pl

from ehrpower.analyses.analysis import is_custom
from ehrpower.catalogue import ANALYSES
from ehrpower.design.hypotheses import DIFFERENCE, RATIO
from ehrpower.errors import listed
from ehrpower.outcomes.family import family_of
from ehrpower.report.aims import effect_cells, effect_headings
from ehrpower.report.drift import drift_heading, drift_label
from ehrpower.report.phrases import INTERVAL, Row
from ehrpower.report.tables import Table
from ehrpower.report.wording import words_of
from ehrpower.results.records import StoredRun, assumed_in, under
from ehrpower.study.conditions import TREATED
from ehrpower.study.model import Outcome
from ehrpower.study.outcomes import analyses_of

FORMULA_IGNORES = "matching, covariates, times at risk and multiplicity"
MOST_DECIMALS = 10
_SUMMARIES = {
    "mean_estimate": "Mean",
    "sd_estimate": "SD",
    "mean_std_error": "Mean SE",
    "median_interval_width": "Width",
}
ESTIMATES_WORDS = (
    "These summarize the simulated trials whose fits succeeded. A mean standard error (SE) that is "
    "below the estimates' SD makes intervals too narrow. The width is the median over the trials, "
    f"of a two-sided {INTERVAL}."
)
_SCALES = {RATIO: "the log of a ratio", DIFFERENCE: "a difference", None: "on its own scale"}


def formula_tables(run: StoredRun) -> Iterator[Table]:
    """Beside each outcome's first analysis. Outcomes share a table if they share their effects."""
    alike: dict[tuple[object, ...], dict[str, pl.DataFrame]] = {}
    for outcome in run.outcomes:
        names = {"outcome": pl.lit(outcome.name), "analysis": pl.lit(analyses_of(outcome)[0])}
        if len(rows := run.power.filter(**names).drop_nulls("formula_power")):
            alike.setdefault((outcome.effect_type, outcome.effects), {})[outcome.name] = rows
    tables = [_formula_table(run, own) for own in alike.values()]
    sizes = " on clusters of equal size" * (len(run.schedule.observed_periods) > 1)
    note = f"The formula is for a linear mixed model{sizes}. It ignores {FORMULA_IGNORES}."
    yield from tables[:-1]
    yield from (replace(own, note=note) for own in tables[-1:])


def _formula_table(run: StoredRun, columns: dict[str, pl.DataFrame]) -> Table:
    outcomes, lines = list(map(run.outcome, columns)), dict[tuple[str, ...], dict[str, str]]()
    words = words_of(run)
    for name, rows in columns.items():
        for row in _in_order(run, rows):
            cell = f"{_whole(row['formula_power'])} ({_whole(row['power'])})"
            lines.setdefault(_labels(run, row), {})[name] = cell
    analyses = listed(dict.fromkeys(words.analysis(own["analysis"][0]) for own in columns.values()))
    title = f"Power by the design-effect formula{_where(run)} (and as simulated with {analyses})"
    keys = _keys(run, outcomes)
    cells = [[*key, *(own.get(name, "-") for name in columns)] for key, own in lines.items()]
    return Table(title, [*keys, *map(words.outcome_heading, columns)], cells, len(keys))


def estimates_tables(run: StoredRun) -> Iterator[Table]:
    """One for each outcome and analysis that has estimates."""
    for (name, analysis), rows in run.estimates.group_by(
        "outcome", "analysis", maintain_order=True
    ):
        outcome, rows = run.outcome(name), rows.filter(pl.col("fits") > 0)
        shown = [key for key in _SUMMARIES if rows[key].count()]
        keys, decimals = _keys(run, [outcome]), _decimals(rows)
        lines = [
            [*_labels(run, row), *(_number(row[key], decimals) for key in shown)]
            for row in _in_order(run, rows)
        ]
        scale = None if is_custom(analysis) else ANALYSES[analysis].scale(family_of(outcome))
        subject = f"{words_of(run).outcome(name)} from {words_of(run).analysis(analysis)}"
        title = f"Estimates for {subject}{_where(run)}, each {_SCALES[scale]}"
        if lines:
            yield Table(title, [*keys, *(_SUMMARIES[key] for key in shown)], lines, len(keys))


def _in_order(run: StoredRun, rows: pl.DataFrame) -> Iterator[Row]:
    """That of the tables of power."""
    for contrast in run.contrasts:
        for assumed in run.drifts:
            yield from under(rows, assumed).filter(contrast=pl.lit(contrast)).to_dicts()


def _keys(run: StoredRun, outcomes: list[Outcome]) -> list[str]:
    contrast = ["Contrast"] * (run.contrasts != [TREATED])
    return [*contrast, *filter(None, [drift_heading(run.drifts)]), *effect_headings(run, outcomes)]


def _labels(run: StoredRun, row: Row) -> tuple[str, ...]:
    return (
        *[words_of(run).contrast_heading(row["contrast"])] * (run.contrasts != [TREATED]),
        *drift_label(assumed_in(row), drift_heading(run.drifts)),
        *effect_cells(run, [run.outcome(row["outcome"])], row["effect"]),
    )


def _where(run: StoredRun) -> str:
    return " at the last point tried" * bool(run.solution)


def _whole(share: float | None) -> str:
    """A percentage that never rounds to all or none."""
    if share is None:
        return "failed"
    return "over 99%" if share > 0.995 else "under 1%" if share < 0.005 else f"{share:.0%}"


def _decimals(rows: pl.DataFrame) -> int:
    """Enough for two digits of the smallest spread, or else of the smallest estimate."""
    spreads = pl.concat([rows["sd_estimate"], rows["mean_std_error"]])
    sizes = [own for own in spreads if own] or [abs(own) for own in rows["mean_estimate"] if own]
    return min(max(1 - floor(log10(min(sizes, default=1))), 0), MOST_DECIMALS)


def _number(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:z,.{decimals}f}"
