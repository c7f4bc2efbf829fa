"""The injected effect is the effect asked for."""

from collections import Counter
from functools import cache

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import ehrpower
from ehrpower import Study
from tests.simulation.test_distributions import assert_fits
from tests.support import OUTCOMES, fixture_frame, injected

TYPES = fixture_frame("types")
few = settings(max_examples=4)
seeds = st.integers(0, 10**6)
ratios = st.floats(0.2, 5).map(lambda ratio: round(ratio, 2))
shares = st.sampled_from([1, 0.5, 0.1])
weight, y = pl.col("weight"), pl.col("y")


def treated(replicates=40, records=TYPES, **study):
    """The treated cells, once it is seen that no other has changed."""
    study = {"strata": "none", "intervention_multiplier": 30} | study
    cells = injected(records, replicates, **study).rename({"event": "y"}, strict=False)
    others = cells.filter(treated=0).partition_by("effect", include_key=False)
    assert all(own.equals(others[0]) for own in others)
    return cells.filter(treated=1)


def assert_means(cells, value, expected, by=("cluster",)):
    """Each group's mean is within 4.5 standard errors, and so is their sum. Over the thousand or
    so comparisons here, chance alone would pass that one time in 150."""
    mean = (weight * value).sum() / weight.sum()
    error = (weight * (value - mean) ** 2).sum().sqrt() / weight.sum()
    found = cells.group_by(by).agg(found=mean, error=error).join(expected, by)
    assert len(found) == len(expected) > 0
    gap = found["found"] - found["expected"]
    assert (gap.abs() <= 4.5 * found["error"] + 1e-9).all()
    assert abs(gap.sum()) <= 4.5 * np.linalg.norm(found["error"]) + 1e-9


def extract_mean(column, transform, by=()):
    means = TYPES.group_by(pl.col("hospital").alias("cluster"), *by).agg(pl.mean(column))
    return means.with_columns(expected=transform(pl.col(column)))


def times_odds(p, ratio):
    return ratio * p / (1 - p + ratio * p)


@few
@given(seeds, ratios, st.sampled_from(["flip", "redraw"]), shares)
def test_an_odds_ratio_multiplies_each_clusters_odds(seed, ratio, injection, share):
    study = OUTCOMES["binary"] | {"effects": ratio, "injection": injection, "seed": seed}
    cells = treated(**study, type="binary", share_of_records=share)
    expected = extract_mean("readmitted", lambda p: p + share * (times_odds(p, ratio) - p))
    assert_means(cells, y, expected)


def test_flip_keeps_what_a_covariate_says_and_redraw_forgets_it():
    study = OUTCOMES["binary"] | {"effects": 2, "type": "binary", "covariates": "readmitted + 0"}
    had_event = pl.col("readmitted + 0") == 1
    assert set(treated(**study).filter(had_event)["y"]) == {1}
    redrawn = treated(**study, injection="redraw").filter(had_event)
    assert_means(redrawn, y, extract_mean("readmitted", lambda p: times_odds(p, 2)))


@few
@given(seeds, st.floats(0, 0.95), st.sampled_from(["survival", "binary", "count"]), shares)
def test_prevented_removes_that_share_of_events(seed, effect, outcome_type, share):
    column = {"survival": "infection_event", "binary": "readmitted", "count": "falls"}[outcome_type]
    study = OUTCOMES[outcome_type] | {"effect_type": "prevented", "effects": effect, "seed": seed}
    cells = treated(**study, type=outcome_type, share_of_records=share)
    assert_means(cells, y, extract_mean(column, lambda mean: mean * (1 - share * effect)))


@few
@given(seeds, ratios, shares)
def test_a_rate_ratio_multiplies_each_clusters_count(seed, ratio, share):
    study = OUTCOMES["count"] | {"effects": ratio, "seed": seed}
    cells = treated(**study, type="count", share_of_records=share)
    assert_means(cells, y, extract_mean("falls", lambda mean: mean * (1 + share * (ratio - 1))))


@pytest.mark.parametrize("count", [1, 6, 400])
def test_each_copy_of_a_count_changes_on_its_own(count):
    """Two exposures in a cluster whose rate is `count` / 2."""
    records = pl.DataFrame({"hospital": list("abcd") * 2, "y": count, "t": [1] * 4 + [3] * 4})
    study = {"type": "count", "exposure": "t", "effect_type": "rate-ratio", "effects": [0.7, 1.4]}
    cells = treated(10, records, **study, intervention_multiplier=700)
    values = np.arange(2 * count + 30)
    assert cells.n_unique(["effect", "exposure"]) == 4
    for (effect, exposure), own in cells.group_by("effect", "exposure"):
        law = stats.binom(count, 0.7)
        if effect > 1:
            law = stats.poisson(0.4 * count / 2 * exposure, loc=count)
        assert_fits(np.bincount(own["y"], own["weight"], len(values)), law.pmf(values))


def test_prevented_events_are_binomial_in_a_heavy_cell():
    records = pl.DataFrame({"hospital": list(range(40)) * 11, "y": [1] * 400 + [0] * 40})
    cells = treated(
        70, records, type="binary", effects=0.3, strata="y", intervention_multiplier=110
    )
    kept = Counter(cells.filter(y=1)["weight"])
    assert_fits([kept[n] for n in range(1101)], stats.binom.pmf(range(1101), 1100, 0.7))


@few
@given(seeds, st.floats(-5, 5), ratios)
def test_shift_and_scale_set_each_clusters_mean_and_spread(seed, shift, scale):
    study = {"type": "continuous", "outcomes": "pain", "seed": seed}
    cells = treated(**study, effects=shift, scale=scale)
    assert cells.drop("effect").equals(
        treated(**study, effect_type="scale", effects=scale, shift=shift).drop("effect")
    )
    means = extract_mean("pain", lambda mean: mean + shift)
    assert_means(cells, y, means)
    spreads = TYPES.group_by(cluster="hospital").agg(expected=scale**2 * pl.var("pain", ddof=0))
    centred = cells.join(means.rename({"expected": "centre"}), "cluster")
    assert_means(centred, (y - pl.col("centre")) ** 2, spreads)


@cache
def wilcoxon_p_values(step, start, dtype):
    records = pl.DataFrame({"y": start + step * (np.arange(60) % 7)}).cast(dtype)
    study = {"design": "two-sample", "type": "continuous", "analysis": "wilcoxon"}
    return ehrpower.run(records, Study(**study, effects=step, replicates=5)).fits["p_value"]


@pytest.mark.parametrize(
    ("step", "start", "dtype"),
    [
        (1, 1 / 3, pl.Float64),
        (1 / 3, 0, pl.Float64),
        (0.1, -0.2, pl.Float64),
        (0.1, 36.9, pl.Float32),
    ],
)
def test_a_shift_keeps_ties_whatever_the_rounding(step, start, dtype):
    assert wilcoxon_p_values(step, start, dtype).equals(wilcoxon_p_values(1, 0, pl.Float64))


def test_half_unchanged_and_the_rest_doubled():
    study = {"type": "continuous", "outcomes": "pain", "covariates": "pain + 0", "effects": 5}
    cells = treated(**study, share_of_records=0.5, effect_strength=2)
    change = (y - pl.col("pain + 0")).round(9)
    assert set(cells.select(change).to_series()) == {0, 10}
    assert_means(cells, change, extract_mean("pain", lambda _: pl.lit(5)))


@pytest.mark.parametrize(("share", "counts"), [(3 / 7, {3}), (0.5, {3, 4}), (0.05, {0, 1})])
def test_a_share_of_clusters(share, counts):
    study = {"type": "continuous", "outcomes": "pain", "effects": 100, "intervention_multiplier": 1}
    cells = treated(200, **study, share_of_clusters=share)
    reached = cells.group_by("replicate", "cluster").agg(part=(y > 50).mean())
    assert set(reached["part"]) == {0, 1}
    each = reached.group_by("replicate").agg(pl.sum("part"))["part"]
    assert set(each) == counts
    assert each.mean() == pytest.approx(7 * share, abs=4 * 0.5 / 200**0.5)
    if share > 0.1:
        assert reached.filter(part=1)["cluster"].n_unique() == 14


@pytest.mark.parametrize("injection", ["flip", "redraw"])
def test_an_effect_by_stratum_starts_from_that_stratums_odds(injection):
    """The ICU's odds are nine times the ward's, in hospitals whose odds differ threefold."""
    risks = {("a", "icu"): 50, ("a", "ward"): 10, ("b", "icu"): 75, ("b", "ward"): 25}
    rows = [
        (hospital + twin, ward, n < events, events / 100)
        for (hospital, ward), events in (risks | {("a", "day"): 3, ("b", "day"): 90}).items()
        for twin in "12"
        for n in range(100)
        if ward != "day" or injection == "redraw"
    ]
    records = pl.DataFrame(rows, ["hospital", "ward_type", "y", "p"], orient="row")
    study = {"type": "binary", "effect_type": "odds-ratio", "effects": 1.5, "injection": injection}
    strength = "CASE ward_type WHEN 'icu' THEN 2 WHEN 'ward' THEN 1 ELSE 0 END"
    ratio = pl.col("ward_type").replace_strict({"icu": 2.25, "ward": 1.5, "day": 1.0})
    expected = records.select(
        "ward_type", cluster="hospital", expected=times_odds(pl.col("p"), ratio)
    ).unique()
    cells = treated(40, records, **study, effect_strength=strength, strata="ward_type")
    assert_means(cells, y, expected, ("cluster", "ward_type"))


@pytest.mark.parametrize("outcome_type", OUTCOMES)
def test_an_even_strength_in_many_bands_is_an_even_effect(outcome_type):
    """Clusters of ten, where most bands of a cluster hold one record or none."""
    study = OUTCOMES[outcome_type] | {"type": outcome_type, "cluster": "index // 10", "effects": 3}
    if outcome_type == "continuous":
        study |= {"effects": 0, "scale": 2}
    squares = []
    for strength in ("1", "1 + 1e-9 * (age % 8)", "1 + 1e-9 * age"):
        cells = treated(20, TYPES.with_row_index(), **study, effect_strength=strength)
        size = (y - 5) ** 2 if outcome_type == "continuous" else y
        squares.append(cells.select((weight * size).sum() / weight.sum()).item())
    # The clusters that are treated differ between the three, by chance.
    assert squares[1:] == pytest.approx([squares[0]] * 2, rel=0.05)


def test_an_effect_by_a_covariate_with_many_values():
    study = {"type": "count", "outcomes": "falls", "effects": 0.5, "effect_strength": "age / 50"}
    expected = TYPES.group_by(cluster="hospital").agg(
        expected=(pl.col("falls") * (1 - pl.col("age") / 100)).mean()
    )
    assert_means(treated(**study), y, expected)


def test_only_early_events_are_prevented():
    window = treated(effects="0,1", effect_from=1, effect_until=3, censor_at="event")
    events = [set(own.filter(y=1)["time"]) for own in window.sort("effect").partition_by("effect")]
    assert events[1] == events[0] - {2, 3} != events[0]
    strength = "infection_time IN (2, 3)"
    assert window.equals(treated(effects="0,1", effect_strength=strength, censor_at="event"))


@few
@given(seeds, st.floats(1.1, 4), st.sampled_from([(None, None), (None, 3), (2, 6.5)]))
def test_extra_hazard_is_the_clusters_own(seed, ratio, window):
    """The share with an event by day 4, from the Nelson-Aalen hazard summed record by record."""
    time, event = (TYPES[f"infection_{name}"].to_numpy() for name in ("time", "event"))

    def hazard(until):
        return sum(1 / (time >= t).sum() for t in time[event == 1] if t <= until)

    cumulative = np.array([hazard(day) for day in range(time.max() + 1)])
    start, end = window[0] or 0, int(min(window[1] or 4, 4))
    met = np.maximum(cumulative[np.minimum(time, end)] - cumulative[start], 0)
    records = TYPES.with_columns(exposed=cumulative[time], met=met, early=event * (time <= 4))
    relative = pl.sum("infection_event") / pl.sum("exposed")
    spared = (1 - pl.col("early")) * (-(ratio - 1) * relative * pl.col("met")).exp()
    expected = records.group_by(cluster="hospital").agg(expected=1 - spared.mean())

    study = {"effects": ratio, "effect_from": window[0], "effect_until": window[1], "seed": seed}
    cells = treated(**study, effect_type="rate-ratio")
    assert_means(cells, y * (pl.col("time") <= 4), expected)


@pytest.mark.parametrize("outcome_type", ["survival", "binary", "count"])
def test_a_larger_ratio_never_gives_a_cluster_fewer_events(outcome_type):
    study = OUTCOMES[outcome_type] | {"effects": "0.5,0.51,0.99,1,1.01,1.5,1.51"}
    cells = treated(10, **study, type=outcome_type)
    events = cells.group_by("replicate", "cluster", "effect").agg(events=(weight * y).sum())
    steps = events.sort("effect").select(pl.col("events").diff().over("replicate", "cluster"))
    assert steps["events"].min() >= 0


def large_extract():
    random = np.random.RandomState(5)
    hospital = random.randint(20, size=8000)
    risk = random.normal(0, 0.3, 20)[hospital]
    wait, stay = random.exponential(40 * np.exp(-risk)), random.randint(1, 9, 8000)
    columns = {
        "hospital": hospital,
        "infection_time": np.minimum(np.ceil(4 * wait) / 4, stay),
        "infection_event": wait < stay,
        "readmitted": random.rand(8000) < special.expit(risk - 1),
        "falls": random.poisson(0.05 * stay * np.exp(risk)),
        "pain": np.round(random.normal(risk)),
        "days": stay,
    }
    return pl.DataFrame(columns)


@pytest.mark.parametrize(
    ("outcome_type", "more"),
    [
        ("binary", {}),
        ("binary", {"injection": "redraw"}),
        ("count", {"exposure": "days", "analysis": "glmm,glmm-nb,gee"}),
        ("survival", {"analysis": "cox-frailty,cox-stratified", "ties": "efron"}),
        ("continuous", {}),
    ],
)
def test_the_mean_estimate_recovers_the_effect(outcome_type, more):
    study = Study(**OUTCOMES[outcome_type] | more, type=outcome_type, replicates=150)
    fits = ehrpower.run(large_extract(), study).fits
    assert fits["effect"].n_unique() == 2
    for (_, effect), own in fits.group_by("analysis", "effect"):
        asked = effect if outcome_type == "continuous" else np.log(effect)
        assert own["estimate"].mean() == pytest.approx(
            asked, abs=4 * own["estimate"].std() / 150**0.5
        )
