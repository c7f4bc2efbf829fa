"""A placebo trial: the real first half, the real second half, fresh arms, and no effect."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import polars as pl

from ehrpower.analyses.catalogue import ROBUST, analyses_of, is_users
from ehrpower.analyses.protocol import Task
from ehrpower.catalogue import ANALYSES
from ehrpower.design.designs import schedule_of
from ehrpower.design.units import CLUSTERS
from ehrpower.engine.plan import plain_trial
from ehrpower.engine.running import Runner
from ehrpower.extract.halves import Halves
from ehrpower.outcomes.effects import without_effect
from ehrpower.planning.progress import Progress
from ehrpower.resampling.trial import Trial
from ehrpower.results.tallies import add_fits, with_power
from ehrpower.study.lengths import PHASES
from ehrpower.study.model import Study
from ehrpower.study.outcomes import outcomes_of, with_outcomes

_STAGE = "Placebo trial"


def placebo_trial(halves: Halves) -> tuple[Study, Trial]:
    """It has the baseline design and the extract's own clusters, whatever the study plans."""
    study, cells = halves.extract.study, halves.extract.cells
    planned = schedule_of(study)
    outcomes = [without_effect(own) for own in outcomes_of(study)]
    settings = {
        "design": "baseline",
        "clusters": None,
        "allocation": study.allocation if planned.lists_treated_first else None,
        "period_sd": (0.0,),
        **{f"{phase}_{length}": None for phase in PHASES for length in ("multiplier", "months")},
    }
    study = with_outcomes(study, outcomes).model_copy(update=settings)
    trial = plain_trial(study, cells)
    if CLUSTERS.problems(trial.schedule, trial.scheme):  # It was planned for more clusters.
        study = study.model_copy(update={"randomization": "simple", "allocation": None})
    trial = replace(plain_trial(study, cells), observed_in=halves.half_of)

    def suits(name: str, number: int) -> bool:
        if is_users(name):  # It was written for the planned design's periods.
            return np.array_equal(planned.treated, trial.schedule.treated)
        return not ANALYSES[name].problems(Task(study, trial, number))

    for number, own in enumerate(outcomes):
        names = [name for name in analyses_of(own) if suits(name, number)]
        outcomes[number] = own.model_copy(update={"analysis": (*dict.fromkeys([*names, ROBUST]),)})
    return study, replace(trial, outcomes=outcomes)


def placebo_rates(
    halves: Halves, replicates: int, so_far: pl.DataFrame | None, runner: Runner, progress: Progress
) -> pl.DataFrame:
    """The rows of the table `placebo`. Those `so_far` are for its first replicates."""
    study, trial = placebo_trial(halves)
    done, tallies = 0 if so_far is None else so_far["replicates"][0], None
    if so_far is not None and done >= replicates:
        return so_far
    progress(_STAGE, done, replicates)
    extract = replace(halves.extract, study=study)
    with closing(runner.batches(extract, trial, range(done + 1, replicates + 1))) as results:
        for result in results:
            tallies = add_fits(tallies, result.fits)
            progress(_STAGE, result.replicates[-1], replicates)
    assert tallies is not None
    counts = tallies.drop("effect", "period_sd")
    if so_far is not None:
        both = pl.concat([counts, so_far.select(counts.columns)])
        counts = both.group_by("outcome", "analysis", maintain_order=True).sum()
    return with_power(counts).rename({"power": "rate"})
