"""Measures an extract's own drift between its two halves, and what that does to each analysis.

The second is seen in a placebo trial: the real first half, the real second half, fresh arms, and no
effect.
"""

from dataclasses import replace
from math import isinf

import numpy as np
import polars as pl

from ehrpower.catalogue import ROBUST_ANALYSIS
from ehrpower.design.designs import schedule_of
from ehrpower.design.units import CLUSTERS
from ehrpower.extract.halves import Halves
from ehrpower.extract.replay import observed_in
from ehrpower.outcomes.effects import without_effect
from ehrpower.outcomes.family import Family
from ehrpower.plan import Plan, PlannedAnalysis, analysis_problems, fitting_of, plan_of
from ehrpower.planning.work import Simulates, tallies_of
from ehrpower.results.tallies import with_power
from ehrpower.simulation.sampler import Sampler
from ehrpower.simulation.true_rates import spread_of
from ehrpower.study.lengths import PERIOD_KEYS, PHASES
from ehrpower.study.outcomes import outcomes_of, with_outcomes


def drift_between(halves: Halves) -> pl.DataFrame:
    """The rows of the table `drift`."""
    plan = _placebo_plan(halves)
    injector, half_of = Sampler(plan.trial).injector, halves.half_of
    rows = []
    for number, name in enumerate(plan.outcome_names):
        cells = injector.sizes(number)
        half = half_of[cells["stratum"].to_numpy()]
        family = plan.trial.outcomes[number].family
        repeats = spread_of(cells, family, patients=plan.trial.cells.patients).repeats
        sd, low, high = period_sd(cells, half, family, repeats)
        rows.append((name, sd, low, None if isinf(high) else high))
    schema = {"outcome": pl.String} | dict.fromkeys(("period_sd", "low", "high"), pl.Float64)
    return pl.DataFrame(rows, schema, orient="row").with_columns(
        second_half_from=pl.lit(halves.second_from),
        first_half_records=halves.records[0],
        second_half_records=halves.records[1],
    )


def period_sd(
    cells: pl.DataFrame, half: np.ndarray, family: Family, repeats: float = 1
) -> tuple[float, ...]:
    """With its interval. `cells` are the rows of sql/rate_shift/cell_sizes.sql. `repeats` is the
    design effect of patients' repeat records, whose noise would otherwise pass for drift."""
    cluster, records, y, size = map(pl.Series.to_numpy, cells["cluster", "records", "y", "size"])
    key = 2 * cluster + half

    def sums(values: np.ndarray) -> np.ndarray:
        return np.bincount(
            key, records * values / max(repeats, 1), 2 * (cluster.max() + 1)
        ).reshape(-1, 2)

    if family.link.is_additive:  # Squares about the mean lose no precision.
        y = y - np.average(y, weights=records)
    dispersion = spread_of(cells.with_columns(cluster=key, stratum=key), family).dispersion
    return family.link.drift(sums(size), sums(y), sums(y**2), dispersion)


def _placebo_plan(halves: Halves) -> Plan:
    """It has the baseline design, one two-sided test and the extract's own clusters, whatever the
    study plans."""
    study, planned = halves.study, schedule_of(halves.study)
    settings = {
        "design": "baseline",
        **dict.fromkeys(("schedule", "conditions", "arm_terms", "clusters", *PERIOD_KEYS)),
        **dict.fromkeys(("uptake", "carryover", "dropout", "estimand", "contrasts", "adjust")),
        "allocation": study.allocation if planned.lists_treated_first else None,
        "period_sd": (0.0,),
        **dict.fromkeys(("drift", "period_correlation")),
        **{f"{phase}_{length}": None for phase in PHASES for length in ("multiplier", "months")},
    }
    two_sided = dict.fromkeys(("alternative", "margin", "margin_scale"))
    outcomes = [without_effect(own).model_copy(update=two_sided) for own in outcomes_of(study)]
    plan = plan_of(with_outcomes(study, outcomes).model_copy(update=settings), halves.extract)
    if CLUSTERS.problems(plan.trial.schedule, plan.trial.scheme):  # It was for more clusters.
        plan = plan.changed(randomization="simple", allocation=None)
    observed = observed_in(plan.trial.cells, halves.half_of)
    plan = replace(plan, trial=replace(plan.trial, observed=observed))
    # A custom analysis was written for the planned periods and contrasts.
    is_as_planned = planned.entries() == plan.trial.schedule.entries() and not study.contrasts
    analyses: list[PlannedAnalysis] = []
    for number in range(len(outcomes)):
        kept = {
            own.name: own
            for own in plan.analyses
            if own.outcome == number and (own.built_in or is_as_planned)
            if not analysis_problems(plan, own)
        }
        name = ROBUST_ANALYSIS
        kept.setdefault(name, PlannedAnalysis(number, name, name, fitting_of(study, name)))
        analyses += kept.values()
    return replace(plan, analyses=tuple(analyses))


def placebo_rates(
    halves: Halves, replicates: int, so_far: pl.DataFrame | None, runner: Simulates
) -> pl.DataFrame:
    """The rows of the table `placebo`. Those `so_far` are for its first replicates."""
    done, stage = 0 if so_far is None else so_far["replicates"][0], "Placebo trial"
    if so_far is not None and done >= replicates:
        return so_far
    runner.progress(stage, done, replicates)
    more = range(done + 1, replicates + 1)
    counts = tallies_of(runner, _placebo_plan(halves), more, stage)
    counts = counts.drop("effect", "drift", "period_sd", "contrast")
    if so_far is not None:
        both = pl.concat([counts, so_far.select(counts.columns)])
        counts = both.group_by("outcome", "analysis", maintain_order=True).sum()
    return with_power(counts).rename({"power": "rate"})
