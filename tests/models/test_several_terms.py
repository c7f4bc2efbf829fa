"""Every fitter gives the estimates and the whole covariance of several tested coefficients."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from ehrpower.models.cox.plain import fit_stratified_cox
from ehrpower.models.cox.risk_table import intervals_of
from ehrpower.models.cox.robust import fit_robust_cox
from ehrpower.models.fit import INFINITE, OK
from ehrpower.models.glmm.fitter import fit_glmm
from ehrpower.models.marginal import gee, jackknife
from ehrpower.models.marginal import likelihood as marginal
from tests.models.trials import FAMILIES, cox_data, glmm_data, layout, mixed_fit, trial
from tests.r_session import run_r
from tests.twins import cox as twin

CLUSTERS = 16
MIXED = [f"{family}-{effects}" for family in FAMILIES for effects in ("mixed", "nested")]
IN_R = ["cox-robust", "cox-stratified", *MIXED[2:]]
GEES = [f"{family}-gee" for family in FAMILIES[1:]]
JACKKNIVES = [f"{family}-jackknife" for family in FAMILIES]
MODELS = [*MIXED[:2], *IN_R, *GEES, *JACKKNIVES, "poisson-overdispersed"]
GLM_FAMILIES = {
    "logistic": sm.families.Binomial(),
    "poisson": sm.families.Poisson(),
    "linear": sm.families.Gaussian(),
}


def rows_for(model, **options):
    """One row for each record of a three-period trial. The last three columns are correlated: two
    conditions that start in different clusters, and a third that is given to single records."""
    rows = trial(model.split("-")[0], 1, CLUSTERS, 3, size=6, **options).expanded()
    arm, random = rows.cluster % 3, np.random.RandomState(1)
    a, b = ((arm == own) & (rows.period >= own) for own in (1, 2))
    c = random.rand(len(arm)) < 0.2 + 0.6 * a
    return rows._replace(x=np.column_stack([rows.x[:, :-1], a, b, c]))


def fit(model, rows, tested):
    family, method = model.split("-")
    (y, time, x, cluster, _, weight), (start, _, _) = rows, layout(rows)
    x, ones = np.ascontiguousarray(x[:, family == "cox" :]), np.ones(len(y))
    exposure = time if family == "poisson" else ones
    if method in ("mixed", "nested"):
        return mixed_fit(family, rows, tested, method == "nested")
    if method == "overdispersed":
        exceedances = np.array([(y > count).sum() for count in range(int(y.max()) + 1)], float)
        data = glmm_data(family, rows)._replace(periods=1, dispersion=0.1)
        return fit_glmm(data._replace(rest=ones, exposure=time, exceedances=exceedances), tested)
    code = marginal.EFRON if family == "cox" else getattr(marginal, family.upper())
    if method == "gee":
        root = np.sqrt(exposure)
        data = gee.GeeData(code, x, start, ones, root, exposure, y / root, y, (y / root) ** 2)
        return gee.fit_gee(data, True, tested)
    if method == "jackknife":
        times = np.unique(time[y > 0]) if family == "cox" else np.zeros(0)
        pattern = np.arange(len(y), dtype=np.int32)
        own = jackknife.Rows(cluster, pattern, intervals_of(time, times), y, exposure, ones)
        bounds = [len(y), len(y)]
        return jackknife.fit_jackknives(code, x, own, bounds, CLUSTERS, len(times) + 1, tested)[0]
    fit_cox = fit_robust_cox if method == "robust" else fit_stratified_cox
    return fit_cox(cox_data(time, y, x, cluster, weight, True), tested)


def assert_agrees(found, estimates, covariance, tolerance, df=np.inf):
    """The `tolerance` is in standard errors, and in their products for the covariance."""
    errors = np.sqrt(np.diag(covariance))
    units = np.outer(errors, errors)
    assert found.status == OK
    assert found.estimates / errors == pytest.approx(estimates / errors, abs=tolerance)
    assert found.covariance / units == pytest.approx(covariance / units, abs=tolerance)
    assert found.df == pytest.approx(np.broadcast_to(df, len(errors)), rel=tolerance)
    assert abs(np.triu(covariance / units, 1)).max() > 0.1  # A diagonal matrix would not pass.


@pytest.fixture(scope="module")
def fits_in_r(tmp_path_factory):
    folder, frames = tmp_path_factory.mktemp("r"), []
    for model in IN_R:
        columns = rows_for(model)._asdict()
        terms = dict(zip(("ward", "a", "b", "c"), columns.pop("x").T[[1, -3, -2, -1]], strict=True))
        frames.append(pl.DataFrame(columns | terms).with_columns(model=pl.lit(model)))
    pl.concat(frames).write_csv(folder / "rows.csv")
    run_r(Path(__file__).with_name("several_terms.R"), package="lmerTest", folder=folder)
    return pl.read_csv(folder / "fits.csv", schema_overrides={"df": pl.Float64})


@pytest.mark.parametrize("model", IN_R)
def test_against_r(model, fits_in_r):
    expected = fits_in_r.filter(model=model)
    estimates, df = expected["estimate"].to_numpy(), expected["df"].to_numpy()
    covariance = expected.select("a", "b", "c").to_numpy()
    # glmer stops further from the top, and its Hessian is by differences of the likelihood.
    tolerance = 1e-4 if model.startswith(("cox", "linear")) else 5e-3
    assert_agrees(fit(model, rows_for(model), 3), estimates, covariance, tolerance, df)


@pytest.mark.parametrize("model", MIXED[:2])
def test_frailty_models_against_their_definition(model):
    y, time, x, cluster, period, _ = rows = rows_for(model, sds=(1, 1.5), tied=False)
    found, is_nested = fit(model, rows, 3), model == "cox-nested"
    variances = [found.cluster_variance, found.period_variance][: 1 + is_nested]
    assert min(variances) > 0
    slow = twin.Frailty(time, y, x[:, 1:], cluster, period=period if is_nested else None)
    coefficients, _, hessian = slow.at(variances)
    assert slow.reml_gaps(variances) == pytest.approx(0, abs=1e-5)
    # The fitter stops within 1e-5 standard errors, as do those below.
    assert_agrees(found, coefficients[-3:], np.linalg.inv(hessian)[-3:, -3:], 1e-4)


def offset(family, rows):
    return np.log(rows.time) if family == "poisson" else None


@pytest.mark.parametrize("family", FAMILIES[1:])
def test_gee_against_statsmodels(family):
    rows = rows_for(family)
    options = {"cov_struct": sm.cov_struct.Exchangeable(), "offset": offset(family, rows)}
    slow = sm.GEE(rows.y, rows.x, rows.cluster, family=GLM_FAMILIES[family], **options)
    slow = slow.fit(ctol=1e-9)
    found = fit(f"{family}-gee", rows, 3)
    assert_agrees(found, slow.params[-3:], slow.cov_params()[-3:, -3:], 1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_jackknife_against_refitting_without_each_cluster(family):
    def estimates(rows):
        if family == "cox":
            return sm.PHReg(rows.time, rows.x[:, 1:], rows.y, ties="efron").fit().params[-3:]
        slow = sm.GLM(rows.y, rows.x, GLM_FAMILIES[family], offset=offset(family, rows))
        return slow.fit(tol=1e-11).params[-3:]

    rows = rows_for(family)
    without = [estimates(rows.where(rows.cluster != own)) for own in np.unique(rows.cluster)]
    covariance = (len(without) - 1) * np.cov(without, rowvar=False, bias=True)
    found = fit(f"{family}-jackknife", rows, 3)
    assert_agrees(found, estimates(rows), covariance, 1e-6, len(without) - 2)


@pytest.mark.parametrize("model", MODELS)
def test_two_tested_terms_give_what_testing_each_and_their_difference_does(model):
    rows = rows_for(model)
    others, (a, _, c) = rows.x[:, [0, 1, 2, 3, 5]], rows.x[:, -3:].T

    def fitted(tested, *columns):
        return fit(model, rows._replace(x=np.column_stack([others, *columns])), tested)

    # With the columns a + c and c, the last coefficient is the effect of c less that of a.
    alone = fitted(1, c, a), fitted(1, a, c), fitted(1, (a + c) / 2, c)
    first, second, difference = (own.covariance.item() for own in alone)
    between = (first + second - difference) / 2
    estimates, df = np.array([(own.estimates.item(), own.df.item()) for own in alone[:2]]).T
    # A GLMM's covariance comes from differences along axes that follow the columns.
    assert_agrees(
        fitted(2, a, c), estimates, np.array([[first, between], [between, second]]), 1e-3, df
    )


@pytest.mark.parametrize("model", MODELS)
def test_a_fit_fails_if_any_tested_coefficient_cannot_be_estimated(model):
    rows = rows_for(model)
    spoilt = [rows._replace(x=np.insert(rows.x, -1, rows.x[:, 1], axis=1))]
    if not model.startswith("linear"):
        spoilt.append(rows._replace(y=rows.y * (1 - rows.x[:, -2])))
    for own in spoilt:
        found = fit(model, own, 2)
        assert (fit(model, own, 1).status, found.status) == (OK, INFINITE)
        assert [np.shape(part) for part in found[:3]] == [(2,), (2, 2), (2,)]
        assert all(np.isnan(part).all() for part in found[:5])
