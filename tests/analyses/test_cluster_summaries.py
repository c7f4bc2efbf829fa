"""`cluster-t` and `permutation` in every design, against plain work on the replicates' rows."""

import re
from functools import cache
from itertools import combinations, permutations, product

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats

import ehrpower
from ehrpower import Study
from tests.support import OUTCOMES, arms_of, captured, fixture_frame, stored, table

TYPES = fixture_frame("types")
BOTH = ("cluster-t", "permutation")
WEDGE = {"design": "stepped-wedge", "steps": 3}
TEN = {"outcome_type": "binary", "randomization": "simple", "clusters": 10}
SIX_IN_A_WEDGE = WEDGE | {"randomization": "simple", "clusters": 6}


def settings(outcome_type="continuous", **study):
    return OUTCOMES[outcome_type] | {"type": outcome_type} | study


@cache
def drawn(**study):
    """Two replicates, which tests share because drawing is the slow part."""
    return captured(TYPES, BOTH, weighted=True, **settings(replicates=2, **study))


def fitted(analysis, replicates):
    """Each fit, with its arms and its (clusters, periods) summaries, which are NaN where empty."""
    for fits, cells in replicates:
        labels, arms = cells["cluster", "arm"].unique().sort("cluster")
        mean = pl.col("y").dot("weight") / pl.sum("weight")
        summaries = np.full((len(labels), cells["period"].max() + 1), np.nan)
        for label, period, value in cells.group_by("cluster", "period").agg(mean).rows():
            summaries[labels.index_of(label), period] = value
        assert fits[analysis]["status"] == "ok"
        yield fits[analysis], arms.to_numpy(), summaries


def two_way(summaries, arms):
    """The model matrix of a stepped wedge's cluster-periods, and their summaries."""
    cluster, period = np.nonzero(~np.isnan(summaries))
    dummies = [key[:, np.newaxis] == np.unique(key) for key in (cluster, period)]
    x = np.column_stack([dummies[0], dummies[1][:, 1:], period >= arms[cluster]])
    return x.astype(float), summaries[cluster, period]


def compared(design, summaries):
    change = summaries[:, -1] - summaries[:, 0]
    return {"baseline": change, "parallel": summaries[:, 0], "crossover": -change / 2}[design]


@pytest.mark.parametrize("design", ["parallel", "crossover"])
def test_cluster_t_is_a_t_test_between_arms(design):
    for fit, arms, summaries in fitted("cluster-t", drawn(design=design, **TEN)):
        treated, control = (compared(design, summaries)[arms == arm] for arm in (1, 0))
        test, estimate = stats.ttest_ind(treated, control), treated.mean() - control.mean()
        assert [fit["estimate"], fit["std_error"], fit["p_value"]] == pytest.approx(
            [estimate, estimate / test.statistic, test.pvalue], rel=1e-9
        )


@pytest.mark.parametrize("multiplier", [1, 0.012])
def test_cluster_t_of_a_wedge_is_the_two_way_regression(multiplier):
    replicates = drawn(**SIX_IN_A_WEDGE, baseline_multiplier=multiplier)
    for fit, arms, summaries in fitted("cluster-t", replicates):
        assert np.isnan(summaries).any() == (multiplier < 1)
        x, y = two_way(summaries, arms)
        expected = sm.OLS(y, x).fit()
        assert [fit["estimate"], fit["std_error"], fit["p_value"]] == pytest.approx(
            [expected.params[-1], expected.bse[-1], expected.pvalues[-1]], rel=1e-9
        )


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ("baseline", "the change in each cluster's mean"),
        ("parallel", "each cluster's mean"),
        ("crossover", "half the difference in each cluster's mean between periods"),
        (
            "stepped-wedge --steps 3",
            "each cluster's mean in each period, with cluster and period fixed effects",
        ),
    ],
)
def test_the_description_suits_the_design(cli, types_db, design, words):
    line = "run --db extract.duckdb --type continuous --outcome pain --effects 0 --replicates 1"
    out = cli(f"{line} --analysis cluster-t,permutation --design {design}").out
    said = dict(re.findall(r" (cluster-t|permutation): (.*)", out))
    assert said["cluster-t"] == f"unweighted t test on {words}"
    assert said["permutation"].endswith(f" on {words}")


def difference(treated, control, axis=-1):
    return treated.mean(axis) - control.mean(axis)


def share_as_extreme(estimates, observed):
    return np.mean(np.abs(estimates) >= abs(observed) - 1e-12)


@pytest.mark.parametrize("design", ["baseline", "parallel", "crossover"])
def test_a_simple_randomization_is_scipys_exact_test(design):
    for fit, arms, summaries in fitted("permutation", drawn(design=design, **TEN)):
        groups = [compared(design, summaries)[arms == arm] for arm in (1, 0)]
        test = stats.permutation_test(groups, difference, n_resamples=np.inf)
        assert fit["estimate"] == pytest.approx(test.statistic, rel=1e-9)
        assert fit["p_value"] == pytest.approx(test.pvalue, rel=1e-12)


def test_pairs_are_flipped_and_so_is_the_cluster_left_over():
    """Two periods of few events give many estimates that tie."""
    # No two hospitals tie in size, so every replicate has the same pairs.
    sizes = TYPES["hospital"].value_counts().sort("hospital").unique("count", keep="first")
    records = TYPES.join(sizes.sort("hospital").head(11), "hospital")
    study = settings("binary", design="crossover", intervention_multiplier=0.1)
    arms = arms_of(records, 40, **study)["arm"].to_numpy().reshape(40, 11)
    pairs = np.argwhere(np.triu(np.corrcoef(arms.T) < -0.99))
    (alone,) = set(range(11)) - set(pairs.ravel())
    replicates = captured(records, ["permutation"], weighted=True, replicates=2, **study)
    for fit, _, summaries in fitted("permutation", replicates):
        values, estimates = compared("crossover", summaries), []
        for *coins, coin in product((0, 1), repeat=6):
            treated = np.isin(range(11), [*pairs[range(5), coins], *[alone] * coin])
            estimates.append(difference(values[treated], values[~treated]))
        assert fit["p_value"] == share_as_extreme(estimates, fit["estimate"])


@pytest.mark.parametrize("multiplier", [1, 0.012])
def test_a_wedge_is_refitted_under_every_allocation(multiplier):
    replicates = drawn(**SIX_IN_A_WEDGE, baseline_multiplier=multiplier)
    for fit, arms, summaries in fitted("permutation", replicates):
        assert np.isnan(summaries).any() == (multiplier < 1)
        estimates = {
            own: np.linalg.lstsq(*two_way(summaries, np.array(own)))[0][-1]
            for own in set(permutations(arms))
        }
        assert fit["estimate"] == pytest.approx(estimates[tuple(arms)], rel=1e-9)
        assert fit["p_value"] == share_as_extreme(list(estimates.values()), fit["estimate"])


def test_a_constrained_trial_is_compared_with_its_own_pool():
    known = TYPES.group_by("hospital").agg(pl.len(), pl.mean("pain")).sort("hospital")
    z_scores = stats.zscore(known.drop("hospital").to_numpy())
    halves = [np.isin(range(14), own) for own in combinations(range(14), 7)]
    # A tenth of the 3,432 ways to halve 14, in mirror images.
    pool = sorted(halves, key=lambda own: sum(z_scores[own].sum(axis=0) ** 2))[:344]
    replicates = drawn(randomization="constrained", design="parallel", posterior=False)
    for fit, _, summaries in fitted("permutation", replicates):
        estimates = [difference(summaries[own, 0], summaries[~own, 0]) for own in pool]
        assert fit["p_value"] == share_as_extreme(estimates, fit["estimate"])


@pytest.mark.parametrize(("alpha", "draws"), [(0.05, 999), (0.01, 4999)])
def test_many_allocations_are_sampled(alpha, draws):
    replicates = drawn(randomization="simple", clusters=16, effects="0.3,50", alpha=alpha)
    halves = np.array(list(combinations(range(16), 8)))
    for fit, _, summaries in fitted("permutation", replicates):
        values = compared("baseline", summaries)
        exact = share_as_extreme(2 * (values[halves].mean(axis=1) - values.mean()), fit["estimate"])
        count = fit["p_value"] * (1 + draws) - 1
        assert count == pytest.approx(round(count), abs=1e-9)
        assert stats.binomtest(round(count), draws, exact).pvalue > 1e-4


def test_p_values_are_uniform_at_no_effect():
    study = settings("binary", effects=1, clusters=29, allocation="2:1", baseline_multiplier=0.3)
    fits = ehrpower.run(TYPES, Study(**study, analysis="permutation", replicates=150)).fits
    assert stats.kstest(fits["p_value"], "uniform").pvalue > 1e-3


def test_summaries_that_do_not_vary_are_a_counted_failure():
    hospital = np.repeat(range(12), 3)
    records = pl.DataFrame({"hospital": hospital, "pain": hospital / 7})
    fits = table(stored(records, **settings(effects=0, analysis=BOTH, replicates=2)), "fits")
    assert set(fits["analysis", "status", "p_value"].rows()) == {
        (name, "no variation", None) for name in BOTH
    }


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"clusters": 10}, 'below 0.0625. Raise clusters=, or use randomization="simple"'),
        ({"clusters": 11}, None),
        ({"clusters": 6, "randomization": "simple"}, "below 0.1. Raise clusters=."),
        ({"clusters": 6, "randomization": "simple", "alpha": 0.1}, None),
        ({"randomization": "constrained", "candidates": 190}, "0.0526. Raise best_share="),
        ({"randomization": "constrained", "candidates": 200}, None),
        # Two strata of 7, so 2 * 35 * 35 allocations, in mirror images.
        (
            {"randomization": "stratified", "balance_on": "hospital > '007'", "alpha": 0.0005},
            "below 0.000816",
        ),
        ({"clusters": 100, "alpha": 1e-7}, "at most 999,999 allocations"),
    ],
)
def test_a_test_that_cannot_reach_alpha_says_so(study, words):
    problems = ehrpower.check(TYPES, Study(**settings(analysis="permutation", **study))).problems
    assert [words in own for own in problems] == [True] * bool(words)
