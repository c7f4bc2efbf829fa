"""The coverage and false alarms of measured drift, on extracts whose drift is known."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ehrpower.catalogue import FAMILIES
from ehrpower.drift.measurement import NO_DRIFT
from validation.check import Check
from validation.drifting import Setting, measured

# In months: the periods whose SD and cluster autocorrelation are checked.
PERIOD = 3
# A share of 95% among this many has a standard error of 1.5 points, and one of 2.5% has 1.1.
EXTRACTS = 200
LEAST_COVERAGE, MOST_ALARMS, LEAST_STEADY = 0.905, 0.055, 0.9
# Where a few clusters hold most of the drift, the intervals are known to fall short of 95%.
LEAST_IF_UNEVEN = 0.85

TYPES = {type: Setting(type, 30, 12, 100, 1 if type == "count" else 0.3) for type in FAMILIES}
SPARSE = Setting("survival", 55, 4, 70, 0.012)
HUGE = replace(TYPES["binary"], records=1e5)
TEN = replace(TYPES["continuous"], clusters=10)

DRIFTING = {name: own.with_drift(0.15, 0.2, 0.8) for name, own in TYPES.items()} | {
    "survival, 3 events a cluster": SPARSE.with_drift(0.4, 0.5, 0.8),
    "binary, 100,000 records a month": HUGE.with_drift(0.05, 0.2, 0.9),
    "continuous, 10 clusters": TEN.with_drift(0.15, 0.2, 0.8),
    "binary, some clusters drift more": replace(HUGE, unevenness=0.5).with_drift(0.15, 0.2, 0.8),
}
STEADY = TYPES | {
    "survival, 3 events a cluster": SPARSE,
    "binary, 100,000 records a month": HUGE,
    "continuous, 10 clusters": TEN,
    "survival, changing case mix and follow-up": replace(TYPES["survival"], mix=1, follow_up=0.5),
    "ordinal, changing mix of wards": replace(TYPES["ordinal"], mix=1, mix_is_ward=True),
    "binary, patients who return in later months": replace(TYPES["binary"], stays=2, gap=1),
    "binary, 2 records a month": replace(TYPES["binary"], records=2),
    "binary, 1 record a month": replace(TYPES["binary"], records=1),
}


class Coverage(NamedTuple):
    covered: np.ndarray
    """For the white SD, slow SD, correlation, period SD and cluster autocorrelation."""
    median_ratio: float
    """Of the period SD's estimate to the truth."""


def coverage(setting: Setting, extracts: int = EXTRACTS) -> Coverage:
    (whole, shared), level = setting.drift.covariance([PERIOD] * 2)[0], setting.level_sd**2
    truth = np.array([*setting.drift, np.sqrt(whole - shared), (level + shared) / (level + whole)])
    intervals = [
        [*own.parameters().values(), own.period_sd(PERIOD), own.autocorrelation(PERIOD)]
        for own in (measured(setting.draw(seed), setting.type) for seed in range(extracts))
    ]
    estimate, low, high = np.moveaxis(intervals, -1, 0)
    covered = ((low <= truth) & (truth <= high)).mean(0)
    return Coverage(covered, float(np.median(estimate[:, 3]) / truth[3]))


def intervals() -> Iterator[Check]:
    for name, setting in DRIFTING.items():
        found = coverage(setting)
        least = LEAST_IF_UNEVEN if setting.unevenness else LEAST_COVERAGE
        yield Check(
            f"Measured drift, {name}: coverage of white SD; slow SD; correlation; period SD; "
            "cluster autocorrelation (median period SD over the truth)",
            "; ".join(f"{own:.1%}" for own in found.covered) + f" ({found.median_ratio:.2f})",
            f"each at least {least:.1%}",
            found.covered.min() >= least,
        )


def false_alarms() -> Iterator[Check]:
    for name, setting in STEADY.items():
        found = (measured(setting.draw(seed), setting.type) for seed in range(EXTRACTS))
        alarms, steady = np.mean([(own.has_drift, own.process == NO_DRIFT) for own in found], 0)
        yield Check(
            f"No drift, {name}: drift found; none simulated",
            f"{alarms:.1%}; {steady:.1%}",
            f"at most {MOST_ALARMS:.1%}; at least {LEAST_STEADY:.0%}",
            alarms <= MOST_ALARMS and steady >= LEAST_STEADY,
        )
