"""The analyses with a cluster x period effect give their models the right rows."""

import numpy as np
import pytest
from scipy import stats

import ehrpower
from ehrpower import Study
from tests.models.trials import Rows, fit
from tests.support import OUTCOMES

MODELS = {
    "survival": ("cox-frailty", "cox"),
    "binary": ("glmm", "logistic"),
    "count": ("glmm", "poisson"),
    "continuous": ("lmm", "linear"),
}


def both_fits(records, outcome_type, other, **study):
    name = f"{MODELS[outcome_type][0]}-period"
    settings = OUTCOMES[outcome_type] | {"type": outcome_type, "replicates": 2} | study
    fits = ehrpower.run(records, Study(**settings, analysis=[name, other]), jobs=1).fits
    assert set(fits.select("status", "message").rows()) == {("ok", None)}
    return fits.partition_by("analysis")


@pytest.mark.parametrize("outcome_type", MODELS)
def test_a_stepped_wedge_is_fitted_as_its_expanded_rows_are(types, outcome_type):
    family = MODELS[outcome_type][1]

    def on_rows(records):
        records = records.sort("cluster")
        cluster = np.unique(records["cluster"], return_inverse=True)[1].astype(np.int32)
        period, ones = records["period"].to_numpy().astype(np.int32), np.ones(len(records))
        y, time = (
            next((records[name].to_numpy() * 1.0 for name in names if name in records), ones)
            for names in (("event", "y"), ("time", "exposure"))
        )
        x = np.column_stack([ones, np.eye(4)[period, 1:], records["treated"]])
        found = fit(family, Rows(y, time, x, cluster, period, ones.astype(int)))
        p_value = 2 * stats.t.sf(abs(found.estimate / found.std_error), found.df or np.inf)
        return {"estimate": found.estimate, "std_error": found.std_error, "p_value": p_value}

    study = {"design": "stepped-wedge", "steps": 3, "period_sd": 0.4}
    ours, theirs = both_fits(types, outcome_type, on_rows, **study)
    for column in ("estimate", "std_error", "p_value"):
        # Each fit stops within 1e-5 standard errors, by its own path.
        assert ours[column].to_list() == pytest.approx(theirs[column].to_list(), abs=1e-4)


@pytest.mark.parametrize("outcome_type", ["survival", "binary", "continuous"])
def test_with_one_period_they_are_the_plain_models(types, outcome_type):
    fits = both_fits(types, outcome_type, MODELS[outcome_type][0], design="parallel")
    ours, plain = (
        own.select("estimate", "std_error", "p_value", "cluster_variance") for own in fits
    )
    assert ours.equals(plain)
