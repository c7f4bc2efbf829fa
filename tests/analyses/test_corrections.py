"""The corrected sandwiches follow their formulas, and an exchangeable GEE finds its solution."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats

from ehrpower.models.fit import NOT_CONVERGED, OK
from ehrpower.models.marginal import gee
from ehrpower.models.marginal.likelihood import LOGISTIC
from tests.support import OUTCOMES, checked, fitted, refusal
from tests.twins import sandwich as twin

FAMILIES = {"binary": "Binomial", "count": "Poisson", "continuous": "Gaussian"}
PERIODS = [(pl.col("period") == own).alias(str(own)) for own in (1, 2, 3)]
# Each trial's settings, and its terms.
TRIALS = {
    "baseline": ({"period_multipliers": 0.4}, ["age", "arm", "period", "treated"]),
    "wedge": (
        {"design": "stepped-wedge", "steps": 3, "period_multipliers": 0.2},
        ["age", *PERIODS, "treated"],
    ),
    "pairs": ({"design": "parallel", "matched_sets": True}, ["age", "treated"]),
}


def one_fit(records, analysis, outcome_type, trial, **study):
    """With its rows, its model matrix and each row's independent unit."""
    settings, terms = TRIALS[trial]
    study |= OUTCOMES[outcome_type] | settings | {"effects": 0.7, "covariates": "age"}
    ((fit, rows),) = fitted(records, analysis, type=outcome_type, replicates=1, **study)
    unit = rows["matched_set" if "matched_set" in rows else "cluster"].rank("dense").to_numpy()
    return fit, rows, rows.select(terms).to_numpy().astype(float), unit


def assert_is_t_test(fit, estimate, covariance, df):
    std_error = np.sqrt(covariance[-1, -1])
    expected = [estimate, std_error, 2 * stats.t.sf(abs(estimate) / std_error, df)]
    # Ours stops within 1e-5 standard errors of the root.
    assert [fit["estimate"], fit["std_error"], fit["p_value"]] == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize(
    ("outcome_type", "correlation", "trial", "correction"),
    [
        ("binary", "exchangeable", "baseline", "kc"),
        ("binary", "exchangeable", "wedge", "fg"),
        ("count", "exchangeable", "wedge", "md"),
        ("count", "independence", "baseline", "fg"),
        ("continuous", "independence", "wedge", "kc"),
        ("continuous", "exchangeable", "pairs", "md"),
    ],
)
def test_gee(types, outcome_type, correlation, trial, correction):
    options = {"working_correlation": correlation, "correction": correction}
    fit, rows, x, unit = one_fit(types, "gee", outcome_type, trial, **options)
    x, y, cluster = sm.add_constant(x), rows["y"].to_numpy(), rows["cluster"].to_numpy()
    offset = np.log(rows["exposure"].to_numpy()) if "exposure" in rows else np.zeros(len(y))
    family = getattr(sm.families, FAMILIES[outcome_type])()
    structure = getattr(sm.cov_struct, correlation.title())()
    model = sm.GEE(y, x, cluster, family=family, cov_struct=structure, offset=offset)
    root = model.fit(ctol=1e-9).params
    eta, is_exchangeable = x @ root + offset, correlation == "exchangeable"
    parts = twin.gee_parts(outcome_type, x, y, eta, cluster, unit, is_exchangeable)
    df = 7 - 1 if trial == "pairs" else 14 - 2
    assert_is_t_test(fit, root[-1], twin.gee_covariance(parts, correction), df)


@pytest.mark.parametrize(
    ("ties", "trial", "correction"),
    [
        ("efron", "baseline", "kc"),
        ("breslow", "wedge", "md"),
        ("efron", "wedge", "fg"),
        ("efron", "pairs", "md"),
        ("breslow", "pairs", "none"),
    ],
)
def test_cox_robust(types, ties, trial, correction):
    options = {"ties": ties, "correction": correction}
    fit, rows, x, unit = one_fit(types, "cox-robust", "survival", trial, **options)
    time, event = rows["time"].to_numpy(), rows["event"].to_numpy()
    root = sm.PHReg(time, x, event, ties=ties).fit().params
    parts = twin.cox_parts(x, time, event, root, unit, ties == "efron")
    df = np.inf if correction == "none" else 7 - 1 if trial == "pairs" else 14 - 2
    assert_is_t_test(fit, root[-1], twin.covariance(*parts, correction), df)


def crossover(seed, spread=1.5):
    """Clusters of very unequal size and risk: each record's x, y and cluster, and their sums."""
    random = np.random.RandomState(seed)
    sizes = np.repeat(np.ceil(random.lognormal(3, 1.5, 8)).clip(1, 200), 2)
    cluster, period = np.divmod(np.arange(16), 2)
    risk = 1 / (1 + np.exp(random.normal(3, spread, 8)))[cluster]
    events = random.binomial(sizes.astype(int), risk) * 1.0
    x = np.column_stack([np.ones(16), period, period ^ cluster % 2])
    start = np.arange(0, 17, 2, dtype=np.int32)
    data = gee.GeeData(LOGISTIC, x, start, sizes, sizes, sizes, events, events, events)
    y = np.concatenate([np.arange(n) < k for n, k in zip(sizes, events, strict=True)]) * 1.0
    return x.repeat(sizes.astype(int), axis=0), y, cluster.repeat(sizes.astype(int)), data


def test_an_exchangeable_gee_solves_its_equations_where_whole_steps_overshoot():
    overshot = 0
    for seed in range(70):
        x, y, cluster, data = crossover(seed)
        independent, _ = gee._solve(data, np.zeros(3), np.zeros(3), 0.0, False, 1.0, 1)
        first = gee._equations(data, independent.coefficients, 0.0).correlation
        _, status = gee._solve(data, independent.coefficients, np.zeros(3), first, True, 1.0, 1)
        fit = gee.fit_gee(data, True, 3)
        assert fit.status == OK
        if status == NOT_CONVERGED and first > 0:
            overshot += 1
            parts = list(twin.gee_parts("binary", x, y, x @ fit.estimates, cluster, cluster, True))
            score = sum(d.T @ np.linalg.solve(v, residuals) for d, v, residuals in parts)
            assert score == pytest.approx(0, abs=1e-3)
            assert fit.covariance == pytest.approx(twin.gee_covariance(parts, "none"), rel=1e-3)
    assert overshot >= 4


def test_with_no_solution_the_correlation_is_held_and_the_fit_succeeds():
    data = crossover(99, spread=3)[-1]
    start = gee._solve(data, np.zeros(3), np.zeros(3), 0.0, False, 1.0, 1)[0].coefficients
    first = gee._equations(data, start, 0.0).correlation
    assert all(gee._solve(data, start, np.zeros(3), first, True, own, 1)[1] for own in gee.PACES)
    assert gee.fit_gee(data, True, 1).status == OK


def test_a_correlation_too_negative_for_the_largest_cluster_gives_independence():
    sizes, events = np.array([40.0, 40, 400, 20, 30, 50]), np.array([10.0, 10, 100, 5, 8, 13])
    x, start = np.column_stack([np.ones(6), [0, 1] * 3]), np.arange(7, dtype=np.int32)
    data = gee.GeeData(LOGISTIC, x, start, sizes, sizes, sizes, events, events, events)
    fit, independent = gee.fit_gee(data, True, 1), gee.fit_gee(data, False, 1)
    assert gee._equations(data, np.array([-np.log(3), 0]), 0.0).correlation < -1 / 399
    assert fit.status == OK
    assert (fit.estimates, fit.covariance) == (independent.estimates, independent.covariance)


@pytest.mark.parametrize(("analysis", "kind"), [("gee", "binary"), ("cox-robust", "survival")])
def test_an_uncorrected_sandwich_warns_with_few_clusters(types, analysis, kind):
    def warned(**more):
        study = OUTCOMES[kind] | {"type": kind, "analysis": analysis, "replicates": 1} | more
        return [own for own in checked(types, **study).warnings if "sandwich" in own]

    (warning,) = warned(design="crossover")
    assert "only 14 clusters" in warning
    assert "Use correction=" in warning
    assert "jackknife-within" in warning
    assert not warned(correction="md")
    assert not warned(clusters=60)


def test_a_correction_is_refused_where_an_arm_has_one_cluster(types):
    study = OUTCOMES["binary"] | {"type": "binary", "analysis": "gee", "correction": "kc"}
    wedge = {"design": "stepped-wedge", "steps": 5, "clusters": 5, "estimand": "time-averaged"}
    assert "cannot mend the variance of gee" in str(refusal(types, **study, **wedge))
