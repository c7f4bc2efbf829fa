"""`jackknife` gives what refitting without each cluster does, with statsmodels on expanded rows."""

from functools import partial

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats

from tests.support import OUTCOMES, fitted

FAMILIES = {"binary": "Binomial", "count": "Poisson", "continuous": "Gaussian"}


def jackknifed(records, outcome_type, replicates=1, **study):
    """Each fit, with its rows."""
    study = OUTCOMES[outcome_type] | {"type": outcome_type, "replicates": replicates} | study
    return fitted(records, "jackknife", **study)


def estimate(outcome_type, terms, ties, rows):
    x = rows.select(*terms, "treated").to_numpy().astype(float)
    if outcome_type == "survival":
        model = sm.PHReg(rows["time"].to_numpy(), x, rows["event"].to_numpy(), ties=ties)
        return model.fit().params[-1]
    offset = np.log(rows["exposure"].to_numpy()) if "exposure" in rows else None
    family = getattr(sm.families, FAMILIES[outcome_type])()
    model = sm.GLM(rows["y"].to_numpy(), sm.add_constant(x), family, offset=offset)
    return model.fit(tol=1e-11).params[-1]


def assert_is_refitted(fit, rows, estimate):
    clusters = rows["cluster"].unique()
    without = np.array([estimate(rows.filter(pl.col("cluster") != own)) for own in clusters])
    whole, std_error = estimate(rows), np.sqrt((len(clusters) - 1) * without.var())
    p_value = 2 * stats.t.sf(abs(whole) / std_error, len(clusters) - 2)
    assert fit["status"] == "ok"
    assert [fit["estimate"], fit["std_error"], fit["p_value"]] == pytest.approx(
        [whole, std_error, p_value], rel=1e-7
    )


@pytest.mark.parametrize(
    ("outcome_type", "terms", "study"),
    [
        ("survival", ["arm", "period"], {}),
        (
            "survival",
            ["age", "period"],
            {"design": "crossover", "covariates": "age", "ties": "efron"},
        ),
        ("binary", ["age", "arm", "period"], {"covariates": "age"}),
        ("count", [], {"design": "parallel", "clusters": 15, "posterior": False}),
        (
            "continuous",
            ["age", *((pl.col("period") == own).alias(str(own)) for own in (1, 2, 3))],
            {"design": "stepped-wedge", "steps": 3, "covariates": "age"},
        ),
    ],
)
def test_it_is_refitting_without_each_cluster(types, outcome_type, terms, study):
    """The second effect's fit follows the first's, on the same table."""
    _, (fit, rows) = jackknifed(types, outcome_type, **study)
    assert_is_refitted(
        fit, rows, partial(estimate, outcome_type, terms, study.get("ties", "breslow"))
    )


def test_a_cluster_with_no_records_is_not_counted(types):
    study = {"design": "parallel", "intervention_multiplier": 0.016, "posterior": False}
    for fit, rows in jackknifed(types, "continuous", **study):
        assert 4 < rows["cluster"].n_unique() < 14
        assert_is_refitted(fit, rows, partial(estimate, "continuous", [], None))


def test_a_covariate_that_is_infinite_or_in_one_cluster_does_no_harm(types):
    """Records that are sure to have no event say nothing of the other coefficients."""
    records = types.with_columns(
        safe=(pl.col("age") < 50) & (pl.col("readmitted") == 0), own=pl.col("hospital") == "011"
    )

    def refit(rows):
        terms = ["arm", "period", *["own"] * rows["own"].max()]
        return estimate("binary", terms, None, rows.filter(pl.col("safe") == 0))

    for fit, rows in jackknifed(records, "binary", covariates="safe,own", effects=0.7):
        assert rows.filter(safe=1)["y"].sum() == 0
        assert_is_refitted(fit, rows, refit)


@pytest.mark.parametrize("outcome_type", ["survival", "binary", "count"])
def test_a_fit_fails_if_one_cluster_holds_all_of_an_arms_events(types, outcome_type):
    study = {"design": "parallel", "intervention_multiplier": 0.25, "effect_type": "prevented"}
    seen, study = set(), study | {"posterior": False}
    for fit, rows in jackknifed(types, outcome_type, 12, **study, effects="0.5,0.8,0.95"):
        events = rows.filter(pl.col("event" if outcome_type == "survival" else "y") > 0)
        fewest = min(events.filter(arm=arm)["cluster"].n_unique() for arm in (0, 1))
        failure = "infinite coefficient" if len(events) else "no events"
        assert fit["status"] == ("ok" if fewest > 1 else failure)
        assert (fit["p_value"] is None) == (fewest < 2)
        seen.add(min(fewest, 2))
    assert seen == {0, 1, 2}


def test_estimates_that_are_all_the_same_are_a_counted_failure():
    records = pl.DataFrame({"hospital": np.repeat(range(8), 3), "pain": np.repeat(range(8), 3) / 7})
    ((fit, _),) = jackknifed(records, "continuous", effects=1)
    assert fit["status"] == "no variation"
