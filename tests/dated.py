"""Synthetic stays with dates, whose hospitals drift by a known amount."""

from datetime import date

import numpy as np
import polars as pl

START = date(2021, 1, 1)


def dated_stays(seed=1, hospitals=16, months=18, per_month=60, white=0.0, slow=0.0, rho=0.7):
    """`died` is binary, with drift in its log odds, and `score` is continuous, with the same drift.
    Every stay has an `age` of its own, so that it can be told from the others."""
    random = np.random.default_rng(seed)
    path = random.normal(0, slow, (hospitals, months))
    for month in range(1, months):
        path[:, month] = rho * path[:, month - 1] + np.sqrt(1 - rho**2) * path[:, month]
    level = random.normal(0, 0.3, (hospitals, 1)) + path + random.normal(0, white, path.shape)
    level += 0.3 * np.sin(np.arange(months) * np.pi / 6)  # A season that all of them share
    hospital, month, _ = np.indices((hospitals, months, per_month)).reshape(3, -1)
    first = np.datetime64(START, "M") + month
    days = (first + 1).astype("datetime64[D]") - first.astype("datetime64[D]")
    day = first.astype("datetime64[D]") + random.integers(days.astype(int))
    return pl.DataFrame(
        {
            "hospital": [f"H{own:02}" for own in hospital],
            "admission_date": day,
            "age": 18 + random.permutation(len(day)) / 1000,
            "died": (random.logistic(level[hospital, month] - 1) > 0).astype(int),
            "score": random.normal(level[hospital, month]).round(1),
        }
    )


def month_of(column="admission_date"):
    """Counted from 0."""
    return (pl.col(column).dt.year() - START.year) * 12 + pl.col(column).dt.month() - 1
