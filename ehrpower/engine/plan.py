"""Turns a study and its cells into a trial."""

from ehrpower.analyses.catalogue import analyses_of, is_users
from ehrpower.analyses.protocol import Task
from ehrpower.catalogue import ANALYSES, DESIGNS, RANDOMIZATIONS
from ehrpower.design.designs import schedule_of
from ehrpower.design.randomization.allocation import Scheme
from ehrpower.design.randomization.basic import IN_ORDER
from ehrpower.errors import refuse
from ehrpower.extract.cells import Cells
from ehrpower.resampling.feasibility import injection_problems
from ehrpower.resampling.trial import Trial
from ehrpower.study.model import BEST_SHARE, CANDIDATES, Study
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
    refuse(DESIGNS[study.design].unit.problems(trial.schedule, trial.scheme))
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
    schedule = schedule_of(study)
    balanced = cells.traits.names if cells.traits else ()
    scheme = Scheme(
        RANDOMIZATIONS[study.randomization] if study.randomization else IN_ORDER,
        study.clusters or cells.clusters,
        schedule.shares,
        study.balance_weights or (1.0,) * len(balanced),
        study.candidates or CANDIDATES,
        study.best_share or BEST_SHARE,
    )
    outcomes, censors_at_event = outcomes_of(study), study.censor_at == "event"
    return Trial(cells, schedule, scheme, outcomes, study.seed, study.period_sd, censors_at_event)


def _size_problems(trial: Trial) -> list[str]:
    problems, copies = [], max(trial.clusters / trial.cells.clusters, 1)
    for period, (value, quotas) in enumerate(
        zip(trial.schedule.multipliers, trial.quotas, strict=True)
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
    if (rows := round(copies * len(trial.cells.table) * trial.schedule.periods)) > MAX_WEIGHTS:
        problems.append(
            f"These clusters and periods make {rows:,} weights in a replicate, and the limit is "
            f"{MAX_WEIGHTS:,}. Use fewer, or round the times and covariates."
        )
    return problems
