"""Turns a study and its cells into a trial."""

from math import sqrt

from ehrpower.design.allocation import Scheme
from ehrpower.design.randomization import IN_ORDER, RANDOMIZATIONS
from ehrpower.design.schedules import DESIGNS
from ehrpower.errors import EhrpowerError, refuse
from ehrpower.extract.cells import Cells
from ehrpower.resampling.feasibility import injection_problems
from ehrpower.resampling.trial import Trial
from ehrpower.study.model import Study
from ehrpower.study.outcomes import outcomes_of

# Weights are 32-bit integers.
MAX_SAMPLED_RECORDS = 10**9


def make_trial(study: Study, cells: Cells) -> Trial:
    """`study` has its defaults and its columns spelled out."""
    design, sizes = DESIGNS[study.design](study), cells.stratum_sizes
    for period, value in enumerate(design.multipliers):
        if value * sum(sizes) > MAX_SAMPLED_RECORDS:
            raise EhrpowerError(
                f"A multiplier of {float(value):g} draws {round(value * sum(sizes)):,} records in "
                f"period {period}, and the limit is {MAX_SAMPLED_RECORDS:,}. Lower it."
            )
        if 2 * value * max(sizes) < 1:
            raise EhrpowerError(
                f"A multiplier of {float(value):g} draws no records in period {period}, since the "
                f"largest stratum has only {max(sizes):,}. Raise it."
            )
    outcomes = outcomes_of(study)
    refuse([each for n, own in enumerate(outcomes) for each in injection_problems(own, cells, n)])
    randomization = RANDOMIZATIONS[study.randomization] if study.randomization else IN_ORDER
    scheme = Scheme(
        study.clusters or cells.clusters, design.shares, study.candidates, study.best_share
    )
    refuse(randomization.problems(scheme))
    return Trial(
        cells,
        design,
        randomization,
        scheme,
        outcomes,
        study.seed,
        study.period_sd,
        study.censor_at == "event",
        study.balance_weights,
    )


def rows_per_replicate(trial: Trial) -> float:
    """Roughly how many rows the SQL handles for one replicate."""
    cells, sizes = trial.cells, trial.cells.stratum_sizes
    drawn = [float(value) * sizes[stratum] for (_, stratum), value in trial.multipliers.items()]
    rows = len(cells.table) * len(trial.design.multipliers) + sum(map(sqrt, drawn)) / 4
    for number, outcome in enumerate(trial.outcomes):
        values, effects = cells.outcomes.filter(outcome=number), outcome.effects or ()
        events = (values["y"].abs() * cells.table["records"]).sum()
        copies = sum(drawn) / 2 * min(float(events) / sum(sizes) * max(*effects, 1), 1)
        is_thinned = outcome.type != "continuous" and outcome.injection != "redraw"
        is_thinned &= max(effects) <= 1
        changed = int((values["y"] > 0).sum()) if is_thinned else len(values)
        is_per_copy = outcome.type == "count" or (outcome.type == "survival" and not is_thinned)
        rows += (changed + is_per_copy * copies / 2) * len(effects)
    return rows
