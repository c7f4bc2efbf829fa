"""Turns a study and its cells into a trial."""

from ehrpower.analyses.catalogue import ANALYSES, analyses_of, is_users
from ehrpower.analyses.protocol import Task
from ehrpower.design.allocation import Scheme
from ehrpower.design.randomization import RANDOMIZATIONS
from ehrpower.design.randomization.in_order import IN_ORDER
from ehrpower.design.schedules import DESIGNS
from ehrpower.errors import refuse
from ehrpower.extract.cells import Cells
from ehrpower.resampling.feasibility import injection_problems
from ehrpower.resampling.trial import Trial
from ehrpower.study.model import Study, has_clusters
from ehrpower.study.outcomes import outcomes_of

# Weights are 32-bit integers.
MAX_SAMPLED_RECORDS = 10**9
# One replicate must fit in memory.
MAX_WEIGHTS = 50_000_000


def make_trial(study: Study, cells: Cells) -> Trial:
    """`study` has its defaults and its columns spelled out. It refuses what cannot be run."""
    trial = plain_trial(study, cells)
    refuse(_size_problems(trial)[:1])
    numbered = list(enumerate(trial.outcomes))
    refuse([each for n, own in numbered for each in injection_problems(own, cells, n)])
    refuse(allocation_problems(trial) if has_clusters(study) else [])
    refuse(
        [
            problem
            for number, outcome in numbered
            for name in analyses_of(outcome)
            if not is_users(name)
            for problem in ANALYSES[name].problems(Task(study, trial, number))
        ]
    )
    return trial


def plain_trial(study: Study, cells: Cells) -> Trial:
    """Unchecked."""
    design, clusters = DESIGNS[study.design](study), study.clusters or cells.clusters
    return Trial(
        cells,
        design,
        RANDOMIZATIONS[study.randomization] if study.randomization else IN_ORDER,
        Scheme(clusters, design.shares, study.candidates, study.best_share),
        outcomes_of(study),
        study.seed,
        study.period_sd,
        study.censor_at == "event",
        study.balance_weights,
    )


def allocation_problems(trial: Trial) -> list[str]:
    clusters, shares = trial.clusters, trial.design.shares
    has_steps = trial.design.first_arm > 0
    if len(shares) > clusters:
        return [
            f"--steps is {len(shares)}, but there are only {clusters} clusters, and each step "
            "needs one. Use fewer --steps, or more --clusters."
        ]
    if clusters * min(shares) < (fewest := 1 if has_steps else 2) * sum(shares):
        return [
            f"--allocation leaves an arm with under {fewest} of the {clusters} clusters. Use a "
            "more even one, or more --clusters."
        ]
    return trial.randomization.problems(trial.scheme)


def _size_problems(trial: Trial) -> list[str]:
    problems, copies = [], max(trial.clusters / trial.cells.clusters, 1)
    for period, (value, quotas) in enumerate(
        zip(trial.design.multipliers, trial.quotas, strict=True)
    ):
        start = f"A multiplier of {float(value):g} draws"
        if (drawn := round(copies * sum(quotas))) > MAX_SAMPLED_RECORDS:
            problems.append(
                f"{start} {drawn:,} records in period {period}, and the limit is "
                f"{MAX_SAMPLED_RECORDS:,}. Lower it."
            )
        if not drawn:
            problems.append(
                f"{start} no records in period {period}, since the largest stratum has only "
                f"{max(trial.cells.stratum_sizes):,}. Raise it."
            )
    if (rows := round(copies * len(trial.cells.table) * trial.design.periods)) > MAX_WEIGHTS:
        problems.append(
            f"These clusters and periods make {rows:,} weights in a replicate, and the limit is "
            f"{MAX_WEIGHTS:,}. Use fewer, or round the times and covariates."
        )
    return problems
