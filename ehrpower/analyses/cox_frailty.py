"""`cox-frailty`: a Cox model with a log-normal shared frailty, and a Wald test of `treated`."""

import numpy as np
import polars as pl

from ehrpower.analyses.protocol import Analysis, Fits
from ehrpower.models.status import STATUS_NAMES
from ehrpower.resampling.batch import Batch
from ehrpower.resampling.sampler import Trial
from ehrpower.study.model import Study


class CoxFrailty:
    """A group (see `models.risk_table`) is a profile in a period."""

    def __init__(self, study: Study, trial: Trial, outcome: int) -> None:
        # Numba is slow to import, and only fitting needs it.
        from ehrpower.models import cox, risk_table

        self._study, self._trial, self._outcome = study, trial, outcome
        cells, periods = trial.cells, len(trial.design.multipliers)
        values = cells.outcomes.filter(outcome=outcome)
        time, event = values["exposure"].to_numpy(), values["y"].to_numpy()
        self._event_times = np.unique(time[event > 0])

        profiles = len(cells.covariates)
        profile = cells.table["profile"].to_numpy()
        cluster = np.empty(profiles, np.int32)
        cluster[profile] = cells.table["cluster"].to_numpy()
        period = np.arange(periods, dtype=np.int32)
        self._group = period[:, np.newaxis] * profiles + profile
        self._rows = cox.Rows(
            np.tile(risk_table.buckets_of(time, self._event_times), periods),
            self._group.ravel(),
            np.tile(event, periods),
        )
        self._groups = cox.Groups(
            np.tile(cox.standardized(cells.covariates), (periods, 1)),
            np.tile(cluster, periods),
            np.repeat(period, profiles),
        )

    def fit(self, batch: Batch) -> Fits:
        from scipy.special import ndtr

        from ehrpower.models import cox, risk_table

        variants = len(self._trial.injections[self._outcome].effects)
        changes = batch.changes.filter(pl.col("outcome") == self._outcome)
        column = {name: changes[name].to_numpy(writable=True) for name in changes.columns}
        owner = (column["replicate"] - batch.replicates.start) * variants + column["variant"]
        bounds = np.searchsorted(owner, np.arange(len(batch.replicates) * variants + 1))
        changed = cox.Rows(
            risk_table.buckets_of(column["exposure"], self._event_times),
            self._group[column["period"], column["cell"]],
            column["y"],
        )
        fits = cox.fit_replicates(
            self._rows,
            batch.weight_matrix,
            self._groups,
            self._trial.design.terms[batch.arms],
            cox.Changes(changed, column["weight"].astype(np.float64), bounds.astype(np.int32)),
            len(self._event_times),
            self._study.estimation == "reml",
            self._study.ties == "efron",
        )
        estimate, std_error, variance, status = np.moveaxis(fits, -1, 0)
        p_value = 2 * ndtr(-np.abs(estimate / std_error))
        return Fits(
            estimate, std_error, p_value, variance, np.take(STATUS_NAMES, status.astype(int))
        )


def _describe(study: Study) -> str:
    return (
        f"Cox model with a shared frailty ({study.estimation.upper()}, {study.ties.title()} ties), "
        "Wald test"
    )


COX_FRAILTY = Analysis(CoxFrailty, _describe)
