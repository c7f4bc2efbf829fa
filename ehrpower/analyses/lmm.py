"""`lmm`: a linear mixed model by REML, with a t test on Satterthwaite's degrees of freedom."""

from ehrpower.analyses.groups import Groups
from ehrpower.analyses.protocol import Analysis, EachSample, Fit, Fitter, Task
from ehrpower.analyses.wald import wald_test
from ehrpower.resampling.samples import Sample


def _prepare(task: Task) -> Fitter:
    from ehrpower.models.lmm import fit_lmm

    groups, (centre, unit) = Groups(task), task.standard()

    def test(sample: Sample) -> Fit:
        y = (sample.y - centre) / unit
        records, sums, squares = groups.sums(sample, 1.0, y, y * y)
        return wald_test(*fit_lmm(groups.x(sample), groups.start, records, sums, squares), unit)

    return EachSample(task, test)


LMM = Analysis(
    _prepare,
    lambda *_: "linear mixed model (REML), t test on Satterthwaite's degrees of freedom",
    types=("continuous",),
    options=("covariates",),
)
