"""`cluster-t`: Student's t test on one number for each cluster, with no weights."""

from math import nan, sqrt

from ehrpower.analyses.groups import sums_by
from ehrpower.analyses.protocol import Analysis, EachSample, Fit, Fitter, Task
from ehrpower.analyses.wald import wald_test
from ehrpower.models.limits import ALIASED
from ehrpower.models.status import NO_VARIATION, OK
from ehrpower.resampling.samples import Sample
from ehrpower.study.model import Study

_SUMMARIES = {"survival": "rate", "binary": "proportion", "count": "rate", "continuous": "mean"}


def _prepare(task: Task) -> Fitter:
    clusters, periods = task.trial.clusters, task.trial.design.periods
    centre, unit = task.standard()

    def test(sample: Sample) -> Fit:
        key, y = sample.member * periods + sample.period, (sample.y - centre) / unit
        sums = sums_by(key, clusters * periods, sample, y, sample.exposure)
        total, exposure = (own.reshape(-1, periods) for own in sums)
        seen = (exposure > 0).all(axis=1)  # A cluster with an empty period has no summary.
        rates, arms = total[seen] / exposure[seen], sample.arms[seen]
        summary = rates[:, -1] - (rates[:, 0] if periods > 1 else 0)
        control, treated = summary[arms == 0], summary[arms == 1]
        freedom = len(summary) - 2
        if min(len(control), len(treated), freedom) < 1:
            return Fit(status=NO_VARIATION)
        squares = len(control) * control.var() + len(treated) * treated.var()
        if not squares > ALIASED**2 * (rates**2).sum():
            return Fit(status=NO_VARIATION)
        std_error = sqrt(squares / freedom * (1 / len(control) + 1 / len(treated)))
        return wald_test(treated.mean() - control.mean(), std_error, nan, OK, freedom, unit)

    return EachSample(task, test)


def _describe(study: Study, outcome_type: str) -> str:
    return f"unweighted t test on the change in each cluster's {_SUMMARIES[outcome_type]}"


CLUSTER_T = Analysis(_prepare, _describe, tuple(_SUMMARIES))
