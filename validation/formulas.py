"""The two-sample design, against the textbook's power."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy import stats

import ehrpower
from validation.check import Check

REPLICATES = 20_000


def normal_records(count: int) -> pl.DataFrame:
    """Evenly spread quantiles, scaled to a variance of exactly 1."""
    values = stats.norm.ppf((np.arange(count) + 0.5) / count)
    return pl.DataFrame({"y": values / values.std()})


def t_test_power(shift: float, first: int, second: int) -> float:
    """From the noncentral t, on Welch's degrees of freedom at equal variances."""
    variance = 1 / first + 1 / second
    freedom = variance**2 / sum(1 / (size**2 * (size - 1)) for size in (first, second))
    critical, centre = stats.t.ppf(0.975, freedom), shift / variance**0.5
    return float(stats.nct.sf(critical, freedom, [centre, -centre]).sum())


def two_sample() -> Iterator[Check]:
    for sizes, shifts in (((30, 30), (0, 0.5, 0.8)), ((40, 120), (0.5,))):
        study = ehrpower.Study(
            design="two-sample",
            type="continuous",
            sizes=sizes,
            effects=shifts,
            replicates=REPLICATES,
        )
        for shift, found in (
            ehrpower.run(normal_records(1000), study).power["effect", "power"].rows()
        ):
            expected = t_test_power(shift, *sizes)
            error = 3 * (expected * (1 - expected) / REPLICATES) ** 0.5
            yield Check(
                f"Two samples of {sizes[0]} and {sizes[1]}, {shift:g} SD apart",
                f"{found:.1%}",
                f"noncentral t: {expected:.1%} ± {100 * error:.1f}",
                abs(found - expected) <= error,
            )
