"""How often a solve's interval covers the true value, and whether it agrees with its own points."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from math import inf, sqrt
from typing import Any

import numpy as np
import polars as pl
from scipy.special import ndtr, ndtri

import ehrpower
from validation.check import Check
from validation.extracts import on_all_cores
from validation.made_up_solves import PROBLEMS, Solved, Summary, measured, summary

TARGETS, REPLICATES = (0.8, 0.9), (100, 200, 1000)
MADE_UP, REAL, LONG_RUN = 250, 40, 10_000
REAL_SETTINGS = [(0.8, 200)]
# Values on either side of 80% power.
_NEAR = {
    "effect": (0.345, 0.375),
    "duration": (0.46, 0.64),
    "clusters": (30, 33),
    "margin": (0.016, 0.0176),
}
_TRIAL = {"type": "binary", "analysis": "cluster-t", "effects": 0.35}
_NO_WORSE = {"effects": 0, "alternative": "less", "margin_scale": "difference"}
# What is solved for -> the study's key for it, and the study.
STUDIES: dict[str, tuple[str, dict[str, Any]]] = {
    "effect": ("effects", _TRIAL),
    "duration": ("intervention_multiplier", _TRIAL | {"effects": 0.42}),
    "clusters": ("clusters", _TRIAL),
    "margin": ("margin", _TRIAL | _NO_WORSE),
}


def made_up_curves() -> Iterator[Check]:
    cells = list(product(PROBLEMS, TARGETS, REPLICATES))
    for cell, found in zip(cells, on_all_cores(made_up, cells), strict=True):
        yield _check("Made-up", *cell, found, MADE_UP)


def made_up(cell: tuple[str, float, int]) -> Summary:
    first = MADE_UP * list(product(PROBLEMS, TARGETS, REPLICATES)).index(cell)
    return measured(*cell, range(first, first + MADE_UP))


def real_engine() -> Iterator[Check]:
    for quantity, (target, replicates) in product(STUDIES, REAL_SETTINGS):
        solves = on_all_cores(partial(solved, quantity, target, replicates), range(1, REAL + 1))
        truth, curve = true_value(quantity, target)
        found = summary(solves, truth, target, curve)
        yield _check("Real", quantity, target, replicates, found, REAL)


def _check(kind: str, name: str, target: float, count: int, found: Summary, solves: int) -> Check:
    least = 0.95 - 3 * sqrt(0.95 * 0.05 / solves)
    return Check(
        f"{kind} solves, {name}, {target:.0%} power, {count:,} replicates",
        f"{found.coverage:.1%} cover; width {found.width:.1%}; bias {found.bias:+.1%}; "
        f"{found.contradictions:.1%} contradict a point; largest sample within "
        f"{100 * found.stray:.1f} points",
        f"over {least:.0%} cover, and under 1% contradict",
        found.coverage >= least and found.contradictions < 0.01,
    )


@cache
def _records() -> pl.DataFrame:
    random, hospital = np.random.RandomState(1), np.repeat(np.arange(30), 300)
    risks = 0.05 * random.lognormal(0, 0.3, 30)
    return pl.DataFrame({"hospital": hospital, "y": random.rand(len(hospital)) < risks[hospital]})


def solved(quantity: str, target: float, replicates: int, seed: int) -> Solved:
    study = ehrpower.Study(**STUDIES[quantity][1], replicates=replicates, seed=seed)
    found = ehrpower.solve(_records(), study, quantity=quantity, power=target, jobs=1)
    points = found.points.sort("value")["value", "rejections", "replicates"].rows()
    return Solved(found.value or inf, found.low or 0, found.high or inf, points)


def true_value(quantity: str, target: float) -> tuple[float, Callable[[float], float]]:
    """With the power curve near it, from long runs."""
    near = _NEAR[quantity]
    slope, level = np.polyfit(np.log(near), ndtri([long_run(quantity, x) for x in near]), 1)
    truth = float(np.exp((ndtri(target) - level) / slope))
    if quantity == "clusters":  # The curve is not smooth, so it takes a run at each.
        truth = round(truth)
        while long_run(quantity, truth) >= target:
            truth -= 1
        while long_run(quantity, truth) < target:
            truth += 1
    return truth, lambda value: float(ndtr(level + slope * np.log(value)))


@cache
def long_run(quantity: str, value: float) -> float:
    key, settings = STUDIES[quantity]
    study = ehrpower.Study(**settings | {key: value}, replicates=LONG_RUN, seed=REAL + 1)
    return float(ehrpower.run(_records(), study).power["power"][0])
