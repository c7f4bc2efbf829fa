"""Turns dates, and the numbers that stand for them, into positions on a line of months."""

import numpy as np

from ehrpower.arrays import Floats

DAYS_IN_A_MONTH = 365.25 / 12
YEARS = 1900, 2200
# In months. A weekend and a holiday can leave this much of a month's start or end with no records.
SLACK = 0.1
# Positions that differ by less are the same.
EPSILON = 1e-6


def of_days(days: Floats) -> tuple[Floats, float]:
    """Their positions, and the length that one of them stands for."""
    gaps = np.diff(days).astype(np.int64)
    every = int(np.gcd.reduce(gaps))
    is_by_weeks = every % 7 == 0 and (every == 7 or len(days) > 4)
    if gaps.min() >= 27 and not is_by_weeks:  # Months, quarters or years, by any of their days.
        positions = np.round((days - days[0]) / DAYS_IN_A_MONTH)
        return positions, float(np.gcd.reduce(positions.astype(np.int64)))
    width = (every if is_by_weeks else 1) / DAYS_IN_A_MONTH
    return (in_months(days) if width < 0.5 else (days - days[0]) / DAYS_IN_A_MONTH), width


def as_days(numbers: Floats) -> Floats | None:
    """If they all are written as in 2024, 202403 or 20240315, or are quarters or weeks, as in
    20241 and 202452."""
    if np.abs(numbers).max() >= 1e9 or (numbers != numbers.round()).any():
        return None
    whole = numbers.astype(np.int64)

    def within(*limits: tuple[np.ndarray, int, int]) -> bool:
        return all(((low <= own) & (own <= high)).all() for own, low, high in limits)

    def days(year: np.ndarray, month: np.ndarray | int) -> Floats:
        months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
        return np.asarray(months.astype("datetime64[D]").astype(float))

    for scale, rest in ((10_000, 101), (100, 1), (1, 0)):
        year, month_and_day = np.divmod(whole * scale + rest, 10_000)
        month, day = np.divmod(month_and_day, 100)
        if within((year, *YEARS), (month, 1, 12), (day, 1, 31)):
            return np.asarray(days(year, month) + day - 1)
    year, quarter = np.divmod(whole, 10)
    if within((year, *YEARS), (quarter, 1, 4)):
        return days(year, 3 * quarter - 2)
    year, week = np.divmod(whole, 100)
    if within((year, *YEARS), (week, 1, 53)):
        # Systems differ in which years have 53 weeks, so go by the numbers that are there.
        lengths = [52 + (week[year == own] == 53).any() for own in range(year[0], year[-1])]
        weeks = np.cumsum([0, *lengths])[year - year[0]] + week - 1
        return np.asarray(days(year[:1], 1) + 7 * weeks)
    return None


def in_months(days: Floats) -> Floats:
    """From 1970, with each day as its share of its own month."""
    months = days.astype(np.int64).astype("datetime64[D]").astype("datetime64[M]")
    first, after = (own.astype("datetime64[D]").astype(float) for own in (months, months + 1))
    return np.asarray(months.astype(float) + (days - first) / (after - first))
