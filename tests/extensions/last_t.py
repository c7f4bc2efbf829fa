from functools import partial

from ehrpower.analyses.analysis import Analysis, EachSample, Fit
from ehrpower.analyses.groups import sums_by
from ehrpower.catalogue import ANALYSES
from ehrpower.models.fit import NO_VARIATION
from ehrpower.outcomes.family import Regression


def compare_last_period(task, rows):
    schedule, is_last = task.trial.schedule, rows.period == task.trial.schedule.periods - 1
    values = rows.y * is_last, rows.exposure * is_last
    total, exposure = sums_by(rows.trial_cluster, len(rows.arms), rows, *values)
    is_treated = schedule.treated[rows.arms, -1] > 0
    if is_treated.all() or not (exposure > 0).all():
        return Fit(status=NO_VARIATION)
    treated, control = (total / exposure)[is_treated], (total / exposure)[~is_treated]
    df = len(rows.arms) - 2
    pooled = (treated.var() * len(treated) + control.var() * len(control)) / df
    return Fit(treated.mean() - control.mean(), pooled * (1 / len(treated) + 1 / len(control)), df)


LAST_T = Analysis(
    prepare=lambda task: EachSample(task, partial(compare_last_period, task)),
    describe=lambda fitting, family, schedule: f"t test on each cluster's last {family.summary}",
    regressions=tuple(Regression),
    survives_drift=True,
    is_compiled=False,
)
ANALYSES.register("last-t", LAST_T)
