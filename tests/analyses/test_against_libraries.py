"""Each analysis of weighted cells gives what a library does on the same replicates' rows."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from lifelines import CoxPHFitter
from lifelines.statistics import logrank_test
from scipy import stats

import ehrpower
from ehrpower import Study
from tests.support import OUTCOMES, fitted, fixture_frame
from validation.public_data import Model, fit_model

TERMS = ["age", "arm", "period", "treated"]


def assert_agrees(records, name, library, outcome_type, tolerance=1e-9, **study):
    settings = OUTCOMES[outcome_type] | {"type": outcome_type, "replicates": 2} | study
    fits = ehrpower.run(records, Study(**settings, analysis=[name, library]), jobs=1).fits
    assert set(fits.select("status", "message").rows()) == {("ok", None)}
    ours, theirs = fits.partition_by("analysis")
    # Some libraries give no estimate or no standard error.
    given = [own for own in ("estimate", "std_error") if theirs[own].null_count() < len(theirs)]
    for column in (*given, "p_value"):
        assert ours[column].to_list() == pytest.approx(theirs[column].to_list(), rel=tolerance)


@pytest.mark.parametrize("correlation", ["exchangeable", "independence"])
@pytest.mark.parametrize("outcome_type", ["binary", "count", "continuous"])
def test_gee(types, outcome_type, correlation):
    family = {"binary": "Binomial", "count": "Poisson", "continuous": "Gaussian"}[outcome_type]

    def library(rows):
        fit = sm.GEE(
            rows["y"].to_numpy(),
            sm.add_constant(rows[TERMS].to_numpy()),
            rows["cluster"].to_numpy(),
            family=getattr(sm.families, family)(),
            cov_struct=getattr(sm.cov_struct, correlation.title())(),
            offset=np.log(rows["exposure"].to_numpy()) if "exposure" in rows else None,
        ).fit(ctol=1e-9)
        return {"estimate": fit.params[-1], "std_error": fit.bse[-1], "p_value": fit.pvalues[-1]}

    # Ours stops within 1e-5 standard errors of the root.
    options = {"covariates": "age", "working_correlation": correlation}
    assert_agrees(types, "gee", library, outcome_type, 1e-4, **options)


@pytest.mark.parametrize(
    ("name", "outcome_type", "model"),
    [
        ("glmm-nb", "count", "negative-binomial laplace"),
        ("lmm", "continuous", "linear reml satterthwaite"),
    ],
)
def test_the_models_that_r_vouches_for_on_public_data(types, name, outcome_type, model):
    def library(rows):
        columns = Model("cluster", "y", TERMS, "exposure" if "exposure" in rows else "1")
        fit = fit_model(rows, columns, *model.split())
        statistic = abs(fit["estimate"] / fit["std_error"])
        return fit | {"p_value": 2 * stats.t.sf(statistic, fit["df"] or np.inf)}

    # Each stops within 1e-5 standard errors, by its own path.
    overdispersed = types.with_columns(pl.col("falls") ** 2)
    assert_agrees(overdispersed, name, library, outcome_type, 1e-4, covariates="age")


def lifelines_fit(rows, terms, **options):
    data = rows.select("time", "event", "cluster", *terms).to_pandas()
    fitter = CoxPHFitter().fit(
        data, "time", "event", fit_options={"precision": 1e-11, "r_precision": 1e-14}, **options
    )
    values = fitter.summary.loc[terms[-1], ["coef", "se(coef)", "p"]]
    return dict(zip(("estimate", "std_error", "p_value"), values, strict=True))


def test_cox_stratified(types):
    def library(rows):
        return lifelines_fit(rows, ["age", "period", "treated"], strata="cluster")

    assert_agrees(types, "cox-stratified", library, "survival", 1e-4, covariates="age")


def test_cox_robust_without_ties():
    """lifelines' sandwich ignores ties, which a replicate lacks only if each record is alone in its
    stratum and so is drawn once. R checks replicates with ties."""
    stays = fixture_frame("continuous").unique("infection_time", keep="first", maintain_order=True)
    study = {"outcomes": "infection", "covariates": "fall_event,age", "effects": 0, "replicates": 1}
    trial = {"design": "parallel", "posterior": False, "strata": "index"}
    ((fit, rows),) = fitted(stays.with_row_index(), "cox-robust", **study, **trial)
    assert rows["time"].n_unique() == len(rows) == len(stays)
    expected = lifelines_fit(rows, ["fall_event", "age", "treated"], cluster_col="cluster")
    assert {key: fit[key] for key in expected} == pytest.approx(expected, rel=1e-4)


def test_cox_robusts_estimate_with_ties(types):
    def library(rows):
        fit = lifelines_fit(rows.with_columns(cluster=0), TERMS, strata="cluster")
        return {"estimate": fit["estimate"], "p_value": 0.5}

    settings = OUTCOMES["survival"] | {"covariates": "age", "replicates": 1}
    fits = ehrpower.run(types, Study(**settings, analysis=["cox-robust", library]), jobs=1).fits
    assert fits["estimate"][:2].to_list() == pytest.approx(fits["estimate"][2:].to_list(), rel=1e-5)


@pytest.mark.parametrize("multiplier", [1.5, 0.016])
@pytest.mark.parametrize("outcome_type", OUTCOMES)
def test_cluster_t(types, outcome_type, multiplier):
    """At the small multiplier, some hospitals draw no baseline record and are left out."""

    def library(rows):
        rows = rows.rename({"time": "exposure", "event": "y"}, strict=False)
        rate = pl.sum("y") / (pl.sum("exposure") if "exposure" in rows else pl.len())
        rates = rows.group_by("cluster", "arm", "period").agg(rate).sort("period")
        wide = rates.pivot("period", values="y").drop_nulls()
        assert (len(wide) == 14) == (multiplier > 1)
        control, treated = (
            (own["1"] - own["0"]).to_numpy() for own in wide.sort("arm").partition_by("arm")
        )
        test, estimate = stats.ttest_ind(treated, control), treated.mean() - control.mean()
        return {
            "estimate": estimate,
            "std_error": estimate / test.statistic,
            "p_value": test.pvalue,
        }

    assert_agrees(types, "cluster-t", library, outcome_type, baseline_multiplier=multiplier)


def arms(rows):
    values = rows["y"] / rows["exposure"] if "exposure" in rows else rows["y"]
    return (values.filter(rows["treated"] == arm).to_numpy() for arm in (1, 0))


def welch(rows):
    treated, control = arms(rows)
    test = stats.ttest_ind(treated, control, equal_var=False)
    return {"p_value": test.pvalue, "estimate": treated.mean() - control.mean()}


def wilcoxon(rows):
    treated, control = arms(rows)
    test = stats.mannwhitneyu(treated, control, method="asymptotic")
    return {"p_value": test.pvalue, "estimate": test.statistic / len(treated) / len(control)}


def chi_square(rows):
    table = stats.contingency.crosstab(rows["treated"], rows["y"]).count
    return stats.chi2_contingency(table, correction=False).pvalue


def log_rank(rows):
    a, b = rows.partition_by("treated")
    return logrank_test(
        *(own[key].to_numpy() for key in ("time", "event") for own in (a, b))
    ).p_value


@pytest.mark.parametrize("groups", [{}, {"group": "sex", "control": "M", "treated": "F"}])
@pytest.mark.parametrize(
    ("name", "library", "outcome_type"),
    [
        ("t-test", welch, "continuous"),
        ("t-test", welch, "count"),
        ("wilcoxon", wilcoxon, "continuous"),
        ("wilcoxon", wilcoxon, "count"),
        ("chi-square", chi_square, "binary"),
        ("log-rank", log_rank, "survival"),
    ],
)
def test_two_samples(types, name, library, outcome_type, groups):
    assert_agrees(types, name, library, outcome_type, design="two-sample", sizes="70,45", **groups)


@pytest.mark.parametrize(
    ("outcome_type", "analyses"),
    [
        ("survival", "cox-robust,cox-stratified"),
        ("binary", "glmm,gee"),
        ("count", "glmm,glmm-nb,gee"),
    ],
)
def test_an_arm_with_no_events_is_a_counted_failure(types_db, outcome_type, analyses):
    settings = OUTCOMES[outcome_type] | {"effect_type": "prevented", "effects": 1, "replicates": 3}
    with pytest.raises(ehrpower.EhrpowerError) as raised:
        ehrpower.run(types_db, Study(**settings, type=outcome_type, analysis=analyses))
    causes = ["infinite coefficient" in problem for problem in raised.value.problems]
    assert causes == [True for _ in analyses.split(",")]


@pytest.mark.parametrize("name", ["t-test", "wilcoxon"])
def test_samples_with_one_value_are_counted_failures(name):
    seen = []
    study = Study(
        design="two-sample",
        type="continuous",
        effects=0,
        sizes=3,
        replicates=40,
        analysis=[name, lambda rows: seen.append(rows["y"].n_unique()) or 1],
    )
    fits = ehrpower.run(pl.DataFrame({"y": [0.1] * 9 + [0.7]}), study, jobs=1).fits
    assert fits["status"][:40].to_list() == ["no variation" if n == 1 else "ok" for n in seen]
    assert 0 < seen.count(1) < 40
