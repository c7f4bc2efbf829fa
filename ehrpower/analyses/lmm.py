"""`lmm`: a linear mixed model by REML, with a t test on Satterthwaite's degrees of freedom."""

from ehrpower.analyses.groups import Groups
from ehrpower.analyses.protocol import Analysis, EachSample, Fit, Fitter, Task
from ehrpower.analyses.wald import wald_test
from ehrpower.resampling.samples import Sample


def _prepare(task: Task) -> Fitter:
    from ehrpower.models.lmm import fit_lmm

    groups, (centre, unit) = Groups(task), task.standard()

    def test(sample: Sample) -> Fit:
        y, layout = (sample.y - centre) / unit, groups.layout(sample)
        records, sums, squares = layout.sums(sample, 1.0, y, y * y)
        return wald_test(*fit_lmm(layout.x, layout.start, records, sums, squares), unit)

    return EachSample(task, test)


LMM = Analysis(
    _prepare,
    lambda *_: "linear mixed model (REML), t test on Satterthwaite's degrees of freedom",
    types=("continuous",),
    options=("covariates",),
)
