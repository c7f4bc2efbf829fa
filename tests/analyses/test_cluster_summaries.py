"""`cluster-t` and `permutation` in every design, against plain work on the replicates' rows."""

from dataclasses import replace
from functools import cache
from itertools import combinations, permutations, product

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from scipy import stats

from ehrpower import Study
from ehrpower.analyses.cluster_t import CLUSTER_T
from ehrpower.analyses.permutation import PERMUTATION
from ehrpower.analyses.protocol import Task
from ehrpower.engine.plan import make_trial
from ehrpower.resampling.samples import samples
from tests.support import OUTCOMES, batch_of, extract_of, fixture_frame

WEDGE = {"design": "stepped-wedge", "steps": 3}
TEN = {"outcome_type": "binary", "randomization": "simple", "clusters": 10}
SIX_IN_A_WEDGE = WEDGE | {"randomization": "simple", "clusters": 6}


def task_of(outcome_type="continuous", records=None, **study):
    settings = OUTCOMES[outcome_type] | {"type": outcome_type} | study
    extract = extract_of(fixture_frame("types") if records is None else records, **settings)
    return Task(extract.study, make_trial(extract.study, extract.cells), 0)


@cache
def drawn(outcome_type="continuous", **study):
    """A task and two replicates of it, which tests share because drawing is the slow part."""
    task = task_of(outcome_type, **study)
    return task, batch_of(task.trial, 2)


def fitted(analysis, task, batch):
    """Each fit, with its arms and its (clusters, periods) summaries, which are NaN where empty."""
    fits = analysis.prepare(task).fit(batch).to_dicts()
    for fit, sample in zip(fits, samples(task.trial, batch, 0), strict=True):
        rows = pl.DataFrame(dict(list(sample._asdict().items())[4:]))
        rate = pl.col("y").dot("weight") / pl.col("exposure").dot("weight")
        summaries = np.full((task.trial.clusters, task.trial.design.periods), np.nan)
        for member, period, value in rows.group_by("member", "period").agg(rate).rows():
            summaries[member, period] = value
        assert fit["status"] == "ok"
        yield fit, sample.arms, summaries


def two_way(summaries, arms):
    """The model matrix of a stepped wedge's cluster-periods, and their summaries."""
    cluster, period = np.nonzero(~np.isnan(summaries))
    dummies = [key[:, np.newaxis] == np.unique(key) for key in (cluster, period)]
    x = np.column_stack([dummies[0], dummies[1][:, 1:], period > arms[cluster]])
    return x.astype(float), summaries[cluster, period]


def compared(design, summaries):
    change = summaries[:, -1] - summaries[:, 0]
    return {"baseline": change, "parallel": summaries[:, 0], "crossover": -change / 2}[design]


@pytest.mark.parametrize("design", ["parallel", "crossover"])
def test_cluster_t_is_a_t_test_between_arms(design):
    for fit, arms, summaries in fitted(CLUSTER_T, *drawn(design=design, **TEN)):
        treated, control = (compared(design, summaries)[arms == arm] for arm in (1, 0))
        test, estimate = stats.ttest_ind(treated, control), treated.mean() - control.mean()
        assert [fit["estimate"], fit["std_error"], fit["p_value"]] == pytest.approx(
            [estimate, estimate / test.statistic, test.pvalue], rel=1e-9
        )


@pytest.mark.parametrize("multiplier", [1, 0.012])
def test_cluster_t_of_a_wedge_is_the_two_way_regression(multiplier):
    task, batch = drawn(**SIX_IN_A_WEDGE, baseline_multiplier=multiplier)
    for fit, arms, summaries in fitted(CLUSTER_T, task, batch):
        assert np.isnan(summaries).any() == (multiplier < 1)
        x, y = two_way(summaries, arms)
        expected = sm.OLS(y, x).fit()
        assert [fit["estimate"], fit["std_error"], fit["p_value"]] == pytest.approx(
            [expected.params[-1], expected.bse[-1], expected.pvalues[-1]], rel=1e-9
        )


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({}, "the change in each cluster's mean"),
        ({"design": "parallel"}, "each cluster's mean"),
        ({"design": "crossover"}, "half the difference in each cluster's mean between periods"),
        (WEDGE, "each cluster's mean in each period, with cluster and period fixed effects"),
    ],
)
def test_the_description_suits_the_design(study, words):
    study = Study(**study)
    assert CLUSTER_T.describe(study, "continuous") == f"unweighted t test on {words}"
    assert PERMUTATION.describe(study, "continuous").endswith(f" on {words}")


def difference(treated, control, axis=-1):
    return treated.mean(axis) - control.mean(axis)


def share_as_extreme(estimates, observed):
    return np.mean(np.abs(estimates) >= abs(observed) - 1e-12)


@pytest.mark.parametrize("design", ["baseline", "parallel", "crossover"])
def test_a_simple_randomization_is_scipys_exact_test(design):
    for fit, arms, summaries in fitted(PERMUTATION, *drawn(design=design, **TEN)):
        groups = [compared(design, summaries)[arms == arm] for arm in (1, 0)]
        test = stats.permutation_test(groups, difference, n_resamples=np.inf)
        assert fit["estimate"] == pytest.approx(test.statistic, rel=1e-9)
        assert fit["p_value"] == pytest.approx(test.pvalue, rel=1e-12)


def test_pairs_are_flipped_and_so_is_the_cluster_left_over():
    """Two periods of few events give many estimates that tie."""
    task, batch = drawn("binary", design="crossover", clusters=11, intervention_multiplier=0.1)
    for at, (fit, _, summaries) in enumerate(fitted(PERMUTATION, task, batch)):
        (listed,) = batch.allocation.alternatives(at // 2, 999)
        pairs = np.argwhere(np.triu(np.corrcoef(listed.arms.T) < -0.99))
        (alone,) = set(range(11)) - set(pairs.ravel())
        values, estimates = compared("crossover", summaries), []
        for *coins, coin in product((0, 1), repeat=6):
            treated = np.isin(range(11), [*pairs[range(5), coins], *[alone] * coin])
            estimates.append(difference(values[treated], values[~treated]))
        assert fit["p_value"] == share_as_extreme(estimates, fit["estimate"])


@pytest.mark.parametrize("multiplier", [1, 0.012])
def test_a_wedge_is_refitted_under_every_allocation(multiplier):
    task, batch = drawn(**SIX_IN_A_WEDGE, baseline_multiplier=multiplier)
    for fit, arms, summaries in fitted(PERMUTATION, task, batch):
        assert np.isnan(summaries).any() == (multiplier < 1)
        estimates = {
            own: np.linalg.lstsq(*two_way(summaries, np.array(own)))[0][-1]
            for own in set(permutations(arms))
        }
        assert fit["estimate"] == pytest.approx(estimates[tuple(arms)], rel=1e-9)
        assert fit["p_value"] == share_as_extreme(list(estimates.values()), fit["estimate"])


def test_a_constrained_trial_is_compared_with_its_own_pool():
    task, batch = drawn(randomization="constrained", design="parallel", posterior=False)
    for at, (fit, _, summaries) in enumerate(fitted(PERMUTATION, task, batch)):
        (pool,) = batch.allocation.alternatives(at // 2, 999)
        estimates = [
            difference(summaries[own == 1, 0], summaries[own == 0, 0]) for own in pool.arms
        ]
        assert len(estimates) == 344  # A tenth of the 3,432 ways to halve 14, in mirror images.
        assert fit["p_value"] == share_as_extreme(estimates, fit["estimate"])


@pytest.mark.parametrize(("alpha", "draws"), [(0.05, 999), (0.01, 4999)])
def test_many_allocations_are_sampled(alpha, draws):
    task, batch = drawn(randomization="simple", clusters=16, effects="0.3,50")
    task = replace(task, study=task.study.model_copy(update={"alpha": alpha}))
    halves = np.array(list(combinations(range(16), 8)))
    for fit, _, summaries in fitted(PERMUTATION, task, batch):
        values = compared("baseline", summaries)
        exact = share_as_extreme(2 * (values[halves].mean(axis=1) - values.mean()), fit["estimate"])
        count = fit["p_value"] * (1 + draws) - 1
        assert count == pytest.approx(round(count), abs=1e-9)
        assert stats.binomtest(round(count), draws, exact).pvalue > 1e-4


def test_p_values_are_uniform_at_no_effect():
    task = task_of("binary", effects=1, clusters=29, allocation="2:1", baseline_multiplier=0.3)
    fits = PERMUTATION.prepare(task).fit(batch_of(task.trial, 150))
    assert stats.kstest(fits["p_value"], "uniform").pvalue > 1e-3


def test_summaries_that_do_not_vary_are_a_counted_failure():
    hospital = np.repeat(range(12), 3)
    task = task_of(records=pl.DataFrame({"hospital": hospital, "pain": hospital / 7}), effects=0)
    batch = batch_of(task.trial, 2)
    for analysis in (CLUSTER_T, PERMUTATION):
        fits = analysis.prepare(task).fit(batch)
        assert set(fits.select("status", "p_value").rows()) == {("no variation", None)}


@pytest.mark.parametrize(
    ("study", "words"),
    [
        ({"clusters": 10}, "below 0.0625. Raise --clusters, or use --randomization simple"),
        ({"clusters": 11}, None),
        ({"clusters": 6, "randomization": "simple"}, "below 0.1. Raise --clusters."),
        ({"clusters": 6, "randomization": "simple", "alpha": 0.1}, None),
        ({"randomization": "constrained", "candidates": 190}, "0.0526. Raise --best-share"),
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
    assert [words in own for own in PERMUTATION.problems(task_of(**study))] == [True] * bool(words)
