"""Cox models: `cox-frailty`, `cox-robust` and `cox-stratified`, each with a Wald test."""

from functools import partial

import numpy as np
import polars as pl

from ehrpower.analyses.groups import Groups
from ehrpower.analyses.protocol import Analysis, EachSample, Fit, Fitter, Task, fits_frame
from ehrpower.analyses.wald import wald_test
from ehrpower.arrays import Floats
from ehrpower.resampling.batch import Batch
from ehrpower.resampling.samples import Sample
from ehrpower.study.model import Study

# Each model's default is that of the software it is usually fitted with.
FRAILTY_TIES, PLAIN_TIES = "breslow", "efron"


class CoxFrailty:
    """Hands whole batches to the compiled code, whose variants share each replicate's table."""

    def __init__(self, task: Task) -> None:
        # Numba is slow to import, and only fitting needs it.
        from ehrpower.models import cox, risk_table

        self._task, self._event_times = task, _event_times(task)
        self._groups = groups = Groups(task, intercept=False)
        values, periods = task.values, len(task.trial.design.multipliers)
        period, cell = np.indices((periods, len(values)), np.int32).reshape(2, -1)
        self._rows = cox.Rows(
            risk_table.buckets_of(values["exposure"].to_numpy()[cell], self._event_times),
            groups.of(period, cell),
            values["y"].to_numpy()[cell],
        )

    def fit(self, batch: Batch) -> pl.DataFrame:
        from scipy.special import ndtr

        from ehrpower.models import cox, risk_table

        task, groups = self._task, self._groups
        variants = len(task.trial.outcomes[task.outcome].effects or ())
        changes, bounds = batch.changes_to(task.outcome, variants)
        column = {name: changes[name].to_numpy(writable=True) for name in changes.columns}
        changed = cox.Rows(
            risk_table.buckets_of(column["exposure"], self._event_times),
            groups.of(column["period"], column["cell"]),
            column["y"],
        )
        fits = cox.fit_replicates(
            self._rows,
            batch.weight_matrix,
            cox.Groups(groups.covariates, groups.cluster, groups.period),
            task.trial.design.terms[batch.arms],
            cox.Changes(changed, column["weight"].astype(np.float64), bounds),
            len(self._event_times),
            task.study.estimation == "reml",
            (task.study.ties or FRAILTY_TIES) == "efron",
        ).reshape(-1, 4)
        return fits_frame(np.insert(fits, 2, 2 * ndtr(-np.abs(fits[:, 0] / fits[:, 1])), axis=1))


def _prepare_plain(stratified: bool, task: Task) -> Fitter:
    from ehrpower.models.partial_likelihood import CoxData
    from ehrpower.models.plain_cox import fit_plain_cox
    from ehrpower.models.risk_table import add_rows, at_risk_only, buckets_of, empty_table

    groups, event_times = Groups(task, intercept=False), _event_times(task)
    clusters, efron = task.trial.cells.clusters, (task.study.ties or PLAIN_TIES) == "efron"

    def test(sample: Sample) -> Fit:
        rows = buckets_of(sample.exposure, event_times), groups.of(sample.period, sample.cell)
        table = add_rows(
            empty_table(len(event_times)), groups.count, *rows, sample.y, sample.weight
        )
        data = CoxData(at_risk_only(table), groups.x(sample), groups.cluster, clusters, efron)
        return wald_test(*fit_plain_cox(data, stratified))

    return EachSample(task, test)


def _event_times(task: Task) -> Floats:
    """The extract's. An injected event comes at one of them too."""
    return np.unique(task.values.filter(pl.col("y") > 0)["exposure"].to_numpy())


def _describe_frailty(study: Study, _: str) -> str:
    options = f"{study.estimation.upper()}, {(study.ties or FRAILTY_TIES).title()} ties"
    return f"Cox model with a shared frailty ({options}), Wald test"


def _plain(stratified: bool, model: str) -> Analysis:
    return Analysis(
        partial(_prepare_plain, stratified),
        lambda study, _: f"{model} ({(study.ties or PLAIN_TIES).title()} ties), Wald test",
        types=("survival",),
        options=("covariates", "ties"),
    )


COX_FRAILTY = Analysis(
    CoxFrailty, _describe_frailty, ("survival",), ("covariates", "estimation", "ties")
)
COX_ROBUST = _plain(False, "Cox model with a cluster-robust variance")
COX_STRATIFIED = _plain(True, "Cox model stratified by cluster")
