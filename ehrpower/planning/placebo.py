"""A placebo trial: the real first half, the real second half, fresh arms, and no effect."""

from dataclasses import replace

import polars as pl

from ehrpower.analyses.catalogue import ANALYSES, ROBUST, analyses_of, is_users
from ehrpower.analyses.protocol import Task
from ehrpower.engine.plan import allocation_problems, plain_trial
from ehrpower.engine.running import Runner
from ehrpower.extract.halves import Halves
from ehrpower.extract.reading import Extract
from ehrpower.resampling.effects import without_effect
from ehrpower.resampling.trial import Trial
from ehrpower.study.model import PHASES, Study
from ehrpower.study.outcomes import outcomes_of, with_outcomes


def placebo_trial(halves: Halves) -> tuple[Study, Trial]:
    """It has the baseline design and the extract's own clusters, whatever the study plans."""
    study, cells = halves.extract.study, halves.extract.cells
    outcomes = [without_effect(own) for own in outcomes_of(study)]
    settings = {
        "design": "baseline",
        "clusters": None,
        "allocation": None if study.steps else study.allocation,
        "period_sd": (0.0,),
        **{f"{phase}_{length}": None for phase in PHASES for length in ("multiplier", "months")},
    }
    study = with_outcomes(study, outcomes).model_copy(update=settings)
    if allocation_problems(plain_trial(study, cells)):  # It was planned for more clusters.
        study = study.model_copy(update={"randomization": "simple", "allocation": None})
    trial = replace(plain_trial(study, cells), observed_in=halves.half_of)

    def suits(name: str, number: int) -> bool:
        if is_users(name):  # It was written for the planned design's periods.
            return halves.extract.study.design == "baseline"
        return not ANALYSES[name].problems(Task(study, trial, number))

    for number, own in enumerate(outcomes):
        names = [name for name in analyses_of(own) if suits(name, number)]
        outcomes[number] = own.model_copy(update={"analysis": (*dict.fromkeys([*names, ROBUST]),)})
    return study, replace(trial, outcomes=outcomes)


def placebo_rates(extract: Extract, trial: Trial, runner: Runner) -> pl.DataFrame:
    """The rows of the table `placebo`."""
    power = runner.power(extract, trial, extract.study.replicates)
    return power.drop("effect", "period_sd").rename({"power": "rate"})
