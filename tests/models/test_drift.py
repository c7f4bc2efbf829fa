from math import inf

import numpy as np
import polars as pl
import pytest
from scipy import optimize, stats

from ehrpower.models.drift import binary_drift, continuous_drift, rate_drift
from tests.models.trials import trial
from tests.support import shared
from tests.twins.mixed import restricted_deviance


def sums(cluster, half, *values):
    return [np.bincount(2 * cluster + half, own).reshape(-1, 2) for own in values]


def test_awards_has_the_interval_of_lme4():
    pupils = pl.read_csv(shared("data/awards.csv"), infer_schema_length=None)
    pupils = pupils.filter(pl.col("year").is_in([1999, 2000]))
    halves = pupils["school_id"].to_numpy(), pupils["year"].to_numpy() - 1999
    found = binary_drift(*sums(*halves, pupils["Bagrut_status"].to_numpy(), None))
    # lme4 1.1-31's confint of Bagrut_status ~ year + (1 | school_id) + (1 | school_id:year).
    assert found == pytest.approx((0.5667262, 0.4219921, 0.7705315), rel=1e-4)


@pytest.mark.parametrize("sd", [0, 1])
def test_a_continuous_interval_ends_where_the_deviance_has_risen_enough(sd):
    y, _, x, cluster, half, _ = trial("linear", 2, 10, size=4, sds=(0.7, sd)).expanded()

    def profile(drift):
        def deviance(at):
            return restricted_deviance(y, x[:, [0, 2]], cluster, *at, half, drift**2)[0]

        return optimize.minimize(deviance, [1, 1], bounds=[(0, 99), (0.01, 99)]).fun

    found = continuous_drift(*sums(cluster, half, None, y, y * y))
    least, rise = profile(found.sd), stats.chi2.ppf(0.95, 1)
    assert least <= min(profile(max(found.sd + nudge, 0)) for nudge in (-0.01, 0.01)) + 1e-7
    assert profile(found.high) - least == pytest.approx(rise, abs=1e-3)
    if sd:
        assert profile(found.low) - least == pytest.approx(rise, abs=1e-3)
    else:
        assert found.low == 0
        assert profile(0) - least < rise
    for unit in (1e-6, 1e6):
        rescaled = continuous_drift(*sums(cluster, half, None, y * unit, (y * unit) ** 2))
        assert np.array(rescaled) / unit == pytest.approx(found, rel=1e-3)


def simulated(kind, events, sd, random):
    """55 unequal clusters, with some halves empty."""
    records = random.poisson(random.lognormal(0, 0.5, (55, 1)) * 500, (55, 2))
    records *= random.rand(55, 2) > 0.05
    level = random.normal(0, 0.3, (55, 1)) + random.normal(0, sd, (55, 2)) + [0, 0.1]
    if kind == "continuous":
        mean = random.normal(level, 1 / np.sqrt(np.maximum(records, 1)))
        within = random.chisquare(np.maximum(records - 1, 1)) * (records > 1)
        return continuous_drift(records, records * mean, records * mean**2 + within)
    rate = np.exp(level) * events / (np.exp(level) * records).sum()
    if kind == "rate":
        return rate_drift(random.poisson(rate * records), records)
    return binary_drift(random.binomial(records, rate / (1 + rate)), records)


@pytest.mark.parametrize(
    ("kind", "events", "sd", "extracts"),
    [
        ("rate", 150, 0, 150),
        ("binary", 5000, 0, 150),
        ("rate", 5000, 0.2, 150),
        ("binary", 553, 0.4, 150),
        ("continuous", 0, 0.05, 30),
    ],
)
def test_the_interval_covers_the_true_sd(kind, events, sd, extracts):
    random = np.random.RandomState(1)
    _, low, high = np.array([simulated(kind, events, sd, random) for _ in range(extracts)]).T
    misses = ((sd < low) | (high < sd)).sum()
    # Only the lower end can miss an SD of zero.
    assert misses <= stats.binom.ppf(0.99, extracts, 0.05 if sd else 0.025)
    assert np.isfinite(high).all()
    assert not sd or (low > 0).mean() > 0.75


def test_scaling_for_overdispersion_explains_drift_away():
    """Log rates change by 0.3 either way. Poisson noise in 50 events gives an SD of 0.2 to that."""
    exposure, level = np.full((30, 2), 50), np.linspace(-0.5, 0.5, 30)[:, None]
    events = np.round(exposure * np.exp(level + np.tile([[0.15, -0.15], [-0.15, 0.15]], (15, 1))))
    plain, scaled = rate_drift(events, exposure), rate_drift(events / 2.5, exposure / 2.5)
    assert plain.sd == pytest.approx(np.sqrt((0.3**2 - 0.2**2) / 2), abs=0.01)
    assert scaled.low == 0 < plain.low
    assert rate_drift(events, exposure * 1e6) == pytest.approx(plain, rel=1e-3)


def test_data_that_say_nothing_about_drift():
    records, events = np.full((6, 2), 50), np.arange(12).reshape(6, 2)
    one_each = np.eye(2)[np.arange(6) % 2]
    for found in (
        rate_drift(0 * events, records),
        rate_drift(events * [1, 0], records),
        rate_drift(events * one_each, records * one_each),
        binary_drift(records, records),
        binary_drift(events[:1], records[:1]),
        continuous_drift(records, 2 * records, 4 * records),
        continuous_drift(records / 50, events, events**2),
    ):
        assert found == (0, 0, inf)


def test_impossible_sums_are_refused():
    records = np.full((6, 2), 50)
    with pytest.raises(ValueError, match="no more binary events than records"):
        binary_drift(records + 1, records)
    for exposure in (records.T, records * np.nan):
        with pytest.raises(ValueError, match="finite arrays of one shape"):
            rate_drift(records, exposure)
