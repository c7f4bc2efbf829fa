"""Analyses adjust for the sets in which clusters were randomized, and a run says when to."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats

import ehrpower
from ehrpower import Study
from ehrpower.report.matching import matching_warnings
from tests.support import captured, checked, refusal

PAIN = {"type": "continuous", "outcomes": "pain", "effects": 0.4, "replicates": 1}
PAIN |= {"matched_sets": True}


def assert_is_t_test(fit, estimate, std_error, df):
    expected = [estimate, std_error, 2 * stats.t.sf(abs(estimate) / std_error, df)]
    assert [fit["estimate"], fit["std_error"], fit["p_value"]] == pytest.approx(expected, rel=1e-6)


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize(
    "study",
    [
        {"design": "parallel"},
        {"design": "parallel", "allocation": "2:1", "randomization": "mahalanobis"},
        {"design": "parallel", "randomization": "stratified", "balance_on": "region"},
        {"design": "stepped-wedge", "steps": 3},
    ],
)
def test_they_agree_with_least_squares(types, study):
    records = types.with_columns(region=pl.col("hospital").rank("dense") % 3)
    ((fits, rows),) = captured(records, ["cluster-t", "jackknife"], **PAIN, **study)
    rows = rows.with_columns(stage=pl.format("{} {}", "matched_set", "period"))

    def least_squares(rows, *factors):
        x = np.hstack([rows.select(factors).to_dummies().to_numpy(), rows[["treated"]].to_numpy()])
        return sm.OLS(rows["y"].to_numpy(), x * 1.0).fit()

    means = rows.group_by("cluster", "stage", "treated").agg(pl.mean("y"))
    fit = least_squares(means, "stage", *["cluster"] * ("steps" in study))
    assert_is_t_test(fits["cluster-t"], fit.params[-1], fit.bse[-1], fit.df_resid)

    sets = rows["matched_set"].unique()
    without = [rows.filter(pl.col("matched_set") != own) for own in sets]
    whole, *rest = (least_squares(own, "period").params[-1] for own in (rows, *without))
    df = len(sets) - 1
    assert_is_t_test(fits["jackknife"], whole, np.sqrt(df * np.var(rest)), df)


def equal_clusters(clusters=12, size=30):
    """Their means lie far apart, so matching on them does much."""
    random, hospital = np.random.RandomState(1), np.repeat(range(clusters), size)
    return pl.DataFrame({"hospital": hospital, "pain": random.normal(hospital / 3).round(1)})


def test_with_equal_clusters_in_pairs_the_mixed_model_is_the_paired_t_test():
    ((fits, rows),) = captured(equal_clusters(), ["lmm"], **PAIN, design="parallel")
    means = rows.group_by("matched_set", "arm").agg(pl.mean("y")).sort("matched_set", "arm")
    control, treated = means["y"].to_numpy().reshape(-1, 2).T
    assert fits["lmm"]["cluster_variance"] > 0
    assert fits["lmm"]["p_value"] == pytest.approx(stats.ttest_rel(treated, control)[1], rel=1e-4)


def test_an_export_has_the_sets(cli, types_db):
    study = "--type continuous --outcome pain --effects 0 --analysis cluster-t --matched-sets"
    cli(f"run {study} --replicates 1 --db", types_db)
    cli("export --replicate 1 --effect 0 --output rows.csv --db", types_db)
    pairs = pl.read_csv("rows.csv").group_by("matched_set").agg(pl.n_unique("cluster", "arm"))
    assert pairs.sort("matched_set").rows() == [(own, 2, 2) for own in range(1, 8)]


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"randomization": "simple"}, "makes none"),
        ({"analysis": "jackknife", "clusters": 4}, "only 2 sets"),
    ],
)
def test_refusals(types, study, words):
    assert words in str(refusal(types, **PAIN, **study))


def test_an_analysis_that_cannot_adjust_says_so(types):
    study = PAIN | {"type": "binary", "outcomes": "readmitted", "analysis": "glmm,jackknife"}
    assert any("glmm does not adjust" in own for own in checked(types, **study).warnings)


def warned(**study):
    """The warnings of matching, and the power at each effect."""
    usual = {"design": "parallel", "analysis": "cluster-t", "effects": "0,0.8", "replicates": 250}
    study = PAIN | usual | {"matched_sets": False} | study
    result = ehrpower.run(equal_clusters(), Study(**study), jobs=1)
    return matching_warnings(result._run), result.power["power"]


def test_a_run_says_where_ignoring_the_matching_costs_power_and_the_cure_works():
    (warning,), (_, unadjusted) = warned()
    assert "costs power" in warning
    assert "--matched-sets" in warning
    warnings, (level, power) = warned(matched_sets=True)
    assert not warnings
    assert 0.02 < level < 0.09
    assert power > unadjusted + 0.1


def test_with_no_type_i_error_to_go_by_it_says_less():
    (warning,), _ = warned(effects=0.8, replicates=20, randomization="constrained")
    assert warning.endswith("which can cost power. Compare it with --analysis permutation.")


@pytest.mark.parametrize(
    "study", [{"randomization": "simple"}, {"design": "baseline"}, {"effects": 9}]
)
def test_it_is_silent_where_matching_costs_nothing(study):
    assert not warned(**{"effects": 0.1, "replicates": 20} | study)[0]
