"""Drift and posterior draws take each cluster-period to its own true rate, and effects follow."""

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from tests.simulation.test_effects import assert_means, times_odds
from tests.support import OUTCOMES, fixture_frame, injected
from tests.twins.replicate import pair, splitmix
from validation.designs import variance_components
from validation.extracts import normal_clusters

TYPES = fixture_frame("types")
TARGETS = 8
weight, y = pl.col("weight"), pl.col("y")


def uniform(seed, replicate, draw, cluster):
    """Draw 0 is a cluster's posterior, and the rest are its periods' drift."""
    stream = splitmix(splitmix(splitmix(splitmix(seed, 1), replicate), TARGETS), 0)
    return (splitmix(stream, pair(draw, cluster)) >> 11) / 2**53


def drifts(seed, replicates, sd):
    """Each cluster-period's normal, as docs/explanation/sampler.md derives it."""
    rows = []
    for replicate in range(1, replicates + 1):
        for number, label in enumerate(TYPES["hospital"].unique().sort()):
            for period in (0, 1):
                u = uniform(seed, replicate, period + 1, number)
                rows.append((replicate, label, period, sd * special.ndtri(u)))
    return pl.DataFrame(rows, ["replicate", "cluster", "period", "drift"], orient="row")


@pytest.mark.parametrize("outcome_type", ["binary", "count", "continuous"])
@settings(max_examples=3)
@given(seed=st.integers(0, 10**6), sd=st.floats(0.05, 0.8), size=st.sampled_from([0.5, 1, 1.8]))
def test_each_cluster_period_has_its_own_rate_and_the_effect_acts_on_that(
    outcome_type, seed, sd, size
):
    study = OUTCOMES[outcome_type] | {"type": outcome_type, "effects": size, "scale": None}
    lengths = {"baseline_multiplier": 200, "intervention_multiplier": 200}
    cells = injected(TYPES, 3, **study, **lengths, strata="none", period_sd=sd, seed=seed)
    by = ["replicate", "cluster", "period"]
    sizes = cells.group_by(by).agg(weight.sum(), pl.first("treated"))
    means = TYPES.group_by(cluster="hospital").agg(mean=pl.mean(study["outcomes"]), n=pl.len())
    known = drifts(seed, 3, sd).join(sizes, by).join(means, "cluster")
    assert (known["weight"] == 200 * known["n"]).all()

    mean, factor = pl.col("mean"), (pl.col("drift") - sd**2 / 2).exp() * size ** pl.col("treated")
    expected = {
        "binary": times_odds(mean, factor),
        "count": mean * factor,
        "continuous": mean + pl.col("drift") + size * pl.col("treated"),
    }
    assert_means(cells, y, known.with_columns(expected=expected[outcome_type]), by)


@pytest.mark.parametrize("ratio", [0.6, 1.7])
def test_a_hazard_drifts_by_its_factor(ratio):
    """With times that are exponential in every cluster, events over time estimate the hazard."""
    random, labels = np.random.RandomState(1), TYPES["hospital"].unique().sort()
    wait = random.exponential(25, (len(labels), 800))
    columns = {"time": np.minimum(np.ceil(10 * wait) / 10, 1).ravel(), "event": (wait < 1).ravel()}
    records = pl.DataFrame({"hospital": np.repeat(labels.to_list(), 800), **columns})
    study = {"effect_type": "rate-ratio", "effects": ratio, "period_sd": 0.5, "seed": 3}
    cells = injected(records, 3, **study, baseline_multiplier=300, intervention_multiplier=300)

    by, time = ["replicate", "cluster", "period"], pl.col("time")
    own = records.group_by(cluster="hospital").agg(rate=pl.sum("event") / time.sum())
    seen = cells.group_by(by).agg(
        pl.first("treated"), events=(weight * pl.col("event")).sum(), time=(weight * time).sum()
    )
    both = drifts(3, 3, 0.5).join(seen, by).join(own, "cluster")
    factor = (both["drift"] - 0.125).exp() * ratio ** both["treated"]
    gap = (both["events"] / both["time"] / both["rate"] / factor).log()
    # An added event follows the pooled hazard and a removed one ends the stay, which moves a rate
    # by about half the 4% that have an event.
    assert (gap.abs() < 4.5 / both["events"].sqrt() + 0.03).all()
    assert abs(gap.mean()) < 0.01


def test_a_prevented_event_that_drift_added_leaves_the_record_as_it_was():
    study = {"outcomes": "infection", "period_sd": 1, "effects": 1, "intervention_multiplier": 20}
    cells = injected(TYPES, 2, **study, covariates="discharge_time + 0").filter(treated=1)
    assert set(cells["event"]) == {0}
    assert (cells["time"] == cells["discharge_time + 0"]).all()


@pytest.mark.parametrize("outcome_type", ["survival", "binary", "count"])
def test_a_cluster_with_no_events_gains_some_from_its_posterior(outcome_type):
    columns = pl.col("infection_event", "readmitted", "falls")
    records = TYPES.with_columns(columns * (pl.col("hospital") != "001"))
    study = OUTCOMES[outcome_type] | {"type": outcome_type, "effects": 1, "design": "parallel"}

    def events(**more):
        cells = injected(records, 20, **study, **more).rename({"event": "y"}, strict=False)
        return cells.filter(cluster="001").select(weight.dot(y)).item()

    assert events(posterior=False) == 0
    assert events() > 0


def test_normal_posteriors_shrink_by_the_variance_components():
    records = normal_clusters(12, 30, 0.1, seed=1)
    between, within = variance_components(records)
    means = records["y"].to_numpy().reshape(12, 30).mean(axis=1)
    kept = between / (between + within / 30)
    centre, sd = means.mean() + kept * (means - means.mean()), (kept * within / 30) ** 0.5
    # Every record is drawn, and shifted from its cluster's mean to the posterior's draw.
    study = {"design": "parallel", "intervention_multiplier": 50, "seed": 4}
    records = records.with_columns(pl.col("hospital").cast(str).str.zfill(2))
    cells = injected(records, 1, type="continuous", effects=0, **study)
    lowest, before = (
        own.group_by(key).agg(y.min()).sort(key)["y"].to_numpy()
        for own, key in ((cells, "cluster"), (records, "hospital"))
    )
    chances = [uniform(4, 1, 0, cluster) for cluster in range(12)]
    assert means + lowest - before == pytest.approx(stats.norm.ppf(chances, centre, sd))


def test_clusters_that_differ_no_more_than_chance_share_one_rate():
    records = pl.DataFrame({"hospital": np.repeat(range(5), 4), "y": [0, 0, 0, 1] * 5})
    study = {"type": "binary", "effects": 0, "design": "parallel", "intervention_multiplier": 1000}
    drawn, observed = (injected(records, 3, **study, posterior=own) for own in (True, False))
    assert drawn.equals(observed)


@pytest.mark.parametrize("explained_by", ["strata", "covariates"])
@pytest.mark.parametrize("outcome_type", ["continuous", "binary", "count"])
def test_what_strata_and_covariates_explain_is_not_noise(outcome_type, explained_by):
    """Clusters have a true SD of 0.04, beside a record's strong predictor."""
    random, k, n = np.random.RandomState(3), 1500, 60
    hospital = np.repeat(np.arange(k), n)
    x = np.arange(k * n) % 2 if explained_by == "strata" else random.randint(2, size=k * n)
    mean = 0.12 + 0.76 * x + np.clip(random.normal(0, 0.04, k), -0.12, 0.12)[hospital]
    values = {
        "continuous": random.normal(mean, 0.3).round(1),
        "binary": random.rand(k * n) < mean,
        "count": random.poisson(mean),
    }
    records = pl.DataFrame({"hospital": hospital, "x": x, "y": values[outcome_type]})
    study = {"type": outcome_type, "outcomes": "y", "effects": 0, explained_by: "x"}
    cells = injected(records, 1, **study, design="parallel", intervention_multiplier=50)
    left = y - 0.76 * pl.col("x").cast(int)
    levels = cells.group_by("cluster").agg(level=weight.dot(left) / weight.sum())["level"]
    # The estimate's own error is up to 10%. Noise taken for a difference would add 50% or more.
    assert levels.std() == pytest.approx(0.04, rel=0.25)


@pytest.mark.parametrize(
    ("effect", "size"),
    [
        ({"type": "count", "effect_type": "rate-ratio", "effects": 1.5}, 1.5),
        ({"type": "binary", "effect_type": "odds-ratio", "injection": "redraw", "effects": 1}, 1),
        ({"type": "continuous", "effect_type": "scale", "effects": 3}, 1),
        ({"type": "binary", "effects": 0, "design": "parallel"}, 1),
    ],
)
def test_rates_are_those_of_the_planned_mix_of_strata(effect, size):
    """The ICUs' rate is 0.5 and the others' 0.1, so with five times the ICUs it is 26 in 60."""
    ward = {"icu": [1] * 10 + [0] * 10, "y": [1, 0] * 5 + [1] + [0] * 9}
    records = pl.concat(pl.DataFrame(ward).with_columns(hospital=n) for n in range(4))
    study = {"strata": "icu", "stratum_multiplier": "1 + 4 * icu", "intervention_multiplier": 500}
    cells = injected(records, 2, **study, **effect, outcomes="y").filter(treated=1)
    assert cells.select(weight.dot(y) / weight.sum()).item() == pytest.approx(
        size * 26 / 60, rel=0.03
    )


def test_randomization_sees_the_drifted_baseline():
    study = {"type": "continuous", "outcomes": "pain", "effects": 0, "period_sd": 100}
    records = TYPES.filter(pl.col("hospital") <= "004")
    cells = injected(records, 30, **study).filter(period=0)
    means = cells.group_by("replicate", "cluster", "arm").agg(mean=weight.dot(y) / weight.sum())
    arms = means.sort("replicate", "mean")["arm"].to_numpy().reshape(-1, 2)
    assert (arms.sum(axis=1) == 1).all()
