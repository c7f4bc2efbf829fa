"""The draws have the distributions that the method asks for."""

from collections import Counter
from itertools import product

import numpy as np
import polars as pl
import pytest
from scipy import stats

from ehrpower.resampling.sampler import SAMPLER_VERSION
from tests.support import batch_of, trial_of

LEVEL = 1e-4  # See test_random_numbers.py.


def hospitals(sizes):
    """Four hospitals, each with cells of these sizes, the first of which has events."""
    cells = [(h, c + 1, int(c == 0), 99, n) for h in range(4) for c, n in enumerate(sizes)]
    frame = pl.DataFrame(cells, ["hospital", "time", "event", "discharge_time", "n"], orient="row")
    return frame[np.repeat(np.arange(len(frame)), frame["n"])]


def draw(sizes, replicates, **study):
    batch = batch_of(trial_of(hospitals(sizes), **study), replicates)
    return batch, weight_matrix(batch).reshape(replicates, 2, 4, len(sizes))


def weight_matrix(batch):
    """(replicates, periods, cells)"""
    replicate, _, period, cell, weight = batch.draws.weights.to_numpy().T
    matrix = np.zeros((len(batch.replicates), 2, batch.draws.first_cells[-1]), int)
    matrix[replicate - 1, period, cell] = weight
    return matrix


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
    _, weights = draw(sizes, 6000, baseline_multiplier=multiplier)
    total = round(sum(sizes) * multiplier)
    seen = Counter(map(tuple, weights[:, 0].reshape(-1, 3).tolist()))
    ways = [(a, b, total - a - b) for a, b in product(range(total + 1), repeat=2) if a + b <= total]
    shares = np.array(sizes) / sum(sizes)
    assert_fits([seen[way] for way in ways], stats.multinomial.pmf(ways, total, shares))


def test_each_cell_of_a_large_stratum_is_binomial():
    sizes = [1, 31, 1100, 40_000]
    _, weights = draw(sizes, 2500, baseline_multiplier=3)
    total = 3 * sum(sizes)
    for cell, size in enumerate(sizes):
        seen = np.bincount(weights[:, 0, :, cell].ravel(), minlength=total + 1)
        assert_fits(seen, stats.binom.pmf(np.arange(total + 1), total, size / sum(sizes)))


def test_periods_strata_replicates_and_arms_are_independent():
    batch, weights = draw([20, 30], 6000, randomization="simple")
    first = weights[..., 0].clip(14, 26)  # Pools the tails, which are too thin for the test.
    for left, right in [
        (first[:, 0], first[:, 1]),
        (first[:, :, 0], first[:, :, 1]),
        (first[::2], first[1::2]),
        (first[:, 1], batch.arms),
    ]:
        table = stats.contingency.crosstab(left.ravel(), right.ravel()).count
        assert stats.chi2_contingency(table).pvalue > LEVEL


def test_each_copy_loses_its_event_independently():
    batch, _ = draw([5], 5000, effects=[0.3])
    lost = batch.changes.filter(y=0)["weight"].to_numpy()
    seen = np.bincount(lost, minlength=6)
    seen[0] = batch.arms.sum() - len(lost)
    assert_fits(seen, stats.binom.pmf(range(6), 5, 0.3))


def test_only_treated_events_are_prevented_and_larger_effects_add_to_smaller(days):
    trial = trial_of(days, effects=[0, 0.1, 0.2, 1], intervention_multiplier=4.5)
    batch = batch_of(trial, 50)
    lost = np.zeros((2, 4, *weight_matrix(batch).shape), int)
    for outcome, replicate, variant, _, period, cell, y, _, weight in batch.changes.rows():
        lost[outcome, variant, replicate - 1, period, cell] -= y * weight

    assert (np.diff(lost, axis=1) >= 0).all()
    assert not lost[:, 0].any()
    treated = batch.arms[:, trial.cells.table["cluster"].to_numpy()]
    for outcome in (0, 1):
        event = trial.cells.outcomes.filter(outcome=outcome)["y"].to_numpy()
        at_stake = weight_matrix(batch) * np.stack([0 * treated, treated * event], axis=1)
        assert (lost[outcome, 3] == at_stake).all()
        assert stats.binomtest(int(lost[outcome, 2].sum()), int(at_stake.sum()), 0.2).pvalue > LEVEL


def test_a_seed_keeps_its_draws():
    """Stored runs and published protocols rely on this. The twin gives the same values."""
    batch, weights = draw([3, 40], 1, intervention_multiplier=4.5, effects=[0.5])
    assert SAMPLER_VERSION == 2
    assert weights[0, :, :, 0].tolist() == [[2, 5, 6, 3], [13, 13, 10, 11]]
    assert batch.arms.tolist() == [[0, 0, 1, 1]]
    assert batch.changes.filter(y=0)["weight"].to_list() == [6, 7]
