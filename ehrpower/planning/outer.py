"""The extract is a sample too: an outer bootstrap of its records widens each power's interval."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import polars as pl

from ehrpower.arrays import Floats, Ints
from ehrpower.design.designs import schedule_of
from ehrpower.plan import Plan
from ehrpower.planning.work import Simulates, tallies_of_each
from ehrpower.results.tallies import CONFIDENCE, SCENARIO
from ehrpower.simulation.sampler import Sampler
from ehrpower.study.fields import REPLAY
from ehrpower.study.model import Study, inner_replicates

# Past this correlation of two replicates of one extract, the interval is 0 to 1 anyway.
MAX_CORRELATION = 0.99
# Extracts are resampled up to this many weights at a time. One by one, planning the statements
# would take so long that a wide cluster's workers had to wait.
WEIGHTS_AT_ONCE = 500_000


def outer_intervals(plan: Plan, power: pl.DataFrame, runner: Simulates) -> list[pl.DataFrame]:
    """The scenarios of `power`, with `outer_low` and `outer_high`, if the study asks for them. A
    replay has none, as it is of the real records."""
    power = power.filter(pl.col("drift") != REPLAY)
    if not (plan.study.outer_bootstraps and len(power)):
        return []
    count, inner = plan.study.outer_bootstraps, inner_replicates(plan.study)
    plans = (_with_units(plan, *own) for own in _resampled_extracts(plan, count))
    rejections = [
        power.select(SCENARIO).join(own, SCENARIO, maintain_order="left")["rejections"].to_numpy()
        for own in tallies_of_each(runner, plans, count, range(1, inner + 1), "Outer bootstrap")
    ]
    plain = power.select("rejections", "replicates", "ci_low", "ci_high").rows()
    limits = [
        wider_interval(own / inner, inner, *row)
        for own, row in zip(np.transpose(rejections), plain, strict=True)
    ]
    wider = pl.DataFrame(limits, ["outer_low", "outer_high"], orient="row")
    return [power.select(SCENARIO).hstack(wider)]


def wider_interval(
    powers: Floats, inner: int, rejections: int, replicates: int, low: float, high: float
) -> tuple[float, float]:
    """About the plain estimate, whose Monte Carlo interval is `low` to `high`.

    `powers` are those of the resampled extracts, each from `inner` replicates. The two sources of
    error add in squares on the probit scale, where power is close to linear in the data.
    """
    from scipy.special import ndtr, ndtri, stdtrit

    noise = float((powers * (1 - powers)).mean()) / (inner - 1)
    seen = float(powers.var(ddof=1))
    spread = _probit_sd(float(powers.mean()), seen - noise)
    # Taking the noise out leaves fewer degrees of freedom than there are extracts (Satterthwaite).
    left = max(seen - noise, 0) + noise * inner / replicates
    freedom = (len(powers) - 1) * min(left / seen, 1) ** 2 if seen else np.inf
    reach = stdtrit(max(freedom, 2), (1 + CONFIDENCE) / 2) * spread
    centre = ndtri(np.clip(rejections, 0.5, replicates - 0.5) / replicates)
    below, above = np.hypot(reach, ndtri([low, high]) - centre)
    return min(float(ndtr(centre - below)), low), max(float(ndtr(centre + above)), high)


def _probit_sd(mean: float, variance: float) -> float:
    """The SD of a normal whose CDF values have this mean and variance."""
    from scipy.optimize import brentq
    from scipy.special import ndtri, owens_t

    def excess(correlation: float) -> float:
        both = mean - 2 * owens_t(ndtri(mean), np.sqrt((1 - correlation) / (1 + correlation)))
        return float(both - mean**2 - variance)

    if variance <= 0 or excess(0) >= 0:
        return 0.0
    found = brentq(excess, 0, MAX_CORRELATION) if excess(MAX_CORRELATION) > 0 else MAX_CORRELATION
    return float(np.sqrt(found / (1 - found)))


def _with_units(plan: Plan, units: Ints, seed: int) -> Plan:
    other = plan.extract.with_units(units)
    return replace(plan.resampled(replace(plan.trial, cells=other.cells, seed=seed)), extract=other)


def _resampled_extracts(plan: Plan, count: int) -> Iterator[tuple[Ints, int]]:
    """Each one's records or patients in every sampled cell, and a seed for its own replicates."""
    study, trial = plan.study, plan.trial
    cells = replace(trial.cells, multipliers=None, scales=None)
    own, *seeds = np.random.SeedSequence(trial.seed).generate_state(count + 1, np.uint64) >> 1
    # One period, in which each stratum's resample has exactly its records.
    schedule = schedule_of(Study(design="parallel", posterior=False))
    scheme = replace(trial.scheme, clusters=cells.clusters)
    sampler = Sampler(replace(trial, cells=cells, schedule=schedule, scheme=scheme, seed=int(own)))
    size = max(WEIGHTS_AT_ONCE // len(cells.sampled), 1)
    for start in range(1, count + 1, size):
        numbers = range(start, min(start + size, count + 1))
        draws = sampler.resample(numbers)
        drawn = (
            draws.patients.rename({"patient_cell": "cell"})
            if draws.patients is not None
            else draws.weights
        )
        units = np.zeros((len(numbers), len(cells.sampled)), np.int32)
        at = drawn["replicate"].to_numpy() - start, drawn["cell"].to_numpy()
        units[at] = drawn["weight"].to_numpy()
        if study.sizes and study.control == study.treated:
            units = np.tile(units[:, : units.shape[1] // 2], 2)  # Both arms are the same records.
        yield from zip(units, (int(seeds[number - 1]) for number in numbers), strict=True)
