"""The draws have the distributions that the method asks for."""

from collections import Counter
from itertools import product

import numpy as np
import polars as pl
import pytest
from scipy import stats

from tests.support import injected, stored, table

LEVEL = 1e-4  # See test_random_numbers.py.


def hospitals(sizes, count=4):
    """Each with cells of these sizes, the first of which has events."""
    cells = [(h, c + 1, int(c == 0), 99, n) for h in range(count) for c, n in enumerate(sizes)]
    frame = pl.DataFrame(cells, ["hospital", "time", "event", "discharge_time", "n"], orient="row")
    return frame[np.repeat(np.arange(len(frame)), frame["n"])]


def draw(sizes, replicates, count=4, **study):
    """The stored run, and its weights as (replicates, periods, hospitals, cells)."""
    study = {"effects": 0, "replicates": replicates} | study
    run = stored(hospitals(sizes, count), keep_weights=True, **study)
    replicate, period, hospital, cell, weight = (
        run.sql("""
        SELECT replicate, period, cluster::INT, (data->>'time')::DOUBLE::INT - 1, weight
        FROM ehrpower.weights JOIN ehrpower.cells USING (cell)""")
        .fetchnumpy()
        .values()
    )
    weights = np.zeros((replicates, 2, count, len(sizes)), int)
    weights[replicate - 1, period, hospital, cell] = weight
    return run, weights


def arms(run):
    """(replicates, hospitals)"""
    rows = table(run, "assignments").sort("replicate", pl.col("cluster").cast(int))
    return rows["arm"].to_numpy().reshape(rows["replicate"].max(), -1)


def assert_fits(observed, probabilities):
    """A chi-square test, with the outcomes too rare for it pooled."""
    observed, expected = np.asarray(observed), np.asarray(probabilities) * np.sum(observed)
    common = expected >= 10
    rest = observed[~common].sum(), observed.sum() - expected[common].sum()
    pairs = [*zip(observed[common], expected[common], strict=True), *[rest] * int(rest[1] > 1e-6)]
    assert stats.chisquare(*zip(*pairs, strict=True)).pvalue > LEVEL


@pytest.mark.parametrize(
    ("records", "multiplier", "expected"),
    [(10, 1.15, 12), (10, 0.25, 3), (3, 0.5, 2), (7, 4.5, 32), (10, 0.14, 1), (3, 1 / 6, 1)],
)
def test_every_stratum_draws_exactly_its_rounded_share(records, multiplier, expected):
    _, weights = draw([1, records - 1], 100, baseline_multiplier=multiplier)
    assert (weights[:, 0].sum(axis=-1) == expected).all()
    assert (weights[:, 1].sum(axis=-1) == records).all()


@pytest.mark.parametrize(
    ("sizes", "multiplier"), [([1, 2, 3], 1), ([1, 1, 2], 4.5), ([5, 33, 62], 0.1)]
)
def test_the_joint_distribution_of_a_stratum_is_multinomial(sizes, multiplier):
    _, weights = draw(sizes, 300, 80, baseline_multiplier=multiplier)
    total = round(sum(sizes) * multiplier)
    seen = Counter(map(tuple, weights[:, 0].reshape(-1, 3).tolist()))
    ways = [(a, b, total - a - b) for a, b in product(range(total + 1), repeat=2) if a + b <= total]
    shares = np.array(sizes) / sum(sizes)
    assert_fits([seen[way] for way in ways], stats.multinomial.pmf(ways, total, shares))


def test_each_cell_of_a_large_stratum_is_binomial():
    sizes = [1, 31, 1100, 40_000]
    _, weights = draw(sizes, 500, 20, baseline_multiplier=3)
    total = 3 * sum(sizes)
    for cell, size in enumerate(sizes):
        seen = np.bincount(weights[:, 0, :, cell].ravel(), minlength=total + 1)
        assert_fits(seen, stats.binom.pmf(np.arange(total + 1), total, size / sum(sizes)))


def test_periods_strata_replicates_and_arms_are_independent():
    run, weights = draw([20, 30], 300, 80, randomization="simple")
    first = weights[..., 0].clip(14, 26)  # Pools the tails, which are too thin for the test.
    for left, right in [
        (first[:, 0], first[:, 1]),
        (first[:, :, ::4], first[:, :, 1::4]),
        (first[::2], first[1::2]),
        (first[:, 1], arms(run)),
    ]:
        counts = stats.contingency.crosstab(left.ravel(), right.ravel()).count
        assert stats.chi2_contingency(counts).pvalue > LEVEL


def test_each_copy_loses_its_event_independently():
    cells = injected(hospitals([5], 400), 50, effects=0.3).filter(treated=1)
    lost = cells.group_by("replicate", "cluster").agg(lost=5 - pl.col("weight").dot("event"))
    assert_fits(np.bincount(lost["lost"], minlength=6), stats.binom.pmf(range(6), 5, 0.3))


def test_only_treated_events_are_prevented_and_larger_effects_add_to_smaller(days):
    """The covariates show each record as it is in the extract, whatever the effect does to it."""
    columns = [f"{name}_{part} + 0" for name in ("infection", "fall") for part in ("time", "event")]
    study = {"covariates": [*columns, "discharge_time + 0"], "intervention_multiplier": 4.5}
    cells = injected(days, 50, **study, effects=[0, 0.1, 0.2, 1])
    keys = ["replicate", "cluster", "period", "treated", "ward_type", *study["covariates"]]
    for name in ("infection", "fall"):
        had, weight = pl.col(f"{name}_event + 0"), pl.col("weight")
        by_cell = (
            cells.filter(outcome=name)
            .group_by(*keys, "effect")
            .agg(
                lost=weight.dot(had - pl.col("event")), at_stake=weight.dot(had * pl.col("treated"))
            )
        )
        lost, at_stake = (
            by_cell.sort(*keys, "effect")["lost", "at_stake"].to_numpy().T.reshape(2, -1, 4)
        )
        assert (np.diff(lost) >= 0).all()
        assert not lost[:, 0].any()
        assert (lost[:, 3] == at_stake[:, 0]).all()
        assert stats.binomtest(int(lost[:, 2].sum()), int(at_stake[:, 0].sum()), 0.2).pvalue > LEVEL


def test_a_seed_keeps_its_draws():
    """Stored runs and published protocols rely on this. The twin gives the same values."""
    study = {"intervention_multiplier": 4.5, "effects": 0.5}
    run, weights = draw([3, 40], 1, **study)
    assert table(run, "runs")["sampler_version"].item() == 2
    assert weights[0, :, :, 0].tolist() == [[2, 5, 6, 3], [13, 13, 10, 11]]
    assert arms(run).tolist() == [[0, 0, 1, 1]]
    prevented = injected(hospitals([3, 40]), 1, **study).filter(time=99)
    assert prevented.sort("cluster")["weight"].to_list() == [6, 7]
