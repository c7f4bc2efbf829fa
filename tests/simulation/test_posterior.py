"""The posterior of each cluster's true rate. A run shows only draws from it, and no quantile."""

import numpy as np
import polars as pl
import pytest
from scipy import stats

from ehrpower.catalogue import FAMILIES
from ehrpower.simulation.true_rates import spread_of


def spread(records, outcome_type):
    keys = dict.fromkeys(("cluster", "stratum", "profile"), "hospital")
    cells = records.select(**keys, records=1, planned=1, y=pl.col("y").cast(float), size=1.0)
    return spread_of(cells, FAMILIES[outcome_type])


@pytest.mark.parametrize("outcome_type", ["survival", "binary", "count"])
def test_the_true_rate_is_uniform_in_its_posterior(outcome_type):
    """The counts are twice as variable as Poisson ones, which the posterior must allow for."""
    random, k = np.random.RandomState(2), 3000
    true = random.beta(4, 16, k) if outcome_type == "binary" else random.gamma(4, 0.05, k)
    hospital = np.repeat(np.arange(k), random.randint(10, 80, k))
    values = {
        "survival": random.poisson(true[hospital]),
        "binary": random.rand(len(hospital)) < true[hospital],
        "count": 2 * random.poisson(true[hospital] / 2),
    }
    own = spread(pl.DataFrame({"hospital": hospital, "y": values[outcome_type]}), outcome_type)
    for level in (0.05, 0.5, 0.95):
        below = (true < own.posterior(np.arange(k), np.full(k, level))).sum()
        assert stats.binomtest(below, k, level).pvalue > 1e-3
